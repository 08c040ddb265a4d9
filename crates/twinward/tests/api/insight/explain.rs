//! What explanations say, to whom; and viewing as someone else.

use serde_json::json;

use super::shared_van;
use crate::support::{AUTHENTICATED, Server, encode, rule};

#[test]
fn an_administrator_gets_the_statement_and_the_rule_and_a_reader_only_their_own_outline() {
    let server = Server::start();
    let (owner, reader) = shared_van(&server);
    let full = owner.get("/twins/urn:van/explanation?subject=reader").ok();
    assert!(
        full["summary"].as_str().unwrap().starts_with("Allowed: a permission gives them `read` on this twin")
    );
    assert_eq!(
        full["attributes"]["pin"]["reasons"],
        json!(["Statement 2 of the ACL \"Vans\" says: Deny Read .pin.", "They may not change the twin."])
    );
    assert_eq!(
        full["steps"][3],
        json!({"stage": "visible", "passes": false, "text": "The twin is private."})
    );

    let outline = reader.get("/twins/urn:van/explanation?action=update").is(200);
    assert!(
        !["pin", "Vans", "private"].iter().any(|secret| outline.text.contains(secret)),
        "{}",
        outline.text
    );
    assert_eq!(
        (&outline.json()["allowed"], &outline.json()["attributes"]["fuel"]["seen"]),
        (&json!(false), &json!("blurred"))
    );
    reader.get("/twins/urn:van/explanation?subject=owner").fails(403, "`admin`");
    reader.get("/twins/urn:van/who-can").fails(403, "`admin`");
    let stranger = server.user("stranger", "USER");
    for path in ["explanation", "explanation?subject=owner", "who-can"] {
        let [hidden, missing] = ["van", "car"]
            .map(|id| stranger.get(&format!("/twins/urn:{id}/{path}")).is(404).text.replace(id, ""));
        assert_eq!(hidden, missing);
    }
}

#[test]
fn an_administrator_whom_an_acl_binds_learns_neither_the_hidden_attributes_nor_the_directory() {
    let server = Server::start();
    let ((owner, _), deputy) = (shared_van(&server), server.user("deputy", "USER"));
    let others = ["x", "y"].map(|login| server.user(login, "USER"));
    owner.grant(&deputy.uuid, "admin", json!({"id": "urn:van"}));
    owner.grant(AUTHENTICATED, "read", json!({"id": "urn:van"}));
    let rows = deputy.get("/twins/urn:van/who-can");
    assert!(!rows.text.contains("pin") && !rows.text.contains(&others[0].uuid));
    assert_eq!(rows.each("name"), ["deputy", "owner", "reader", "2 others", "1 other"]);
    assert_eq!(server.admin().get("/twins/urn:van/who-can?attribute=pin").each("name"), ["admin", "owner"]);
    let with_context =
        format!("/twins/urn:van/explanation?subject=reader&context={}", encode(r#"{"device": "TV"}"#));
    deputy.get(&with_context).fails(403, "full view");
    owner.get(&with_context).is(200);
}

#[test]
fn what_if_needs_the_right_to_make_the_change_and_counts_only_twins_that_the_asker_administers() {
    let server = Server::start();
    let (owner, reader) = shared_van(&server);
    server.admin().create(json!({"id": "urn:other", "type": "Van", "a": 1}));
    let grant = |target| json!({"changes": [{"grant": {"assignee": reader.uuid, "action": "write", "target": target}}]});
    owner.post("/what-if", grant(json!({"types": ["Van"]}))).fails(403, "`admin`");
    let gains = json!(
        ["update", "update brand"].map(|it| json!({"ability": it, "twins": 1, "examples": ["urn:van"]}))
    );
    assert_eq!(
        owner.post("/what-if", grant(json!({"id": "urn:van"}))).ok()["effects"],
        json!([{"subject": reader.uuid, "name": "reader", "count": 1, "gains": gains, "loses": []}])
    );
    reader.patch("entities/urn:van", json!({"brand": "x"})).is(403);
    let typo = json!({"changes": [{"acl": {"statements": [{"condition": {}, "rules": [rule("Hide", "Read", ".a")]}]}}]});
    owner.post("/what-if", typo).fails(400, "changes[0].statements[0].rules[0].effect");
}

#[test]
fn an_admin_views_as_another_and_can_then_only_read_this_tenants_data() {
    let server = Server::start();
    let (owner, reader) = shared_van(&server);
    let viewer = server.admin().header("Twinward-View-As", "reader");
    assert_eq!(viewer.values("urn:van"), reader.values("urn:van"));
    let as_owner = server.admin().header("Twinward-View-As", &owner.uuid);
    let refused = [
        as_owner.patch("entities/urn:van", json!({"fuel": 1})),
        as_owner.get("/auth"),
        as_owner.get("/shared"),
        as_owner.get("/events?type=Van"),
    ];
    refused.into_iter().for_each(|reply| _ = reply.fails(403, "only reads"));
    as_owner.put("/data/sandbox/a", json!({"a": 1})).fails(401, "only reads");
    owner.header("Twinward-View-As", "reader").get("entities/urn:van").fails(403, "an ADMIN");
    let oldest =
        server.admin().get("/audit?kind=view-as").ok()["entries"].as_array_mut().unwrap().pop().unwrap();
    assert_eq!(
        [&oldest["by"]["name"], &oldest["text"]],
        ["admin", "viewed as \"reader\": GET /ngsi-ld/v1/entities/urn%3Avan"]
    );
}
