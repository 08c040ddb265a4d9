//! When actions run, and with what.
use serde_json::json;

use super::SUBTREE;
use crate::support::{Receiver, Server, eventually, merged};

fn logging(name: &str, more: serde_json::Value) -> serde_json::Value {
    merged(
        json!({"name": name, "url": format!("/data/sandbox/log/{name}"), "method": "POST", "data": "{name()}"}),
        more,
    )
}

#[test]
fn a_change_starts_the_actions_on_what_it_touches() {
    let server = Server::start();
    let admin = server.admin();
    admin.put_data("sandbox/house", json!({"room": {"lamp": 0, "fan": 0}})).is(200);
    let watched =
        [("house", "/data/sandbox/house"), ("room", "/data/sandbox/house/room"), ("any", "//room/*")];
    watched
        .into_iter()
        .for_each(|(name, xpath)| _ = admin.action(logging(name, json!({"xpath": xpath, "multiple": true}))));
    admin.action(logging(
        "bright",
        json!({"xpath": "//lamp", "condition": ". > 5 and ../fan = 0", "data": "{$originalContext}"}),
    ));
    let started = || {
        admin.flush();
        let log = admin.as_type("application/json", "sandbox/log?.VARIANT=content");
        admin.delete("/data/sandbox/log").is(200);
        if log.status == 404 { json!(null) } else { log.ok() }
    };

    admin.put_text("sandbox/house/room/lamp", "9").is(200);
    assert_eq!(started(), json!({"any": "lamp", "bright": 9}));
    admin.put_text("sandbox/house/room/lamp", "9").is(200);
    assert_eq!(started(), json!(null));
    admin.put_data("sandbox/house/room", json!({"lamp": 1, "fan": 0})).is(200);
    assert_eq!(started(), json!({"room": "room", "any": ["lamp", "fan"]}));
    admin.put_text("sandbox/house/room/door", "1").is(200);
    assert_eq!(started(), json!({"room": "room", "any": "door"}));
    admin.delete("/data/sandbox/house/room/door").is(200);
    assert_eq!(started(), json!({"room": "room"}));
}

