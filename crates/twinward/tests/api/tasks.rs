//! Bulk writes in the background.

use serde_json::{Value, json};

use crate::support::{Client, Server, eventually, rule};

const MANY: u64 = 6000;

fn start(client: &Client, find: Value, action: &str, avatar: Value) -> String {
    format!(
        "/tasks/{}",
        client.post("/tasks", json!({"find": {"query": find}, "action": action, "avatar": avatar})).uuid()
    )
}

fn finished(client: &Client, task: &str) -> Value {
    eventually("the task ends", || client.get(task).ok()["state"] != "running");
    client.get(task).ok()
}

fn count(client: &Client, find: Value) -> Value {
    client.post("/avatars/count", json!({"query": find})).ok()["total_items"].take()
}

/// An owner of many twins, and the first of their tasks, which has begun to mark them.
fn marking(server: &Server) -> (Client, Client, String) {
    let owner = server.user("owner", "PROVIDER");
    owner
        .post(
            "entityOperations/create",
            (0..MANY).map(|number| json!({"id": format!("urn:{number}"), "type": "T"})).collect(),
        )
        .is(201);
    let keyed = owner.with_key(json!({}));
    let task = start(&keyed, json!({"$classes": "T"}), "set", json!({"mark": 1}));
    eventually("the task begins", || owner.get(&task).ok()["done"] != 0);
    (owner, keyed, task)
}

#[test]
fn a_task_writes_only_what_its_creator_could_and_counts_the_rest() {
    let server = Server::start();
    let (owner, user) = (server.user("owner", "PROVIDER"), server.user("user", "PROVIDER"));
    for (id, right) in
        [("urn:writable", "write"), ("urn:masked", "write"), ("urn:readable", "read"), ("urn:private", "")]
    {
        owner.create(json!({"id": id, "type": "T", "pin": 1}));
        if !right.is_empty() {
            owner.grant(&user.uuid, right, json!({"id": id}));
        }
    }
    owner
        .set_access(
            "urn:masked",
            json!({"acl": owner.acl(json!([{"condition": {}, "rules": [rule("Deny", "Read", ".pin")]}]))}),
        )
        .is(204);
    let path = start(&user, json!({"pin": 1}), "set", json!({"mark": 1}));
    let task = finished(&user, &path);
    assert_eq!(
        json!(["state", "total", "done", "refused"].map(|name| &task[name])),
        json!(["done", 2, 1, 1])
    );
    assert_eq!(owner.find("q=mark"), ["urn:writable"]);
    owner.get(&path).is(404);

    finished(&owner, &start(&owner, json!({"mark": 1}), "unset", json!({"pin": 0})));
    finished(&owner, &start(&owner, json!({"pin": 1}), "delete", Value::Null));
    assert_eq!(owner.find("type=T"), ["urn:writable"]);
    user.delete(&path).is(204);
    assert_eq!(
        [&user, &owner].map(|client| client.get("/tasks").each("action")),
        [vec![], vec!["unset", "delete"]]
    );

    let task = |action, avatar| json!({"find": {"query": {}}, "action": action, "avatar": avatar});
    owner.post("/tasks", task("set", Value::Null)).fails(400, "action");
    owner.post("/tasks", task("set", json!({"_visibility": 0}))).fails(400, "only attributes");
    server.user("plain", "USER").post("/tasks", task("delete", Value::Null)).fails(403, "TASK");
}

#[test]
fn a_task_resumes_after_a_kill_and_gives_each_twin_one_turn() {
    let mut server = Server::start();
    let (owner, _, task) = marking(&server);
    owner.create(json!({"id": "urn:later", "type": "T"}));
    server.kill();
    let running = server
        .stored_count(r#"SELECT count(*) FROM records WHERE kind = 'task' AND body LIKE '%"running"%'"#);
    assert_eq!(running, 1, "the kill came after the task");
    server.restart();
    let (owner, task) = (owner.at(&server), finished(&owner.at(&server), &task));
    assert_eq!([&task["total"], &task["done"], &count(&owner, json!({"mark": 1}))], [&json!(MANY); 3]);
}

#[test]
fn cancelling_a_task_or_revoking_its_key_stops_it_where_it_is() {
    for state in ["cancelled", "failed"] {
        let server = Server::start();
        let (owner, keyed, path) = marking(&server);
        match state {
            "cancelled" => owner.post(&format!("{path}/cancel"), json!({})),
            _ => owner.delete(&format!("/auth/ak/{}", keyed.key_id())),
        }
        .is(204);
        let task = owner.get(&path).ok();
        // Writes are in order, so any batch that was already queued has had its turn after this.
        owner.create(json!({"id": "urn:later", "type": "T"}));
        assert_eq!((&task["state"], &task["done"]), (&json!(state), &count(&owner, json!({"mark": 1}))));
        assert!(task["done"].as_u64() < Some(MANY));
    }
}

#[test]
fn a_task_keeps_what_it_found_though_it_deletes_what_led_there() {
    let mut server = Server::start();
    let lamps = (0..3000)
        .map(|number| json!({"id": format!("urn:{number}"), "type": "Lamp", "in": {"object": "urn:room"}}));
    server
        .admin()
        .post(
            "entityOperations/create",
            [json!({"id": "urn:room", "type": "Room"})].into_iter().chain(lamps).collect(),
        )
        .is(201);
    let mut find =
        json!({"query": [{"$alias": "room", "$classes": "Room"}, {"$alias": "lamp", "->in": "room"}]});
    server.admin().post("/tasks", json!({"find": find, "action": "delete"})).fails(400, "return");
    find["return"] = json!(["room", "lamp"]);
    let task =
        format!("/tasks/{}", server.admin().post("/tasks", json!({"find": find, "action": "delete"})).uuid());
    eventually("the task begins", || server.admin().get(&task).ok()["done"] != 0);
    server.restart();
    assert_eq!(finished(&server.admin(), &task)["done"], 3001);
}
