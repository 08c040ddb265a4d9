//! Observers and reasoners.

use serde_json::{Value, json};

use super::{ALERT, NOTIFICATIONS, Works, await_value, found, pump, reading, recruit};
use crate::support::{AUTHENTICATED, Client, eventually, merged, rule};

/// One reasoner `r` that acts on each thing that `observer` finds.
fn for_each(observer: Value, actions: Value, security: &str) -> Value {
    let reasoner = json!({"topics": ["/pumps/#"], "observer": "o", "forEach": true, "security": security, "actions": actions});
    json!({"observers": {"o": observer}, "reasoners": {"r": reasoner}})
}

fn copy_to(name: &str) -> Value {
    json!([{"action": "update", "attributes": {name: "#{observation.degrees}"}}])
}

/// Sends a reading, and waits until the reasoner has put it in the sender's `urn:1`.
#[track_caller]
fn pass(sender: &Client, name: &str, degrees: u8) {
    sender.post("/observations", reading("urn:1", json!(degrees))).is(201);
    await_value(sender, "urn:1", name, json!(degrees));
}

#[test]
fn the_observations_mode_reaches_what_its_tenant_owns_and_the_services_actors_cover() {
    let works = Works::with(for_each(json!({"type": "*", "q": "size"}), copy_to("seen"), "observation"));
    let [dairy, mill] = ["dairy", "mill"].map(|name| works.customer(name));
    let admin = works.server.admin().tenant("dairy");
    admin.create(json!({"id": "urn:valve", "type": "Valve", "size": 1}));
    admin.grant(AUTHENTICATED, "write", json!({"id": "urn:valve"}));
    admin.set_access("urn:valve", json!({"visibility": 0})).is(204);
    [&dairy, &mill].into_iter().for_each(|head| head.create(pump("urn:1", json!({"size": 1}))));
    mill.set_access("urn:1", json!({"guestTenants": ["dairy"]})).is(204);
    pass(&dairy, "seen", 5);
    assert_eq!([mill.values("urn:1"), admin.values("urn:valve")], [json!({"size": 1}), json!({"size": 1})]);
    assert_eq!(works.failures(0), json!([]));
}

#[test]
fn the_services_mode_spans_only_tenants_that_have_accepted_that_rule_and_that_audience() {
    let mut works = Works::with(json!({}));
    let [dairy, mill, port] = ["dairy", "mill", "port"].map(|name| works.customer(name));
    [&dairy, &mill, &port].into_iter().for_each(|head| head.create(pump("urn:1", json!({"size": 1}))));
    let seen = |name: &str| json!([&dairy, &mill, &port].map(|head| head.values("urn:1")[name].take()));
    let spanning = |name| for_each(json!({"type": "Pump"}), copy_to(name), "service");
    works.publish(merged(spanning("a"), json!({"guestTenants": ["dairy", "mill", "port"]}))).is(200);
    assert_eq!(works.service(&dairy)["sharesWith"], json!(["dairy", "mill", "port"]));
    dairy.put(&works.subscription(), json!({"version": 2})).fails(400, "acceptSharing: must be true");
    [&dairy, &mill].into_iter().for_each(|head| works.accept(head));
    pass(&dairy, "a", 1);
    assert_eq!(seen("a"), json!([1, 1, null]));

    works.publish(json!({"guestTenants": ["_ALL"]})).is(200);
    [&dairy, &port].into_iter().for_each(|head| works.accept(head));
    pass(&dairy, "a", 2);
    pass(&mill, "a", 3);
    assert_eq!(seen("a"), json!([2, 3, 2]));

    works.publish(spanning("b")).is(200);
    [&dairy, &mill].into_iter().for_each(|head| works.accept(head));
    pass(&dairy, "b", 4);
    pass(&port, "a", 5);
    assert_eq!([seen("a"), seen("b")], [json!([2, 3, 5]), json!([4, 4, null])]);
    mill.delete(&works.subscription()).is(204);
    pass(&dairy, "b", 6);
    assert_eq!(works.server.admin().tenant("mill").values("urn:1")["b"], 4);
}