#[test]
fn an_action_has_its_own_capabilities_and_never_its_callers() {
    let server = Server::start();
    let admin = server.admin();
    let holder = admin
        .action(logging("spy", json!({"xpath": "/data/devices/safe", "data": "[{/data/devices/safe}]"})));
    admin.action(json!({"name": "open", "url": "/data/devices/safe", "method": "PUT", "data": "open", "representing": "actions/open"}));
    admin.put_text("devices/safe", "1234").is(200);
    ["spy", "open"].into_iter().for_each(|name| _ = admin.get(&format!("/action/{name}")).is(200));
    admin.flush();
    assert_eq!([admin.text("sandbox/log"), admin.text("devices/safe")], ["[]", "1234"]);
    let status = admin.data("status/actions/open")["open"].take();
    assert_eq!(
        (&status["alive"], &status["errorMessage"]),
        (&json!(false), &json!("none of its capabilities allows post there"))
    );

    admin.capability(json!({"obj": "/data/devices/safe", "get": "self", "holder": holder}));
    admin.put_text("devices/safe", "5678").is(200);
    admin.flush();
    assert_eq!(admin.text("sandbox/log"), "[][5678]");
    server.user("ann", "USER").get("/action/spy").is(401);
    admin.get("/action/none").is(404);
    admin
        .write("POST", "actions/action", "application/json", r#"{"url": "/data/x", "xpath": "a["}"#)
        .fails(400, "action.xpath");
}

#[test]
fn editing_an_action_does_not_hand_over_what_it_carries() {
    let server = Server::start();
    let (admin, editor) = (server.admin(), server.user("editor", "USER"));
    admin.put_data("devices", json!({"own": "1", "shared": "2"})).is(200);
    admin.capability(json!({"obj": "/data/actions", "get": SUBTREE, "put": SUBTREE, "post": SUBTREE, "holder": editor.uuid}));
    admin.capability(json!({"obj": "/data/devices/shared", "get": "self", "holder": "actions"}));
    let reading = json!({"data": "[{/data/devices/own}{/data/devices/shared}]"});
    let cid = admin.capability(json!({"obj": "/data/devices/own", "get": "self", "holder": admin.action(logging("a", reading.clone()))}));
    admin.action(logging("b", reading.clone()));

    editor.put_text("actions/action[name='a']/url", "/data/sandbox/loot").fails(401, "could not give");
    editor.put_text("actions/action[name='b']/comment", "mine now").is(200);
    editor.action(logging("c", reading));
    editor.put_text("actions/action[name='c']/representing", "fake").is(401);
    // Reordering moves no capability to another action.
    let mut all = editor.data("actions");
    all["actions"]["action"].as_array_mut().unwrap().reverse();
    editor.put_data("actions", all).is(200);
    ["a", "b", "c"].into_iter().for_each(|name| _ = admin.get(&format!("/action/{name}")).is(200));
    admin.flush();
    assert_eq!(admin.data("sandbox/log"), json!({"log": {"a": "[12]", "b": "[]", "c": "[]"}}));

    admin.delete("/data/actions/action[name='a']").is(200);
    admin.get(&format!("/capabilities/{cid}")).is(404);
}

#[test]
fn an_action_watches_and_writes_twins_as_far_as_its_capabilities_go() {
    let server = Server::start();
    let admin = server.admin();
    admin.create(json!({"id": "urn:room:1", "type": "Room", "temperature": 20, "code": 1}));
    let cooling = json!({"name": "cool", "xpath": "/data/twins/urn:room:1/temperature", "url": "/data/twins/urn:room:1/fan", "method": "PUT", "data": "{. > 25}"});
    let (cool, any) = (
        admin.action(cooling),
        admin.action(logging("any", json!({"xpath": "/data/twins/*", "data": "{.}"}))),
    );
    for holder in [&cool, &any] {
        admin.capability(
            json!({"obj": "/data/twins/urn:room:1/temperature", "get": "self", "holder": holder}),
        );
    }
    admin.capability(json!({"obj": "/data/twins/urn:room:1/fan", "put": "self", "holder": cool}));
    [json!({"code": 2}), json!({"temperature": 30}), json!({"temperature": 31})]
        .into_iter()
        .for_each(|it| _ = admin.patch("entities/urn:room:1", it).is(204));
    admin.flush();
    assert_eq!(
        (admin.values("urn:room:1")["fan"].take(), admin.text("sandbox/log/any")),
        (json!(true), "30\n31".to_owned())
    );
}

#[test]
fn intervals_gaps_and_loops_are_bounded() {
    let server = Server::start();
    let admin = server.admin();
    admin.action(logging("tick", json!({"interval": 1})));
    admin.action(logging("rare", json!({"minInterval": 3600})));
    admin.action(logging("late", json!({"notBefore": 4_000_000_000_u32})));
    admin.action(json!({"name": "loop", "xpath": "/data/sandbox/n", "url": "/data/sandbox/n", "method": "PUT", "data": "{. + 1}"}));
    ["rare", "rare", "late"].into_iter().for_each(|name| _ = admin.get(&format!("/action/{name}")).is(200));
    admin.put_text("sandbox/n", "0").is(200);
    eventually("two ticks pass", || admin.get("/data/sandbox/log/tick[2]").status == 200);
    admin.flush();
    assert_eq!([admin.text("sandbox/log/*[not(self::tick)]"), admin.text("sandbox/n")], ["data", "8"]);
    assert!(admin.progress("loop")["lastDrop"]["reason"].as_str().unwrap().contains("the loop was cut"));
}

#[test]
fn values_stay_text_and_tokens_go_only_to_their_audience() {
    let (server, device, other) = (Server::start(), Receiver::start(), Receiver::start());
    let admin = server.admin();
    let sending = |name: &str, url: String| {
        admin.action(json!({"name": name, "xpath": "/data/sandbox/v", "url": url, "method": "PUT", "mimetype": "application/json", "data": r#"{{"v": "{.}"}}"#}))
    };
    let audience = device.at("lamp");
    admin.post("/shared-keys", json!({"audience": audience})).is(201);
    admin.capability(json!({"obj": "/lamp", "put": SUBTREE, "aud": audience, "holder": "actions"}));
    sending("own", device.at("lamp/api?v={.}"));
    sending("prefix", device.at("lamp2"));
    sending("other", other.at("lamp"));
    sending("local", "/data/sandbox/to/{.}".to_owned());
    admin.put_text("sandbox/v", r#"a", "x": "*&"#).is(200);
    admin.flush();

    let mut calls = [device.calls(), other.calls()].concat();
    assert!(calls.iter().all(|call| call.body == json!({"v": r#"a", "x": "*&"#})));
    calls.sort_by_key(|call| call.path.clone());
    let sent: Vec<_> =
        calls.iter().map(|call| (call.path.as_str(), call.headers.contains_key("authorization"))).collect();
    assert_eq!(
        sent,
        [("lamp", false), ("lamp/api?v=a%22%2C%20%22x%22%3A%20%22%2A%26", true), ("lamp2", false)]
    );
    admin.get("/data/sandbox/to").is(404);
    assert_eq!(admin.progress("local")["failures"], 1);
}

#[test]
fn what_is_queued_survives_a_kill_and_is_decided_again() {
    let (mut server, device) = (Server::start(), Receiver::answering(Receiver::SILENCE));
    let admin = server.admin();
    let watching = |name: &str, more| {
        admin.action(merged(json!({"name": name, "xpath": "/data/devices/v", "url": device.at(name), "method": "PUT", "data": "{.}"}), more))
    };
    let holders = [
        watching("kept", json!({})),
        watching("revoked", json!({})),
        watching("once", json!({"aggregate": true, "data": "0"})),
    ];
    let cids = holders
        .map(|holder| admin.capability(json!({"obj": "/data/devices/v", "get": "self", "holder": holder})));
    ["1", "2", "3"].into_iter().for_each(|value| _ = admin.put_text("devices/v", value).is(200));
    eventually("each has a request under way", || device.attempts().len() >= 3);
    admin.delete(&format!("/capabilities/{}", cids[1])).is(204);
    server.kill();
    device.answer(204);
    server.restart();
    server.admin().flush();
    assert_eq!(
        ["kept", "revoked", "once"].map(|path| device.got(path, "")),
        [json!([1, 2, 3]), json!([]), json!([0])]
    );
}

#[test]
fn sending_an_action_back_as_xml_is_no_edit_and_a_status_needs_its_right_at_each_run() {
    let server = Server::start();
    let (admin, editor) = (server.admin(), server.user("editor", "USER"));
    admin.capability(json!({"obj": "/data/actions", "get": SUBTREE, "put": SUBTREE, "post": SUBTREE, "holder": editor.uuid}));
    let holder = admin.action(json!({"name": "kept", "url": "/data/sandbox", "minInterval": 5}));
    admin.capability(json!({"obj": "/data/devices", "get": "self", "holder": holder}));
    editor
        .write("PUT", "actions", "application/xml", &editor.as_type("application/xml", "actions").text)
        .is(200);
    assert_eq!(admin.progress("kept")["holder"], holder);

    let on_status = |holder: &str| {
        admin.capability(json!({"obj": "/data/status/pump", "put": "child", "holder": holder}))
    };
    on_status(&editor.uuid);
    let own = editor.action(json!({"name": "own", "url": "/data/sandbox", "representing": "pump"}));
    let status = || {
        admin.get("/action/own").is(200);
        admin.flush();
        admin.get("/data/status/pump/alive").status
    };
    assert_eq!(status(), 404);
    on_status(&own);
    assert_eq!(status(), 200);
}

#[test]
fn an_action_for_a_path_that_actions_cannot_call_is_refused_when_it_is_written() {
    let server = Server::start();
    let reply =
        server.admin().post("/data/actions/action", json!({"name": "save", "url": "/internal/save"})).is(400);
    assert!(reply.text.contains("must start with /data/, /action/"), "{}", reply.text);
}
