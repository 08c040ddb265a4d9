//! Capabilities on twins, through every API, and twins in the tree.
use serde_json::{Value, json};

use super::SUBTREE;
use crate::support::{Client, Receiver, Server, avatar, blur, encode, eventually, now, rule, update};

const ROOM: &str = "urn:room:1";
const PATH: &str = "entities/urn:room:1";

fn at(attribute: &str) -> String {
    format!("/data/twins/{}/{attribute}", encode(ROOM))
}

fn rooms() -> (Server, Client) {
    let server = Server::start();
    let owner = server.user("owner", "PROVIDER");
    for id in [ROOM, "urn:room:2"] {
        owner.create(
            json!({"id": id, "type": "Room", "temperature": {"value": 20, "unitCode": "CEL"}, "code": 1234}),
        );
    }
    (server, owner)
}

fn writes(client: &Client, value: Value) -> bool {
    client.patch(&format!("{PATH}/attrs/temperature"), json!({"value": value})).status == 204
}

#[test]
fn a_sensor_writes_one_attribute_and_nothing_else() {
    let (_server, owner) = rooms();
    let sensor = owner.sensor(json!({"obj": at("temperature"), "put": "self"}));
    assert!(writes(&sensor, json!(21)));
    assert_eq!(owner.entity(ROOM)["temperature"]["unitCode"], "CEL");
    sensor.patch(PATH, json!({"temperature": 22})).is(204);
    sensor.put(&update("set", ROOM), json!({"temperature": 23})).is(204);
    sensor.put_data("twins/urn:room:1/temperature", json!({"temperature": 24})).is(200);
    assert_eq!(owner.history(ROOM, "temperature", ""), json!([20, 21, 22, 23, 24]));

    let before = [owner.entity(ROOM), owner.entity("urn:room:2")];
    let expiring = json!({"value": 1, "expiresAt": "2999-01-01T00:00:00Z"});
    for change in [
        json!({"code": 1}),
        json!({"code": 1234}),
        json!({"new": 1}),
        json!({"temperature": 1, "code": 1}),
        json!({"temperature": expiring}),
        json!({"type": "Hall"}),
        json!({"expiresAt": "2999-01-01T00:00:00Z"}),
    ] {
        sensor.patch(PATH, change).is(403);
    }
    sensor.put(PATH, json!({"type": "Room", "temperature": 1, "code": 1234})).is(403);
    sensor.delete(&format!("{PATH}/attrs/temperature")).is(403);
    sensor.delete(PATH).is(404);
    sensor.patch("entities/urn:room:2", json!({"temperature": 1})).is(404);
    sensor.post("entities", json!({"id": "urn:room:3", "type": "Room"})).is(403);
    for path in [PATH, "temporal/entities/urn:room:1", &avatar(ROOM), &at("temperature")] {
        sensor.get(path).is(404);
    }
    assert_eq!(sensor.find("type=Room"), [""; 0]);
    sensor.get("/auth").is(401);
    sensor.post("/capabilities", json!({"obj": at("code"), "put": "self"})).is(401);
    assert_eq!([owner.entity(ROOM), owner.entity("urn:room:2")], before);

    let batch = json!([{"id": ROOM, "temperature": 25}, {"id": ROOM, "code": 1}, {"id": "urn:room:2", "temperature": 25}]);
    assert_eq!(
        sensor.post("entityOperations/merge", batch).is(207).json()["errors"].as_array().unwrap().len(),
        2
    );
    sensor.put(PATH, json!({"type": "Room", "temperature": 26})).is(204);
    assert_eq!(owner.values(ROOM), json!({"temperature": 26, "code": 1234}));
}

