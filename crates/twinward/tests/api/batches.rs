use serde_json::{Value, json};

use crate::support::{CORE_CONTEXT, Reply, Server};

/// The ids that succeeded, and the id and status of each failure.
#[track_caller]
fn split(reply: Reply) -> (Value, Value) {
    let result = reply.is(207).json();
    let errors = result["errors"]
        .as_array()
        .unwrap()
        .iter()
        .map(|item| json!([item["entityId"], item["error"]["status"]]));
    (result["success"].clone(), errors.collect())
}

#[test]
fn items_run_in_order_and_fail_alone() {
    let server = Server::start();
    let admin = server.admin();
    let items = json!([{"id": "urn:1", "type": "T"}, {"id": "bad", "type": "T"}, {"id": "urn:1", "type": "U"}, {"type": "T"}, {"id": "urn:2", "type": "T"}]);
    assert_eq!(
        split(admin.post("entityOperations/create", items)),
        (json!(["urn:1", "urn:2"]), json!([["bad", 400], ["urn:1", 409], [null, 400]]))
    );
    assert_eq!(
        split(admin.post("entityOperations/delete", json!(["urn:1", "urn:1"]))),
        (json!(["urn:1"]), json!([["urn:1", 404]]))
    );
    for body in [json!([]), json!([null]), json!({})] {
        admin.post("entityOperations/create", body).fails(400, "BadRequestData");
    }
    assert_eq!(admin.find("type=T"), ["urn:2"]);
}

#[test]
fn upsert_update_and_merge() {
    let server = Server::start();
    let admin = server.admin();
    let state = || admin.get("entities/urn:1?format=keyValues&omit=id,type").ok();
    admin.create(json!({"id": "urn:1", "type": "T", "a": 1}));
    let created = admin.post(
        "entityOperations/upsert",
        json!([{"id": "urn:1", "type": "T", "b": {"x": 1}}, {"id": "urn:2", "type": "T"}]),
    );
    assert_eq!((created.is(201).json(), state()), (json!(["urn:2"]), json!({"b": {"x": 1}})));
    admin
        .post("entityOperations/upsert/?options=update", json!([{"id": "urn:1", "type": "T", "c": 1}]))
        .is(204);
    admin.post("entityOperations/merge", json!([{"id": "urn:1", "b": {"y": 2}}])).is(204);
    admin.post("entityOperations/update", json!([{"id": "urn:1", "c": 2}])).is(204);
    let skipped = admin.post(
        "entityOperations/update?options=noOverwrite",
        json!([{"id": "urn:1", "c": 3, "d": 1}, {"id": "urn:3"}]),
    );
    assert_eq!(split(skipped), (json!([]), json!([["urn:1", 400], ["urn:3", 404]])));
    assert_eq!(state(), json!({"b": {"x": 1, "y": 2}, "c": 2, "d": 1}));
}

#[test]
fn a_missing_or_unreachable_context_fails_its_item_alone() {
    let server = Server::start();
    let items = json!([
        {"id": "urn:1", "type": "T", "@context": CORE_CONTEXT},
        {"id": "urn:2", "type": "T"},
        {"id": "urn:3", "type": "T", "@context": format!("{}/no-context", server.url)}
    ]);
    let reply = server.admin().json_ld().post("entityOperations/create", items);
    assert_eq!(split(reply), (json!(["urn:1"]), json!([["urn:2", 400], ["urn:3", 503]])));
}

#[test]
fn each_item_is_judged_as_the_single_operation_would_be() {
    let server = Server::start();
    let (owner, other) = (server.user("owner", "PROVIDER"), server.user("other", "PROVIDER"));
    let all = json!([{"id": "urn:write", "type": "T", "a": 1}, {"id": "urn:read", "type": "T", "a": 1}, {"id": "urn:hidden", "type": "T", "a": 1}]);
    owner.post("entityOperations/create", all.clone()).is(201);
    owner.grant(&other.uuid, "write", json!({"id": "urn:write"}));
    owner.grant(&other.uuid, "read", json!({"id": "urn:read"}));
    assert_eq!(
        split(other.post("entityOperations/update", all.clone())),
        (json!(["urn:write"]), json!([["urn:read", 403], ["urn:hidden", 404]]))
    );
    assert_eq!(
        split(other.post("entityOperations/upsert", all)),
        (json!(["urn:write"]), json!([["urn:read", 403], ["urn:hidden", 403]]))
    );
    assert_eq!(
        split(other.post("entityOperations/delete", json!(["urn:write"]))),
        (json!([]), json!([["urn:write", 403]]))
    );
}
