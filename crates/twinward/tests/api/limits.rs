//! Each stated limit admits what it says, and refuses more with a message that names it.

use serde_json::{Value, json};

use crate::support::{Server, success};

/// A server that dies if it takes a gigabyte more than it has at its start. Only Linux can cap a running process.
fn capped() -> Server {
    let server = Server::start();
    if cfg!(target_os = "linux") {
        let status = std::fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
        let taken = status.split("VmData:").nth(1).unwrap().split_whitespace().next().unwrap();
        let cap = format!("--data={}", (taken.parse::<u64>().unwrap() << 10) + (1 << 30));
        success(std::process::Command::new("prlimit").args(["--pid", &server.pid().to_string(), &cap]));
    }
    server
}

#[test]
fn bodies_are_bounded_in_size_and_depth() {
    let server = capped();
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
    let server = capped();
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
    let server = capped();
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

#[test]
fn the_largest_body_of_each_kind_is_refused_by_its_own_limit() {
    let server = capped();
    let admin = server.admin();
    admin.create(json!({"id": "urn:a", "type": "T"}));
    let many = |count: usize, item: &dyn Fn(usize) -> Value| Value::from_iter((0..count).map(item));
    let names = |prefix: &str| many(300_000, &|number| json!(format!("{prefix}{number}")));
    let (long, statement) = ("x".repeat(15 << 20), json!({"condition": {}, "rules": []}));
    let line = json!({"type": "LineString", "coordinates": many(100_000, &|_| json!([1, 2]))});
    for (path, body, status, cause) in [
        (
            "entities",
            json!({"id": "urn:b", "type": "T", "a": many(2_000_000, &|_| json!([]))}),
            400,
            "1500000",
        ),
        ("entities", json!({"id": format!("urn:{long}"), "type": "T"}), 400, "2048"),
        ("entities", json!({"id": "urn:b", "type": names("T")}), 400, "256"),
        ("entities", json!({"id": "urn:b", "type": "T", "scope": names("/S")}), 400, "256"),
        (
            "entityOperations/query",
            json!({"type": "Query", "q": format!("a=={long}")}),
            403,
            "TooComplexQuery",
        ),
        (
            "entityOperations/query",
            json!({"type": "Query", "geoQ": {"georel": "within", "geometry": "LineString", "coordinates": line["coordinates"]}}),
            403,
            "50000",
        ),
        (
            "/avatars/find",
            json!({"query": Value::from_iter((0..300_000).map(|number| (format!("a{number}"), 1)))}),
            403,
            "TooComplexQuery",
        ),
        ("/acl", json!({"statements": many(100_000, &|_| statement.clone())}), 400, "256 statements"),
        (
            "auth/permissions",
            json!({"assignee": "USER", "action": "read", "target": {"types": names("T")}}),
            400,
            "2000",
        ),
        ("/users", json!({"login": long, "password": "long enough", "roles": ["USER"]}), 400, "1024"),
        ("/auth/ak", json!({"domains": names("urn:d:")}), 400, "64"),
        (
            "/actors",
            json!({"name": "a", "policies": many(100_000, &|_| json!({"type": "T", "operations": ["read"]}))}),
            400,
            "256",
        ),
        (
            "subscriptions",
            json!({"type": "Subscription", "description": long, "entities": [{"type": "T"}], "notification": {"endpoint": {"uri": "http://127.0.0.1:9/"}}}),
            400,
            "bytes",
        ),
        ("/data/sandbox/a", json!({"a": {"b": names("")}}), 400, "at most"),
        ("/capabilities", json!({"obj": "/a".repeat(4 << 20), "get": "self"}), 400, "steps"),
    ] {
        admin.post(path, body).fails(status, cause);
    }
    let turtle = format!("<urn:a> <urn:p> {}", "[ <urn:p> ".repeat(1 << 20));
    admin.header("Content-Type", "text/turtle").send("POST", "/avatars", turtle).is(400);
    admin
        .header("Twinward-Context", &format!(r#"{{"meta_a": "{}"}}"#, "x".repeat(9 << 10)))
        .get("types")
        .is(400);
    admin.get("entities/urn:a").is(200);
}