#[test]
fn a_token_dies_with_its_parent_its_expiry_and_its_issuers_right() {
    let (mut server, owner) = rooms();
    let (manager, grant) = (server.user("manager", "USER"), json!({"obj": at("temperature"), "put": "self"}));
    manager.post("/capabilities", grant.clone()).is(404);
    let right = owner.grant(&manager.uuid, "write", json!({"id": ROOM}));
    manager.post("/capabilities", grant.clone()).fails(403, "`admin`");
    owner.patch(&right, json!({"action": "admin"})).is(204);

    let cid = manager.capability(grant.clone());
    let siblings = ["a", "b", "c"].map(|subject| manager.bearer(&manager.export(&cid, subject)));
    let brief = manager.bearer(
        &manager
            .post(&format!("/capabilities/{cid}/export"), json!({"subject": "a", "lifetime": 3}))
            .is(200)
            .text,
    );
    assert!(writes(&brief, json!(1)) && siblings.iter().all(|it| writes(it, json!(1))));
    eventually("the token expires", || !writes(&brief, json!(1)));
    let early = manager.sensor(json!({"obj": at("temperature"), "put": "self", "nvb": now() + 1000}));
    early.patch(PATH, json!({"temperature": 1})).fails(401, "not valid yet");

    // The twin's owner answers for it too.
    let other = manager.sensor(grant);
    owner.delete(&format!("/capabilities/{cid}")).is(204);
    server.restart();
    assert!(siblings.iter().all(|it| !writes(&it.at(&server), json!(2))));
    assert!(writes(&other.at(&server), json!(3)));
    owner.at(&server).delete(&right).is(204);
    assert!(!writes(&other.at(&server), json!(4)));
}

#[test]
fn each_verb_gives_only_itself() {
    let (server, owner) = rooms();
    let (twin, admin) = (format!("/data/twins/{ROOM}"), server.admin());
    let with = |verb: &str, scope: &str| owner.sensor(json!({"obj": twin, verb: scope}));
    assert_eq!(with("get", "self").entity(ROOM), json!({"id": ROOM, "type": "Room"}));
    assert_eq!(with("get", "child").values(ROOM), owner.values(ROOM));

    with("post", "child").post(&format!("{PATH}/attrs"), json!({"new": 1})).is(204);
    with("post", "child").patch(PATH, json!({"new": 2})).is(403);
    with("delete", "child").patch(PATH, json!({"new": 2})).is(403);
    with("delete", "child").put(PATH, json!({"type": "Room", "new": 1})).is(403);
    with("delete", "child").delete(&format!("{PATH}/attrs/new")).is(204);
    let history = format!("temporal/{PATH}/attrs/code");
    owner.sensor(json!({"obj": twin, "get": SUBTREE, "put": SUBTREE})).delete(&history).is(403);
    with("delete", "self").delete(PATH).is(404);
    with("delete", SUBTREE).delete(PATH).is(204);

    let adder = admin.sensor(json!({"obj": "/data/twins", "post": "descendant"}));
    adder.create(json!({"id": "urn:room:3", "type": "Room", "code": 1}));
    adder.get("entities/urn:room:3").is(404);
    assert_eq!(admin.get("/twins/urn:room:3/access").ok()["owner"], admin.me());
    admin
        .sensor(json!({"obj": "/data/twins", "post": "child"}))
        .post("entities", json!({"id": "urn:room:4", "type": "Room", "code": 1}))
        .is(403);
}

#[test]
fn a_capability_shows_no_more_than_its_giver_sees() {
    let (server, owner) = rooms();
    let (admin, clerk) = (server.admin(), server.user("clerk", "USER"));
    let rules = json!([rule("Deny", "Read", ".code"), blur(".temperature", json!({"step": 50}))]);
    let acl = owner.acl(json!([{"condition": {"$eq": ["$user.uuid", clerk.uuid]}, "rules": rules}]));
    owner.set_access(ROOM, json!({"acl": acl})).is(204);
    let whole = json!({"obj": format!("/data/twins/{ROOM}"), "get": SUBTREE, "put": SUBTREE});

    let parent = admin.capability(
        json!({"obj": "/data/twins", "get": SUBTREE, "put": SUBTREE, "delegate": true, "holder": clerk.uuid}),
    );
    let delegated = clerk.sensor(crate::support::merged(whole.clone(), json!({"parent": parent})));
    owner.grant(&clerk.uuid, "admin", json!({"id": ROOM}));
    for token in [delegated, clerk.sensor(whole.clone())] {
        assert_eq!(token.values(ROOM), json!({"temperature": 0}));
        assert_eq!([token.find("q=code"), token.find("q=temperature>10")], [[""; 0]; 2]);
        token.patch(PATH, json!({"code": 1})).is(403);
    }
    assert_eq!(owner.sensor(whole).values(ROOM)["code"], 1234);
}

