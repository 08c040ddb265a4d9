//! Tenants, groups and anonymous callers.

use serde_json::json;

use crate::support::{AUTHENTICATED, Client, PUBLIC, Server};

#[test]
fn only_its_maker_or_an_admin_edits_a_group_and_leaving_it_acts_at_once() {
    let server = Server::start();
    let (maker, member, stranger) =
        (server.user("maker", "PROVIDER"), server.user("member", "USER"), server.user("stranger", "USER"));
    let group = maker.group("crew", &[&member]);
    let (path, users) =
        (format!("/securitygroup/{group}/users"), |client: &Client| json!({"users": [client.uuid]}));
    maker.create(json!({"id": "urn:1", "type": "T"}));
    maker.grant(&format!("urn:ngsi-ld:Group:{group}"), "read", json!({"id": "urn:1"}));
    let key = member.with_key(json!({}));
    key.get("entities/urn:1").is(200);
    member.post(&path, users(&stranger)).is(403);
    stranger.post(&path, users(&stranger)).is(404);
    maker.send("DELETE", &path, users(&member).to_string()).is(204);
    key.get("entities/urn:1").is(404);
    server.admin().delete(&format!("/securitygroup/{group}")).is(204);
    assert_eq!(maker.get("auth/permissions?action=read").each("action"), ["own"]);
}

#[test]
fn tenants_are_apart_and_a_guest_gets_only_what_is_public() {
    let server = Server::start();
    let (operator, abroad) = (server.admin().with_key(json!({})), json!({"name": "abroad"}));
    operator.post("/tenants", abroad.clone()).is(201);
    operator.post("/tenants", abroad).is(409);
    let foreign_admin = operator.tenant("abroad").enrol(json!({"login": "boss", "roles": ["ADMIN"]}));
    foreign_admin.post("/tenants", json!({"name": "mine"})).is(403);
    foreign_admin.create(json!({"id": "urn:1", "type": "Foreign"}));
    for (id, assignee) in [("urn:1", AUTHENTICATED), ("urn:2", PUBLIC), ("urn:3", &foreign_admin.uuid)] {
        operator.create(json!({"id": id, "type": "Home"}));
        operator.grant(assignee, "read", json!({"id": id}));
    }
    assert_eq!(foreign_admin.get("types").ok()["typeList"], json!(["Foreign"]));

    let operator_abroad = operator.tenant("abroad").with_key(json!({}));
    for guest in [&foreign_admin, &foreign_admin.with_key(json!({})), &operator_abroad]
        .map(|client| client.tenant("default"))
    {
        assert_eq!(guest.find("type=*"), ["urn:2"]);
        guest.post("entities", json!({"id": "urn:4", "type": "T"})).is(403);
        guest.get("auth/subjects/users").is(403);
        guest.get("/auth").is(403);
    }
}

#[test]
fn anonymous_callers_can_only_read_what_is_public() {
    let server = Server::with(&["--allow-anonymous"]);
    let (admin, anonymous) = (server.admin(), server.anonymous());
    for (id, assignee) in [("urn:1", AUTHENTICATED), ("urn:2", PUBLIC)] {
        admin.create(json!({"id": id, "type": "T"}));
        admin.grant(assignee, "read", json!({"id": id}));
    }
    assert_eq!(
        anonymous
            .post("entityOperations/query", json!({"type": "Query", "entities": [{"type": "T"}]}))
            .each("id"),
        ["urn:2"]
    );
    anonymous.get("entities/urn:1").is(404);
    anonymous.patch("entities/urn:2", json!({"a": 1})).is(401);
    for path in ["/auth", "/auth/me", "/users", "auth/permissions/assigned"] {
        anonymous.get(path).is(401);
    }
    anonymous.bearer("wrong").get("entities/urn:2").is(401);
}
