//! Actors in the decision.

use serde_json::json;

use super::pump;
use crate::support::{AUTHENTICATED, Client, Receiver, Server, actor, avatar, rule, update};

fn follower(server: &Server, login: &str, policies: &[&str]) -> Client {
    let (admin, follower) = (server.admin(), server.user(login, "FOLLOWER"));
    admin.set_actors(&follower, &[&admin.actor(login, policies)]).is(204);
    follower
}

#[test]
fn each_operation_needs_its_policy_through_both_apis() {
    let server = Server::with(&["--reveal-existence"]);
    for granted in ["create", "read", "update", "delete"] {
        let (ann, id) = (follower(&server, granted, &[&format!("Pump {granted}")]), format!("urn:{granted}"));
        [&id, &format!("{id}:2")].into_iter().for_each(|id| server.admin().create(pump(id, json!({"a": 1}))));
        let tries = [
            ("create", ann.post("entities", pump(&format!("{id}:3"), json!({})))),
            ("create", ann.post("/avatars", json!({"_iri": format!("{id}:4"), "_classes": ["Pump"]}))),
            ("read", ann.get(&format!("entities/{id}"))),
            ("read", ann.get(&avatar(&id))),
            ("read", ann.get(&format!("temporal/entities/{id}"))),
            ("update", ann.patch(&format!("entities/{id}"), json!({"a": 2}))),
            ("update", ann.put(&update("set", &id), json!({"a": 3}))),
            ("delete", ann.delete(&format!("entities/{id}"))),
            ("delete", ann.delete(&avatar(&format!("{id}:2")))),
        ];
        for (needed, reply) in tries {
            if needed == granted {
                assert!(reply.status < 300, "{needed}: {}", reply.text);
            } else {
                reply.fails(403, "the type check failed");
            }
        }
    }
}

#[test]
fn the_checks_run_in_the_order_type_tenant_user_and_bind_every_route() {
    let server = Server::with(&["--reveal-existence"]);
    let (admin, ann) = (server.admin(), follower(&server, "ann", &["Pump read update own"]));
    admin.post("/tenants", json!({"name": "port"})).is(201);
    for owner in [&admin, &admin.tenant("port")] {
        owner.create(pump("urn:pump", json!({})));
        owner.create(json!({"id": "urn:valve", "type": "Valve"}));
    }
    for id in ["urn:pump", "urn:valve"] {
        admin.grant(&ann.uuid, "admin", json!({"id": id}));
        admin.set_access(id, json!({"visibility": 0})).is(204);
    }
    ann.tenant("port").get("entities/urn:valve").fails(403, "the type check failed");
    ann.tenant("port").get("entities/urn:pump").fails(403, "the tenant check failed");
    ann.get("entities/urn:valve").fails(403, "the type check failed");
    ann.get("entities/urn:pump").fails(403, "the user check failed");
    assert_eq!(ann.find("type=*"), [""; 0]);
    admin.set_access("urn:pump", json!({"guestUsers": [ann.uuid]})).is(204);
    ann.patch("entities/urn:pump", json!({"a": 1})).is(204);

    // With a second role, `actor` is no longer the only cell; with a key for the first, it is again.
    admin.put(&format!("/users/{}/roles/USER", ann.uuid), json!({})).is(204);
    assert_eq!(ann.find("type=*"), ["urn:pump", "urn:valve"]);
    assert_eq!(ann.with_key(json!({"scopes": ["FOLLOWER"]})).find("type=*"), ["urn:pump"]);
}

#[test]
fn a_follower_makes_no_twin_of_a_type_and_gives_no_right_beyond_their_actors() {
    let server = Server::start();
    let ann = follower(&server, "ann", &["Pump create read update", "Valve read"]);
    ann.post("entities", json!({"id": "urn:1", "type": ["Pump", "Valve"]}))
        .fails(403, "the type check failed");
    ann.create(pump("urn:1", json!({})));
    ann.post("entities/urn:1/attrs", json!({"type": "Valve"})).fails(403, "allows Create");
    ann.try_grant(AUTHENTICATED, "admin", json!({"id": "urn:1"})).fails(403, "allows Delete");
    ann.patch("entities/urn:1", json!({"expiresAt": "2999-01-01T00:00:00Z"})).fails(403, "allows Delete");
    server.admin().grant(&ann.uuid, "admin", json!({"types": "Valve"}));
    ann.try_grant(AUTHENTICATED, "write", json!({"types": "Valve"})).fails(403, "the type check failed");
    for client in [&ann, &server.admin()] {
        client
            .post("entities", json!({"id": "urn:2", "type": ["Pump", "urn:twinward:Observation"]}))
            .fails(403, "no write sets them");
        client
            .post("entities/urn:1/attrs", json!({"type": "urn:twinward:Observation"}))
            .fails(403, "no write sets them");
    }
}

