//! Each stated limit admits what it says, and refuses more with a message that names it.

use serde_json::{Value, json};

use crate::support::Server;

#[test]
fn bodies_are_bounded_in_size_and_depth() {
    let server = Server::start();
    let admin = server.admin();
    admin.create(json!({"id": "urn:large", "type": "T", "text": "x".repeat(9 << 20)}));
    admin
        .patch("entities/urn:large", json!({"more": "x".repeat(9 << 20)}))
        .fails(400, "at most 16777216 bytes");
    admin.send("POST", "entities", " ".repeat(17 << 20)).fails(413, "larger than 16777216 bytes");
    admin.send("POST", "entities", "[".repeat(100_000)).fails(400, "deeper than 64");
    let wide: Value = (0..10_001).map(|number| (format!("a{number}"), json!(1))).collect();
    admin.patch("entities/urn:large", wide).fails(400, "more than 10000 attribute instances");
}

#[test]
fn batches_and_pages_are_bounded() {
    let server = Server::start();
    let admin = server.admin();
    let batch = |size: usize| {
        (0..size).map(|number| json!({"id": format!("urn:{number}"), "type": "T"})).collect::<Value>()
    };
    admin.post("entityOperations/create", batch(10_001)).fails(413, "at most 10000 items");
    admin.post("entityOperations/create", batch(10_000)).is(201);
    assert_eq!((admin.find("type=T").len(), admin.find("type=T&limit=1000").len()), (30, 1000));
    admin.get("entities?type=T&limit=1001").fails(403, "TooManyResults");
}

#[test]
fn queries_and_joins_are_bounded() {
    let server = Server::start();
    let admin = server.admin();
    admin.get(&format!("entities?q={}a{}", "(".repeat(17), ")".repeat(17))).fails(403, "TooComplexQuery");
    admin.get("entities?type=T&idPattern=(\\w{999}){999}").fails(403, "idPattern: the pattern");
    admin.get("entities?type=T&join=flat&joinLevel=9").fails(403, "joinLevel");

    let ids: Vec<_> = (0..12).map(|number| format!("urn:{number}")).collect();
    let clique: Value =
        ids.iter().map(|id| json!({"id": id, "type": "T", "knows": {"object": ids}})).collect();
    admin.post("entityOperations/create", clique).is(201);
    admin.get("entities/urn:0?join=inline&joinLevel=8").fails(403, "more than 100000 relationships");
}
