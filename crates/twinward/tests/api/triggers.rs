//! Thing'in's triggers.

use serde_json::{Value, json};

use crate::notification_access::{mask, shared_car};
use crate::support::{Client, Receiver, Reply, avatar, eventually, rule, update};

fn try_trigger(client: &Client, url: &str, kind: &str, members: Value) -> Reply {
    let mut trigger = json!({"trigger_type": kind, "target": {"domain": "urn:"}, "webhook": {"url": url}});
    trigger.as_object_mut().unwrap().extend(members.as_object().unwrap().clone());
    client.post("/triggers", trigger)
}

#[test]
fn each_type_fires_on_its_own_events_in_its_own_domain() {
    let ((_server, owner, ..), receiver) = (shared_car(), Receiver::start());
    let kinds = ["AvatarCreated", "AvatarUpdated", "AvatarDeleted"];
    for kind in kinds.into_iter().chain(["AnyEvent"]) {
        try_trigger(
            &owner,
            &receiver.at(kind),
            kind,
            json!({"target": {"domain": "http://town.test/north"}}),
        )
        .is(201);
    }
    let one = json!({"target": {"domain": "http://town.test/", "iri": "http://town.test/northeast/1"}});
    try_trigger(&owner, &receiver.at("one"), "AvatarCreated", one).is(201);
    for id in ["http://town.test/north/floor/1", "http://town.test/northeast/1"] {
        owner.post("/avatars", json!({"_iri": id, "speed": 1})).is(201);
        owner.put(&update("set", id), json!({"speed": 2})).is(204);
        owner.delete(&avatar(id)).is(204);
    }
    owner.settle();
    assert_eq!(receiver.got("AnyEvent", "/event"), json!(kinds));
    assert_eq!(kinds.map(|kind| receiver.got(kind, "/event")), kinds.map(|kind| json!([kind])));
    assert_eq!(
        (receiver.got("one", "/avatar_iri"), receiver.got("one", "/data")),
        (json!(["http://town.test/northeast/1"]), json!([null]))
    );
}

#[test]
fn a_call_carries_the_masked_avatar_and_a_trigger_lasts_a_day_at_most() {
    let ((_server, owner, user, _), receiver) = (shared_car(), Receiver::start());
    mask(&owner, json!([rule("Deny", "Read", ".pin")]));
    let state = |uuid: &str| user.get(&format!("/triggers/{uuid}")).ok()["state"].take();
    let brief = try_trigger(&user, &receiver.at("brief"), "AnyEvent", json!({"validity": 1})).uuid();
    let uuid = try_trigger(
        &user,
        &receiver.url,
        "AvatarUpdated",
        json!({"user_data": "mine", "response": {"with_data": true}}),
    )
    .uuid();
    assert_eq!(state(&uuid), "ready");
    eventually("the brief one expires", || state(&brief) == "expired");
    for change in [json!({"pin": 2}), json!({"speed": 20})] {
        owner.put(&update("set", "urn:car"), change).is(204);
    }
    user.settle();
    let [call] = &receiver.calls()[..] else { panic!("{:?}", receiver.calls()) };
    assert_eq!(
        (&call.body["user_data"], &call.body["data"]["speed"], call.body["data"].get("pin")),
        (&json!("mine"), &json!(20), None)
    );
    assert_eq!((state(&uuid), user.get("subscriptions").ok()), (json!("alive"), json!([])));

    try_trigger(&user, &receiver.url, "AnyEvent", json!({"validity": 86_400_001})).fails(400, "24 hours");
    try_trigger(&user, &receiver.url, "ObjectPropertyTimeout", json!({}))
        .fails(400, "object_property_target");
    try_trigger(&user, &receiver.url, "AnyEvent", json!({"target": {"domain": "urn:a:", "iri": "urn:b:1"}}))
        .fails(400, "outside the domain");
    owner.delete(&format!("/triggers/{uuid}")).is(404);
    user.delete(&format!("/triggers/{uuid}")).is(204);
    assert_eq!(user.get("/triggers").each("uuid"), [brief]);
}

#[test]
fn a_relation_times_out_once_it_has_lasted_without_a_break() {
    let ((mut server, owner, ..), receiver) = (shared_car(), Receiver::start());
    let watched = json!({"object_property_target": {"iri": "driver", "timeout": 1500}});
    let mut too_brief = watched.clone();
    too_brief["validity"] = json!(1000);
    for members in [watched, too_brief] {
        try_trigger(&owner, &receiver.url, "ObjectPropertyTimeout", members).is(201);
    }
    owner.post("temporal/entities/urn:car/attrs", json!({"driver": {"object": "urn:long-ago"}})).is(204);
    // One batch, so that no step can be late.
    let steps = [("urn:bus", "urn:bo"), ("urn:van", "urn:cy"), ("urn:bus", "urn:di"), ("urn:bus", "urn:bo")];
    let steps = steps.map(|(id, driver)| json!({"id": id, "type": "Car", "driver": {"object": driver}}));
    owner.post("entityOperations/upsert", json!(steps)).is(201);
    server.restart();
    owner.at(&server).settle();
    let mut calls = receiver.calls();
    calls.dedup_by_key(|call| call.body["uuid"].clone());
    let targets: Value = calls.iter().map(|call| call.body["object_property"]["targets"].clone()).collect();
    assert_eq!(targets, json!([["urn:ann"], ["urn:cy"], ["urn:bo"]]));
}