#[test]
fn an_acl_masks_what_an_actor_reaches_and_notifications_follow_the_actor() {
    let (server, receiver) = (Server::start(), Receiver::start());
    let (admin, ann) = (server.admin(), follower(&server, "ann", &["Pump read"]));
    admin.post("/acl", json!({"target": {"types": "Pump"}, "statements": [{"condition": {}, "rules": [rule("Deny", "Read", ".code")]}]})).is(201);
    // Among many listeners, the writer asks first who could have a route.
    let crowd = server.user("crowd", "USER");
    (0..10).for_each(|_| _ = crowd.subscribe(&receiver.at("crowd"), json!({})));
    ann.subscribe(&receiver.url, json!({"notification": {"format": "keyValues"}}));
    admin.create(json!({"id": "urn:valve", "type": "Valve", "a": 1}));
    admin.create(pump("urn:1", json!({"a": 1, "code": 7})));
    assert_eq!(receiver.await_calls(1)[0].body["data"], json!([pump("urn:1", json!({"a": 1}))]));
    admin.set_actors(&ann, &[]).is(204);
    admin.patch("entities/urn:1", json!({"a": 2})).is(204);
    admin.settle();
    assert_eq!(receiver.calls().len(), 1);
}

#[test]
fn a_key_carries_the_lesser_of_its_actors_and_its_users() {
    let server = Server::start();
    let (admin, ann) = (server.admin(), server.user("ann", "FOLLOWER"));
    admin.create(pump("urn:pump", json!({})));
    admin.create(json!({"id": "urn:valve", "type": "Valve"}));
    let [pumps, valves] = ["Pump read", "Valve read"].map(|policy| admin.actor("reader", &[policy]));
    admin.set_actors(&ann, &[&pumps]).is(204);
    let key = ann.with_key(json!({}));
    ann.post("/auth/gateway", json!({"actors": [valves]})).fails(403, "an actor that you do not hold");
    admin.set_actors(&ann, &[&pumps, &valves]).is(204);
    admin.put(&format!("/users/{}/roles/PROVIDER", ann.uuid), json!({})).is(204);
    let gateway = ann.bearer(&ann.post("/auth/gateway", json!({"actors": [valves]})).is(200).text);
    assert_eq!([&key, &gateway].map(|it| it.find("type=*")), [["urn:pump"], ["urn:valve"]]);
    gateway.post("entities", json!({"id": "urn:1", "type": "T"})).fails(403, "the type check failed");
    gateway.post("/auth/ak", json!({})).is(403);
    admin.delete(&format!("/actors/{pumps}")).is(204);
    assert_eq!(key.find("type=*"), [""; 0]);
    assert_eq!(admin.get(&format!("/users/{}/actors", ann.uuid)).ok(), json!([valves]));
}

#[test]
fn a_creator_cannot_widen_an_actor_that_an_admin_has_handed_out() {
    let server = Server::start();
    let (admin, maker, ann) =
        (server.admin(), server.user("maker", "ACTIVITY-CREATOR"), server.user("ann", "FOLLOWER"));
    let id = maker.actor("reader", &["Pump read update"]);
    let path = format!("/actors/{id}");
    maker.set_actors(&maker, &[&id]).fails(403, "an ADMIN or a team admin");
    admin.set_actors(&ann, &[&id]).is(204);
    maker.put(&path, actor("reader", &["Pump read", "Valve read"])).fails(403, "only an ADMIN widens");
    maker.put(&path, actor("reader", &["Pump read"])).is(204);
    maker.post("/types", json!({"kind": "observation", "name": "Reading"})).is(201);
    maker.post("/types", json!({"kind": "thing", "name": "Pump", "produces": ["Reading"]})).is(201);
    let held = ann.get(&path).ok();
    assert_eq!(
        (&held["policies"], &held["observations"]),
        (&actor("", &["Pump read"])["policies"], &json!([]))
    );
    admin.put(&path, held).is(204);
    assert_eq!(ann.get(&path).ok()["observations"], actor("", &["Reading read"])["policies"]);
}

#[test]
fn faulty_actors_are_refused_by_field() {
    let server = Server::start();
    let (admin, ann) = (server.admin(), server.user("ann", "FOLLOWER"));
    for (body, cause) in [
        (actor(" ", &[]), "name: is empty"),
        (actor("a", &["Pump write"]), "policies[0].operations: \"write\" is not create"),
        (actor("a", &["* read"]), "no wildcard"),
        (actor("a", &["Pump read"; 257]), "more than 256"),
        (
            json!({"name": "a", "policies": [{"type": "Pump", "operations": [], "checkuser": true}]}),
            "unknown field",
        ),
    ] {
        admin.post("/actors", body).fails(400, cause);
    }
    admin.post("/tenants", json!({"name": "port"})).is(201);
    admin.set_actors(&ann, &[&admin.tenant("port").actor("foreign", &[])]).fails(400, "no actor");
    admin.set_actors(&ann, &["reader"]).fails(400, "is not a UUID");
    admin.put(&format!("/users/{}/actors", ann.uuid), json!({})).fails(400, "expected a sequence");
}
