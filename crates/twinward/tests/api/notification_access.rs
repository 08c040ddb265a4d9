//! A subscription knows no more than its creator may at the moment of sending.

use serde_json::{Value, json};

use crate::support::{Client, Receiver, Server, blur, eventually, rule};

const CAR: &str = "entities/urn:car";

/// The owner of a car, a user who may read it, and the path of that permission.
pub(crate) fn shared_car() -> (Server, Client, Client, String) {
    let server = Server::start();
    let (owner, user) = (server.user("owner", "PROVIDER"), server.user("user", "PROVIDER"));
    owner.create(
        json!({"id": "urn:car", "type": "Car", "speed": 10, "pin": 1, "driver": {"object": "urn:ann"}}),
    );
    let permission = owner.grant(&user.uuid, "read", json!({"id": "urn:car"}));
    (server, owner, user, permission)
}

pub(crate) fn mask(owner: &Client, rules: Value) {
    owner
        .set_access("urn:car", json!({"acl": owner.acl(json!([{"condition": {}, "rules": rules}]))}))
        .is(204);
}

pub(crate) fn hide_when_private(owner: &Client) {
    let statement =
        json!({"condition": {"$eq": ["$avatar.private", true]}, "rules": [rule("Deny", "Read", ".")]});
    owner.set_access("urn:car", json!({"acl": owner.acl(json!([statement]))})).is(204);
}

/// Subscribes a receiver that is down, and makes a change that waits for it.
fn queued(owner: &Client, user: &Client, members: Value) -> (Receiver, String) {
    let receiver = Receiver::answering(503);
    let path = user.subscribe(&receiver.url, members);
    owner.patch(CAR, json!({"speed": 20, "pin": 2})).is(204);
    eventually("the first attempt fails", || user.deliveries(&path)["status"] == "failed");
    assert_eq!(user.deliveries(&path)["backlog"], 1);
    (receiver, path)
}

#[test]
fn hidden_changes_and_moves_within_a_cell_send_nothing_and_filters_see_the_mask() {
    let ((_server, owner, user, _), receiver) = (shared_car(), Receiver::start());
    owner.create(json!({"id": "urn:ann", "type": "Person", "age": 3}));
    mask(&owner, json!([rule("Deny", "Read", ".pin"), blur(".speed", json!({"step": 10}))]));
    user.subscribe(
        &receiver.at("all"),
        json!({"notification": {"showChanges": true, "format": "concise", "join": "inline"}}),
    );
    for (path, q) in
        [("pin", "pin"), ("exact", "speed==23"), ("blurred", "speed==20"), ("linked", "driver{age}")]
    {
        user.subscribe(&receiver.at(path), json!({"q": q}));
    }
    for change in
        [json!({"pin": 2}), json!({"speed": 12}), json!({"speed": 23, "pin": 3}), json!({"speed": 24})]
    {
        owner.patch(CAR, change).is(204);
    }
    owner.patch("entities/urn:ann", json!({"age": 4})).is(204);
    user.settle();
    let seen = json!({"id": "urn:car", "type": "Car", "speed": {"value": 20, "previousValue": 10}, "driver": {"object": "urn:ann"}});
    assert_eq!(receiver.got("all", "/data"), json!([[seen]]));
    assert_eq!(
        ["pin", "exact", "blurred", "linked"].map(|path| receiver.got(path, "/id").as_array().unwrap().len()),
        [0, 0, 1, 0]
    );
}

#[test]
fn a_condition_that_flips_reveals_no_value_from_while_it_held() {
    let ((_server, owner, user, _), receiver) = (shared_car(), Receiver::start());
    let parked = json!({"$eq": ["$avatar.speed", 0]});
    let acl = owner.acl(json!([{"condition": parked, "rules": [rule("Deny", "Read", ".pin")]}]));
    owner.set_access("urn:car", json!({"acl": acl})).is(204);
    user.subscribe(&receiver.url, json!({"notification": {"showChanges": true}}));
    for (speed, pin) in [(0, 2), (5, 3), (6, 4)] {
        owner.patch(CAR, json!({"speed": speed, "pin": pin})).is(204);
        user.settle();
    }
    assert_eq!(receiver.got("", "/data/0/pin/value"), json!([null, 3, 4]));
    assert_eq!(receiver.got("", "/data/0/pin/previousValue"), json!([null, null, 3]));
}

