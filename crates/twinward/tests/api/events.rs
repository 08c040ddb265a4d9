//! The stream of a query's changes.

use serde_json::json;

use crate::notification_access::{hide_when_private, mask, shared_car};
use crate::support::{Server, blur, rule};

const CAR: &str = "entities/urn:car";

#[test]
fn a_twin_enters_changes_and_leaves_as_the_caller_sees_it() {
    let (server, owner, user, _) = shared_car();
    mask(&owner, json!([rule("Deny", "Read", [".pin", "-driver->"]), blur(".speed", json!({"step": 10}))]));
    let key = user.get("/auth").is(200).text;
    let events =
        server.anonymous().follow(&format!("q=speed>=20&format=keyValues&omit=type&access_token={key}"));
    owner.create(json!({"id": "urn:other", "type": "Car", "speed": 99}));
    for change in [
        json!({"speed": 21}),
        json!({"pin": 2}),
        json!({"speed": 22}),
        json!({"speed": 3}),
        json!({"speed": 11}),
        json!({"speed": 40}),
    ] {
        owner.patch(CAR, change).is(204);
    }
    owner.delete(CAR).is(204);
    let (change, leave) = (
        |speed| json!(["change", {"id": "urn:car", "speed": speed}]),
        |deleted| json!(["leave", {"id": "urn:car", "deleted": deleted}]),
    );
    assert_eq!(
        json!(events.take(4).collect::<Vec<_>>()),
        json!([change(20), leave(false), change(40), leave(true)])
    );
    assert!(!server.log().contains(&key));
    assert_eq!(server.anonymous().get("/events?type=Car").is(401).header("Access-Control-Allow-Origin"), "*");
}

/// **Revoked at once**
#[test]
fn a_revocation_silences_an_open_stream_and_a_revoked_key_ends_it() {
    let (_server, owner, user, permission) = shared_car();
    let keyed = user.with_key(json!({}));
    let mut events = keyed.follow("type=Car&pick=id");
    owner.patch(CAR, json!({"speed": 1})).is(204);
    assert_eq!(events.next().unwrap().1, json!({"id": "urn:car"}));

    owner.delete(&permission).is(204);
    owner.patch(CAR, json!({"speed": 2})).is(204);
    user.create(json!({"id": "urn:own", "type": "Car"}));
    assert_eq!(events.next().unwrap().1, json!({"id": "urn:own"}));

    user.delete(&format!("/auth/ak/{}", keyed.key_id())).is(204);
    user.patch("entities/urn:own", json!({"speed": 3})).is(204);
    let (name, problem) = events.next().unwrap();
    assert_eq!((&*name, &problem["status"], events.next()), ("end", &json!(401), None));
}

#[test]
fn a_stream_that_falls_behind_ends_without_a_gap_and_none_delays_a_shutdown() {
    let mut server = Server::with(&["--backlog-limit", "2"]);
    let (admin, text) = (server.admin(), "x".repeat(1 << 20));
    let (slow, mut idle) = (admin.follow("type=T&format=keyValues"), admin.follow("type=Other"));
    // Far more than the sockets between the two can hold.
    admin.create(json!({"id": "urn:t", "type": "T", "text": text, "number": 0}));
    admin
        .post(
            "entityOperations/merge",
            (1..60).map(|number| json!({"id": "urn:t", "number": number})).collect(),
        )
        .is(204);
    let mut events: Vec<_> = slow.collect();
    assert!(events.pop().unwrap().1["detail"].as_str().unwrap().contains("too far behind"));
    assert!(events.iter().enumerate().all(|(number, (_, entity))| entity["number"] == number));

    server.signal("TERM");
    assert_eq!(idle.next(), None);
    assert!(server.wait().success() && !server.log().contains("did not finish"));
}

#[test]
fn a_twin_that_a_change_hides_leaves_and_a_page_can_name_its_context() {
    let (server, owner, user, _) = shared_car();
    hide_when_private(&owner);
    let context = json!({"@context": {"Auto": "https://uri.etsi.org/ngsi-ld/default-context/Car"}});
    let hosted = owner.post("jsonldContexts", context).is(201).header("Location");
    let events = user.follow(&format!("type=Auto&pick=type&context={}{hosted}", server.url));
    for change in [json!({"private": true}), json!({"speed": 1}), json!({"private": false})] {
        owner.patch(CAR, change).is(204);
    }
    assert_eq!(
        json!(events.take(2).collect::<Vec<_>>()),
        json!([["leave", {"id": "urn:car", "deleted": false}], ["change", {"type": "Auto"}]])
    );
}
