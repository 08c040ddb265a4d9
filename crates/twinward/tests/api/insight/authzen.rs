//! AuthZEN's wire rules, and who may ask what.

use serde_json::{Value, json};

use super::{question, shared_van};
use crate::support::{Server, merged, rule};

const ONE: &str = "/access/v1/evaluation";

#[test]
fn anyone_asks_about_themselves_and_asking_about_others_takes_a_right() {
    let server = Server::start();
    let ((_, reader), admin) = (shared_van(&server), server.admin());
    let asked = question("reader", "read", "urn:van");
    assert_eq!(
        reader.post(ONE, asked.clone()).ok(),
        json!({"decision": true, "context": {"attributes": {"fuel": "blurred"}}})
    );
    assert_eq!(
        reader.with_key(json!({"scopes": ["LABEL:Read"]})).post(ONE, asked.clone()).ok(),
        json!({"decision": false})
    );
    let [real, invented] =
        ["owner", "nobody"].map(|user| reader.post(ONE, question(user, "read", "urn:van")).is(403).text);
    assert_eq!(real, invented);

    admin.role("GATEWAY", &["ACCESSCONTROL/DECISION:Read"]);
    let gateway = server.user("gateway", "GATEWAY");
    assert_eq!(
        gateway.post(ONE, asked.clone()).ok()["context"]["attributes"],
        json!({"fuel": "blurred", "pin": "hidden"})
    );
    gateway.get("entities/urn:van").is(404);
    for (part, change, decision) in [
        ("resource", json!({"type": "Van", "properties": {"colour": "red"}}), true),
        ("resource", json!({"type": "Bus"}), false),
        ("resource", json!({"id": "not a URI"}), false),
        ("subject", json!({"type": "robot"}), false),
        ("subject", json!({"id": "nobody"}), false),
        ("action", json!({"name": "fly"}), false),
    ] {
        let request = merged(
            asked.clone(),
            json!({part: merged(asked[part].clone(), change), "context": {"ip": "192.0.2.1"}, "more": 1}),
        );
        assert_eq!(gateway.post(ONE, request.clone()).ok()["decision"], decision, "{request}");
    }
}

#[test]
fn a_resource_that_is_kept_elsewhere_is_judged_by_its_properties() {
    let server = Server::start();
    let (admin, ann) = (server.admin(), server.user("ann", "PROVIDER"));
    admin.grant(&ann.uuid, "read", json!({"types": ["Door"], "scopes": ["/North/#"]}));
    let hides =
        json!([{"condition": {"$eq": ["$avatar.locked", true]}, "rules": [rule("Deny", "Read", ".")]}]);
    admin.post("/acl", json!({"target": {"types": ["Door"]}, "statements": hides})).is(201);
    let asked = |action, properties: Value| {
        merged(
            question("ann", action, ""),
            json!({"resource": {"type": "Door", "id": "door-7", "properties": properties}}),
        )
    };
    for (action, properties, decision) in [
        ("read", json!({"scopes": ["/North/Gate"]}), true),
        ("read", json!({"scopes": ["/South"]}), false),
        ("read", json!({"scopes": ["/North"], "attributes": {"locked": true}}), false),
        ("update", json!({"scopes": ["/North"]}), false),
        ("delete", json!({"owner": "ann"}), true),
        ("create", json!({"types": ["Door"]}), true),
    ] {
        assert_eq!(
            admin.post(ONE, asked(action, properties.clone())).ok()["decision"],
            decision,
            "{action} {properties}"
        );
    }
    ann.post(ONE, asked("read", json!({"owner": "ann"}))).is(403);
    admin.create(json!({"id": "urn:door", "type": "Door"}));
    let mut claimed = asked("read", json!({"owner": "ann"}));
    claimed["resource"]["id"] = json!("urn:door");
    assert_eq!(admin.post(ONE, claimed).ok()["decision"], false, "what is stored counts");
}

#[test]
fn batches_inherit_and_stop_as_asked_and_searches_are_paged() {
    let server = Server::start();
    let (admin, _) = (server.admin(), shared_van(&server));
    let items = json!([{"action": {"name": "delete"}}, {}, {"subject": {"type": "user"}}, {"subject": {"type": "user", "id": "owner"}}]);
    for (semantic, expected) in [
        ("execute_all", json!([false, true, false, true])),
        ("deny_on_first_deny", json!([false])),
        ("permit_on_first_permit", json!([false, true])),
    ] {
        let batch = merged(
            question("reader", "read", "urn:van"),
            json!({"evaluations": items, "options": {"evaluations_semantic": semantic}}),
        );
        let answers = admin.post("/access/v1/evaluations", batch).ok()["evaluations"].take();
        assert_eq!(
            answers.as_array().unwrap().iter().map(|it| it["decision"].clone()).collect::<Value>(),
            expected
        );
        assert!(answers.get(2).is_none_or(|it| it["context"]["error"]["status"] == 400));
    }
    assert_eq!(
        admin.post("/access/v1/evaluations", question("owner", "read", "urn:van")).ok(),
        json!({"decision": true})
    );

    let search = |action, page| {
        admin.post(
            "/access/v1/search/subject",
            merged(question("ignored", action, "urn:van"), json!({"page": page})),
        )
    };
    let first = search("read", json!({"limit": 2})).ok();
    let token = json!({"token": first["page"]["next_token"]});
    assert_eq!(
        [&first["page"]["count"], &search("read", token.clone()).ok()["page"]],
        [&json!(2), &json!({"next_token": "", "count": 1})]
    );
    search("update", token).is(400);
}

#[test]
fn errors_are_messages_and_the_request_id_and_the_metadata_are_given() {
    let server = Server::start();
    let (admin, asked) = (server.admin().header("X-Request-ID", "r-1"), question("admin", "read", "urn:a"));
    let missing = admin.post(ONE, merged(asked.clone(), json!({"action": null}))).is(400);
    assert_eq!(
        (missing.json(), missing.header("X-Request-ID")),
        (json!("action: is missing"), "r-1".to_owned())
    );
    admin.header("Content-Type", "text/plain").post(ONE, asked.clone()).is(400);
    admin.post(ONE, merged(asked.clone(), json!({"subject": "admin"}))).is(400);
    assert!(server.anonymous().post(ONE, asked).is(401).header("WWW-Authenticate").starts_with("Bearer"));
    let metadata = server.anonymous().get("/.well-known/authzen-configuration").ok();
    assert_eq!(
        [&metadata["policy_decision_point"], &metadata["access_evaluation_endpoint"]],
        [&server.url, &format!("{}{ONE}", server.url)]
    );
}
