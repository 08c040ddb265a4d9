//! Aspects change no answer, under a mask or not.

use fastrand::Rng;
use serde_json::json;

use crate::random::{random_entity, random_filter};
use crate::support::{Client, Server, blur, rule};

#[test]
fn queries_use_the_indexes_and_find_what_they_found_without() {
    let mut server = Server::start();
    let (mut rng, owner, user) =
        (Rng::with_seed(2), server.user("owner", "PROVIDER"), server.user("user", "USER"));
    server.admin().grant(&user.uuid, "read", json!({"scopes": "/#"}));
    let rules = json!([
        blur(".v", json!({"step": 2})),
        blur(".location", json!({"meters": 2000})),
        rule("Deny", "Read", ".word")
    ]);
    server
        .admin()
        .post(
            "/acl",
            json!({"target": {"scopes": "/N/X"}, "statements": [{"condition": {}, "rules": rules}]}),
        )
        .is(201);
    let mut write = |writer: &Client| {
        writer
            .post("entityOperations/upsert", (0..60).map(|number| random_entity(&mut rng, number)).collect())
    };
    write(&owner).is(201);
    let declared = [("v", "range"), ("word", "range"), ("location", "geo")];
    let aspects = declared.map(|(attribute, kind)| {
        server.admin().post("/aspects", json!({"attribute": attribute, "type": kind})).uuid()
    });
    write(&server.admin()).is(204);
    owner.delete("entities/urn:n:0").is(204);

    let queries: Vec<_> = (0..200).map(|_| random_filter(&mut rng).1 + "&limit=99").collect();
    let answers = |server: &Server| {
        let callers = [owner.at(server), user.at(server)];
        let finds = [json!({"v": {"$gte": 2}}), json!({"v": {"$exists": false}})]
            .map(|block| callers[1].found(json!({"query": block})));
        queries
            .iter()
            .flat_map(|query| callers.each_ref().map(|caller| caller.find(query)))
            .chain(finds)
            .collect::<Vec<_>>()
    };
    let indexed = answers(&server);
    assert!(indexed.iter().flatten().count() > 1000);
    server.restart();
    assert_eq!(answers(&server), indexed);
    for aspect in aspects.map(|uuid| format!("/aspects/{uuid}")) {
        assert!(server.admin().get(&aspect).ok()["uses"].as_u64() > Some(10), "{aspect}");
        server.admin().delete(&aspect).is(204);
    }
    assert_eq!(answers(&server), indexed);
}

#[test]
fn an_admin_declares_each_aspect_once_and_a_supervisor_reads_them() {
    let server = Server::start();
    let (aspect, supervisor) =
        (json!({"attribute": "speed", "type": "range"}), server.user("supervisor", "SUPERVISOR"));
    supervisor.post("/aspects", aspect.clone()).is(403);
    server.admin().post("/aspects", aspect.clone()).is(201);
    server.admin().post("/aspects", aspect).is(409);
    server.admin().post("/aspects", json!({"attribute": "speed", "type": "hash"})).fails(400, "type");
    assert_eq!(supervisor.get("/aspects").each("type"), ["range"]);
    server.user("provider", "PROVIDER").get("/aspects").is(403);
}