/// **Revoked at once**
#[test]
fn a_revocation_stops_a_queued_notification() {
    let revocations: [fn(&Client, &str); 4] = [
        |owner, _| {
            hide_when_private(owner);
            owner.patch(CAR, json!({"private": true})).is(204);
            owner.delete(CAR).is(204);
        },
        |owner, permission| _ = owner.delete(permission).is(204),
        |owner, _| mask(owner, json!([rule("Deny", "Read", [".pin", ".speed"])])),
        |owner, _| _ = owner.delete("temporal/entities/urn:car").is(204),
    ];
    for revoke in revocations {
        let (_server, owner, user, permission) = shared_car();
        let (receiver, _) = queued(&owner, &user, json!({}));
        revoke(&owner, &permission);
        receiver.answer(204);
        user.settle();
        assert_eq!(receiver.got("", ""), json!([]));
    }
}

#[test]
fn a_mask_that_comes_later_applies_to_what_is_queued() {
    let (_server, owner, user, _) = shared_car();
    let (receiver, _) =
        queued(&owner, &user, json!({"notification": {"format": "keyValues", "pick": ["speed", "pin"]}}));
    mask(&owner, json!([rule("Deny", "Read", ".pin")]));
    owner.delete(CAR).is(204);
    receiver.answer(204);
    user.settle();
    assert_eq!(receiver.got("", "/data"), json!([[{"speed": 20}]]));
}

#[test]
fn revoking_its_key_or_an_ancestor_or_all_keys_stops_a_subscription_for_good() {
    for how in ["key", "parent", "all"] {
        let (mut server, owner, user, _) = shared_car();
        let parent = user.with_key(json!({}));
        let keyed = parent.with_key(json!({}));
        let (receiver, path) = queued(&owner, &keyed, json!({}));
        match how {
            "all" => user.delete(&format!("/users/{}/ak", user.uuid)),
            _ => user.delete(&format!("/auth/ak/{}", if how == "key" { &keyed } else { &parent }.key_id())),
        }
        .is(204);
        receiver.answer(204);
        server.restart();
        let (owner, user) = (owner.at(&server), user.at(&server));
        owner.patch(CAR, json!({"speed": 30})).is(204);
        user.settle();
        assert_eq!(
            (&user.get(&path).ok()["status"], receiver.got("", "")),
            (&json!("expired"), json!([])),
            "{how}"
        );
        user.patch(&path, json!({"isActive": true})).fails(409, "for good");
    }
}

#[test]
fn a_subscription_goes_with_its_user_and_not_to_a_namesake() {
    let (server, owner, user, _) = shared_car();
    let (receiver, path) = queued(&owner, &user, json!({}));
    server.admin().delete(&format!("/users/{}", user.uuid)).is(204);
    receiver.answer(204);
    server.user("user", "USER").get(&path).is(404);
    assert_eq!((server.admin().get("subscriptions").ok(), receiver.got("", "")), (json!([]), json!([])));
}

#[test]
fn a_subscription_is_no_wider_than_its_key_and_outlives_its_expiry() {
    let ((_server, owner, ..), receiver) = (shared_car(), Receiver::start());
    let narrow = owner.with_key(json!({"expiresIn": 3, "domains": ["urn:north:"]}));
    let path = narrow.subscribe(&receiver.url, json!({}));
    eventually("the key expires", || narrow.get("/auth/me").status == 401);
    owner.patch(&path, json!({"description": "a wider editor does not widen it"})).is(204);
    for id in ["urn:south:1", "urn:north:1"] {
        owner.create(json!({"id": id, "type": "Car", "speed": 1}));
    }
    owner.settle();
    assert_eq!(receiver.got("", "/data/0/id"), json!(["urn:north:1"]));
    owner
        .with_key(json!({"scopes": ["trigger:*"]}))
        .try_subscribe(&receiver.url, json!({}))
        .fails(403, "AVATAR:Find");
}

#[test]
fn a_narrow_key_cannot_steer_a_wide_subscription_and_a_revoked_one_ends_what_it_redirected() {
    let ((server, owner, ..), receiver) = (shared_car(), Receiver::start());
    let path = owner.subscribe(&receiver.url, json!({}));
    let redirection = json!({"notification": {"endpoint": {"uri": receiver.at("thief")}}});
    let narrow = owner.with_key(json!({"domains": ["urn:north:"]}));
    for reply in [narrow.patch(&path, redirection.clone()), narrow.get(&path), narrow.delete(&path)] {
        reply.fails(403, "wider credential");
    }
    assert_eq!(narrow.get("subscriptions").ok(), json!([]));
    server.admin().patch(&path, redirection.clone()).fails(403, "its creator");
    let stolen = owner.with_key(json!({}));
    stolen.patch(&path, redirection).is(204);
    owner.delete(&format!("/auth/ak/{}", stolen.key_id())).is(204);
    assert_eq!(owner.get(&path).ok()["statusReason"], "its credential was revoked");
}
