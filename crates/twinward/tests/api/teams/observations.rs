//! Observations, commands and simulations.

use serde_json::json;

use super::{Works, pump, reading, recruit};
use crate::support::{encode, eventually, merged};

#[test]
fn an_observation_is_a_twin_under_its_topic_that_leaves_nothing_behind() {
    let works = Works::with(json!({}));
    let (head, other) = (works.customer("dairy"), works.customer("mill"));
    head.create(pump("urn:1", json!({})));
    let more = json!({"occurredAt": "2024-01-01T00:00:00Z", "guestTenants": ["mill"]});
    let id = head.post("/observations", merged(reading("urn:1", json!(20)), more)).is(201).json()["id"]
        .as_str()
        .unwrap()
        .to_owned();
    assert_eq!(head.values(&id)["occurredAt"], "2024-01-01T00:00:00Z");
    assert_eq!(head.find("type=Reading&scopeQ=/pumps/%23&q=producer==urn:1;degrees==20"), [id.as_str()]);
    assert_eq!(other.get("/shared").each("id"), [id.as_str()]);
    head.patch(&format!("entities/{id}"), json!({"degrees": 21})).fails(403, "the type check failed");
    head.set_access(&id, json!({"guestTenants": []})).is(204);
    assert_eq!(other.get("/shared").ok(), json!([]));

    let brief =
        head.post("/observations", merged(reading("urn:1", json!(20)), json!({"expiresIn": 1}))).is(201);
    let history = format!("temporal/entities/{}", encode(brief.json()["id"].as_str().unwrap()));
    eventually("it is gone, with its history", || {
        works.server.admin().tenant("dairy").get(&history).status == 404
    });

    for (more, cause) in [
        (json!({"topic": "/valves"}), "root topic \"/valves\""),
        (json!({"topic": "pumps"}), "is not a topic"),
        (json!({"expiresIn": 86_401}), "expiresIn: must be"),
        (json!({"attributes": {"producer": {"object": "urn:2"}}}), "cannot be set here"),
        (json!({"attributes": {"scope": "/City"}}), "is a member of the entity"),
        (json!({"guestTenants": ["later"]}), "there is no tenant"),
        (json!({"degrees": 20}), "unknown field `degrees`"),
    ] {
        head.post("/observations", merged(reading("urn:1", json!(20)), more)).fails(400, cause);
    }
}

#[test]
fn access_to_observations_follows_from_an_actor_on_a_type_that_produces_them() {
    let works = Works::with(json!({}));
    let (head, admin) = (works.customer("dairy"), works.server.admin().tenant("dairy"));
    let actors = works.actors(&head);
    let (viewer, bridge) = (
        recruit(&head, "v@dairy.test", &[&actors.viewer]),
        recruit(&head, "b@dairy.test", &[&actors.gateway]),
    );
    head.create(pump("urn:other", json!({})));
    bridge.create(pump("urn:own", json!({})));
    admin.create(json!({"id": "urn:thing", "type": "Reading"}));

    bridge.post("/observations", reading("urn:own", json!(1))).is(201);
    head.post("/observations", reading("urn:other", json!(2))).is(201);
    bridge.post("/observations", reading("urn:other", json!(3))).is(404);
    bridge
        .post("/observations", json!({"type": "Reading", "topic": "/pumps", "targetThings": ["urn:other"]}))
        .is(404);
    bridge
        .post("/observations", json!({"type": "Noise", "topic": "/pumps"}))
        .fails(403, "the type check failed");
    bridge
        .post("entities", json!({"id": "urn:forged", "type": "Reading"}))
        .fails(403, "the type check failed");
    for sender in [&viewer, &admin.enrol(json!({"login": "maker", "roles": ["PROVIDER"]}))] {
        sender
            .post("/observations", json!({"type": "Reading", "topic": "/pumps"}))
            .fails(403, "the type check failed");
    }
    assert_eq!([&viewer, &bridge].map(|it| it.find("type=Reading").len()), [2, 1]);

    // A command reaches whoever owns its target, though they see only their own.
    let mut commands = bridge.follow("type=Reading&q=targetThings&format=keyValues");
    for target in ["urn:other", "urn:own"] {
        head.post("/observations", json!({"type": "Reading", "topic": "/pumps", "targetThings": [target]}))
            .is(201);
    }
    assert_eq!(commands.next().unwrap().1["targetThings"], json!(["urn:own"]));
}

#[test]
fn followers_define_and_send_simulations_of_the_types_that_they_may_send() {
    let mut works = Works::with(json!({}));
    let head = works.customer("dairy");
    let actors = works.actors(&head);
    let (viewer, bridge) = (
        recruit(&head, "v@dairy.test", &[&actors.viewer]),
        recruit(&head, "b@dairy.test", &[&actors.gateway]),
    );
    head.create(pump("urn:1", json!({})));
    let heating = json!({"name": "Heating", "observations": [reading("urn:1", json!(50)), reading("urn:1", json!(90))]});
    viewer.post("/simulations", heating.clone()).fails(403, "the type check failed");
    head.post("/simulations", json!({"name": "A", "observations": [{"type": "Reading"}]}))
        .fails(400, "observations[0]: missing field `topic`");
    let [of_head, of_bridge] = [&head, &bridge]
        .map(|it| format!("/simulations/{}", it.post("/simulations", heating.clone()).uuid()));
    assert_eq!([&head, &bridge, &viewer].map(|it| it.get("/simulations").each("name").len()), [2, 1, 0]);
    bridge.delete(&of_head).is(404);
    bridge.post(&format!("{of_bridge}/observations"), json!({})).is(404);

    works.server.restart();
    let head = head.at(&works.server);
    assert_eq!(head.get(&of_head).ok()["observations"], heating["observations"]);
    let sent = head.post(&format!("{of_head}/observations"), json!({})).is(201).json();
    assert_eq!(json!(head.find("type=Reading&q=simulated==true;degrees==50,90")), sent);
    head.put(
        &of_head,
        json!({"name": "Half", "observations": [reading("urn:1", json!(1)), reading("urn:none", json!(2))]}),
    )
    .is(204);
    head.post(&format!("{of_head}/observations"), json!({})).is(404);
    assert_eq!(head.find("type=Reading").len(), 2, "all or none");
}