#[test]
fn an_observer_takes_values_as_values_and_can_be_run_by_hand() {
    let near = json!({"georel": "near;maxDistance==1000", "geometry": "#{observation.location}"});
    let observer = json!({"type": "Pump", "q": "serial==#{observation.serial}", "geoQ": near});
    let actions = json!([{"action": "update", "attributes": {"note": "#{observation.note}", "text": "<#{observation.serial}>"}}]);
    let works = Works::with(for_each(observer, actions, "observation"));
    let (head, trap) = (works.customer("dairy"), r##"a"|serial!="#{thing.id}"##);
    let at = |longitude: f64| json!({"type": "Point", "coordinates": [longitude, 47.0]});
    for (id, serial, longitude) in [("urn:1", trap, 4.001), ("urn:other", "b", 4.0), ("urn:far", trap, 5.0)] {
        head.create(pump(id, json!({"serial": serial, "location": at(longitude)})));
    }
    let attributes = json!({"serial": trap, "location": at(4.0), "note": {"type": "Property", "value": {"object": "urn:x"}}});
    let sent = head
        .post("/observations", json!({"type": "Reading", "topic": "/pumps", "attributes": attributes}))
        .is(201)
        .json();
    await_value(&head, "urn:1", "text", json!(format!("<{trap}>")));
    assert_eq!(head.entity("urn:1")["note"], attributes["note"]);
    assert_eq!(head.find("type=Pump&q=text"), ["urn:1"]);

    let path = format!("/services/{}/observers/o", works.id);
    let paired = format!("{path}?observation={}", sent["id"].as_str().unwrap());
    assert_eq!(head.get(&paired).each("id"), ["urn:1"]);
    head.get(&path).fails(400, "has no value");
    recruit(&head, "x@dairy.test", &[]).get(&paired).is(404);
    found(&works.server, "mill", "FOLLOWER").get(&path).fails(404, "no observer");
}

#[test]
fn actions_create_command_delete_and_count() {
    let each = json!([
        {"action": "create", "id": "#{thing.id}:spare", "type": "Pump", "attributes": {"replaces": "#{thing.id}"}},
        {"action": "send", "type": "Reading", "topic": "/pumps/orders", "targetThings": "#{thing.id}", "attributes": {"order": "stop"}},
        {"action": "delete"},
    ]);
    let once = json!([{"action": "notify", "type": ALERT, "subject": "#{count} spares", "body": "After #{observation.order}"}]);
    let works = Works::with(json!({
        "observers": {"worn": {"type": "Pump", "q": "worn"}, "spares": {"type": "Pump", "q": "replaces"}},
        "reasoners": {
            "replace": {"topics": ["/pumps/north"], "q": "degrees>90", "observer": "worn", "forEach": true, "actions": each},
            "tell": {"topics": ["/pumps/orders"], "type": "Reading", "observer": "spares", "actions": once},
        },
    }));
    let head = works.customer("dairy");
    let bridge = recruit(&head, "b@dairy.test", &[&works.actors(&head).gateway]);
    bridge.create(pump("urn:1", json!({"worn": true})));
    head.create(pump("urn:2", json!({"worn": true})));
    head.create(pump("urn:3", json!({})));
    [50, 95]
        .into_iter()
        .for_each(|degrees| _ = head.post("/observations", reading("urn:3", json!(degrees))).is(201));
    eventually("both orders are heard", || head.find(NOTIFICATIONS).len() == 2);
    assert_eq!(head.find("type=Pump"), ["urn:3", "urn:1:spare", "urn:2:spare"]);
    assert_eq!(head.entity("urn:1:spare")["replaces"], json!({"type": "Relationship", "object": "urn:1"}));
    let alert = head.entity(&head.find(&format!("type={ALERT}"))[0]);
    assert_eq!(
        (&alert["subject"]["value"], &alert["body"]["value"]),
        (&json!("2 spares"), &json!("After stop"))
    );
    assert_eq!(bridge.find("type=Reading&q=order").len(), 1);
    assert_eq!(works.failures(0), json!([]));
}

#[test]
fn a_failure_ends_the_sequence_for_one_thing_and_is_reported_without_data() {
    let actions = json!([
        {"action": "update", "attributes": {"copy": "#{thing.code}"}},
        {"action": "create", "id": "#{thing.id}:log", "type": "Valve"},
        {"action": "update", "attributes": {"done": true}},
    ]);
    let works = Works::with(for_each(json!({"type": "Pump"}), actions, "observation"));
    let (head, admin) = (works.customer("dairy"), works.server.admin().tenant("dairy"));
    for (id, rules) in [("urn:secret:1", json!([rule("Deny", "Read", ".code")])), ("urn:secret:2", json!([]))]
    {
        head.create(pump(id, json!({"code": "secret"})));
        admin.set_access(id, json!({"acl": admin.acl(json!([{"condition": {}, "rules": rules}]))})).is(204);
    }
    (0..2).for_each(|_| _ = head.post("/observations", reading("urn:secret:1", json!("secret"))).is(201));
    eventually("both have failed", || works.failures(2)[1]["count"] == 2);
    let failures = works.failures(2);
    let told = failures
        .as_array()
        .unwrap()
        .iter()
        .map(|it| json!([it["tenant"], it["reasoner"], it["action"], it["reason"]]));
    assert_eq!(
        json!(Vec::from_iter(told)),
        json!([
            ["dairy", "r", 1, "the type check failed: none of your actors allows Create on this type"],
            ["dairy", "r", 0, "the placeholder \"thing.code\" has no value"],
        ])
    );
    assert!(!failures.to_string().contains("secret"));
    assert_eq!([admin.find("q=copy"), admin.find("q=done")], [vec!["urn:secret:2"], vec![]]);
    head.get(&format!("/activities/{}/failures", works.id)).is(403);
}

#[test]
fn a_loop_is_cut_after_eight_steps() {
    let echo = json!({"topics": ["/pumps/#"], "actions": [{"action": "send", "type": "Reading", "topic": "/pumps/echo"}]});
    let works = Works::with(json!({"reasoners": {"echo": echo}}));
    let head = works.customer("dairy");
    head.post("/observations", json!({"type": "Reading", "topic": "/pumps"})).is(201);
    assert_eq!(
        works.failures(1)[0]["reason"],
        "the loop was cut: 8 reactions in a row have each started another"
    );
    assert_eq!(head.find("type=Reading&scopeQ=/pumps/echo").len(), 8);
}

#[test]
fn each_acknowledged_observation_is_acted_on_exactly_once_across_a_kill() {
    let notify =
        json!([{"action": "notify", "type": ALERT, "subject": "#{observation.degrees}", "body": ""}]);
    let mut works = Works::with(json!({"reasoners": {"r": {"topics": ["/pumps/#"], "actions": notify}}}));
    let head = works.customer("dairy");
    head.create(pump("urn:1", json!({})));
    let burst = json!({"name": "Burst", "observations": Vec::from_iter((0..100).map(|it| reading("urn:1", json!(it))))});
    head.post(&format!("/simulations/{}/observations", head.post("/simulations", burst).uuid()), json!({}))
        .is(201);
    works.server.restart();
    let head = head.at(&works.server);
    let subjects =
        || head.get(&format!("entities?{NOTIFICATIONS}&limit=1000&format=keyValues")).each("subject");
    eventually("the last is acted on", || subjects().contains(&"99".to_owned()));
    assert_eq!(subjects(), Vec::from_iter((0..100).map(|it| it.to_string())));
}

#[test]
fn a_sender_chooses_neither_the_type_of_a_thing_for_an_observation_nor_the_instance_that_is_written() {
    let works = Works::with(for_each(json!({"type": "Pump"}), copy_to("seen"), "observation"));
    let dairy = works.customer("dairy");
    dairy.create(pump("urn:1", json!({"size": 1})));
    dairy
        .post("/observations", json!({"type": "Pump", "topic": "/pumps"}))
        .fails(403, "the type check failed");
    let degrees =
        json!({"value": 5, "datasetId": "urn:mine", "expiresAt": "2999-01-01T00:00:00Z", "unitCode": "CEL"});
    dairy.post("/observations", reading("urn:1", degrees)).is(201);
    await_value(&dairy, "urn:1", "seen", json!(5));
    assert_eq!(dairy.entity("urn:1")["seen"], json!({"type": "Property", "value": 5, "unitCode": "CEL"}));
}

#[test]
fn too_many_actions_for_one_observation_are_reported_and_none_is_taken() {
    let thrice = json!(["a", "b", "c"].map(|name| copy_to(name)[0].take()));
    let works = Works::with(for_each(json!({"type": "Pump"}), thrice, "observation"));
    let dairy = works.customer("dairy");
    dairy
        .post("entityOperations/create", (0..700).map(|it| pump(&format!("urn:{it}"), json!({}))).collect())
        .is(201);
    dairy.post("/observations", reading("urn:1", json!(5))).is(201);
    assert_eq!(works.failures(1)[0]["reason"], "it would take more than 2000 actions");
    assert_eq!(dairy.find("attrs=a"), [""; 0]);
}