#[test]
fn a_member_adds_capabilities_to_their_rights_in_queries_history_and_notifications() {
    let (server, owner) = rooms();
    let (tenant, receiver) = (server.user("tenant", "USER"), Receiver::start());
    server.admin().post("/aspects", json!({"attribute": "code", "type": "range"})).is(201);
    let cid = owner.capability(json!({"obj": at("temperature"), "get": "self", "holder": tenant.uuid}));
    assert_eq!((tenant.find("type=Room"), tenant.find("q=code>1")), (vec![ROOM.to_owned()], vec![]));
    assert!(!tenant.header("Accept", "text/turtle").get(&avatar(ROOM)).is(200).text.contains("code"));

    // Enough listeners for the server to ask first who could have a route.
    (0..10).for_each(|number| _ = tenant.subscribe(&receiver.at(&number.to_string()), json!({})));
    owner.patch(PATH, json!({"code": 1})).is(204);
    owner.patch(PATH, json!({"temperature": 30, "code": 2})).is(204);
    tenant.settle();
    assert_eq!(receiver.got("0", "/data/0"), json!([tenant.entity(ROOM)]));
    assert_eq!(
        (tenant.history(ROOM, "temperature", ""), tenant.history(ROOM, "code", "")),
        (json!([20, 30]), json!([]))
    );

    owner.delete(&format!("/capabilities/{cid}")).is(204);
    tenant.get(PATH).is(404);
    owner.grant(&tenant.uuid, "read", json!({"id": ROOM}));
    owner.capability(json!({"obj": at("temperature"), "put": "self", "holder": tenant.uuid}));
    tenant.put(PATH, json!({"type": "Room", "temperature": 31, "code": 2})).is(204);
    tenant.patch(PATH, json!({"code": 3})).is(403);
    assert_eq!(tenant.values(ROOM), json!({"temperature": 31, "code": 2}));
}

#[test]
fn the_tree_shows_and_writes_the_same_twins() {
    let (server, owner) = rooms();
    let (stranger, path) =
        (server.user("stranger", "USER"), format!("twins/{}", encode("http://town.test/hall(1)")));
    owner
        .put_data(&path, json!({"@type": "Hall", "seats": [1, 2], "http://town.test/v#rank": {"of": 3}}))
        .is(200);
    assert_eq!(
        owner.values("http://town.test/hall(1)"),
        json!({"seats": [1, 2], "http://town.test/v#rank": {"of": 3}})
    );
    assert_eq!(owner.text(&format!("{path}/{}/of", encode("http://town.test/v#rank"))), "3");

    let mut room = owner.data("twins/urn:room:1");
    assert_eq!(room, json!({ROOM: {"@id": ROOM, "@type": "Room", "code": 1234, "temperature": 20}}));
    room[ROOM]["temperature"] = json!(30);
    room[ROOM].as_object_mut().unwrap().remove("code");
    owner.put_data("twins/urn:room:1", room).is(200);
    assert_eq!(
        owner.entity(ROOM)["temperature"],
        json!({"type": "Property", "value": 30, "unitCode": "CEL"})
    );
    assert_eq!(owner.text("twins/*[temperature>25][not(code)]/@id"), ROOM);
    owner.put_text("twins/urn:room:1/temperature/deeper", "1").fails(400, "one whole attribute");

    assert_eq!(stranger.data("twins"), json!({"twins": {}}));
    stranger.get("/data/twins/urn:room:1").is(404);
    stranger.delete("/data/twins/urn:room:1").is(404);
    owner.delete("/data/twins/urn:room:1/temperature").is(200);
    assert_eq!(owner.entity(ROOM), json!({"id": ROOM, "type": "Room"}));
}

#[test]
fn text_and_xml_keep_the_types_of_a_twins_values() {
    let server = Server::start();
    let (admin, values) = (server.admin(), json!({"heat": 20, "code": "42", "list": [1], "flag": "true"}));
    admin.create(crate::support::merged(json!({"id": "urn:a", "type": "T"}), values.clone()));
    admin
        .write("PUT", "twins/urn:a", "application/xml", &admin.as_type("application/xml", "twins/urn:a").text)
        .is(200);
    assert_eq!(admin.values("urn:a"), values);
    [("heat", "21.50"), ("code", "43"), ("new", "007")]
        .into_iter()
        .for_each(|(name, text)| _ = admin.put_text(&format!("twins/urn:a/{name}"), text).is(200));
    admin
        .write("PUT", "twins/urn:a/heat", "application/x-www-form-urlencoded", "22")
        .fails(400, "text/plain");
    assert_eq!(
        admin.values("urn:a"),
        json!({"heat": 21.5, "code": "43", "new": "007", "list": [1], "flag": "true"})
    );
}
