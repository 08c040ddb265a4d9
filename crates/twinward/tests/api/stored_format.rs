//! What a released format version stored must open, whole, in every later one.

use serde_json::json;

use crate::support::{Receiver, Server, avatar};

#[test]
fn a_database_of_format_1_opens_whole() {
    let server = Server::on(None, |_, data| {
        std::fs::create_dir(&data).unwrap();
        let database = rusqlite::Connection::open(data.join("twinward.db")).unwrap();
        database.execute_batch(include_str!("fixtures/format-1.sql")).unwrap();
    });
    let [ann, bo] = ["ann", "bo"].map(|login| server.anonymous().basic(login, "format one"));

    assert!(
        !server.stored_text().contains("MC4CAQAwBQYDK2VwBCIEIJ91"),
        "the signing key is still in the clear"
    );

    let me = ann.get("/auth/me").ok();
    assert_eq!(
        (&me["tenant"], &me["roles"], &me["domains"]),
        (&json!("town"), &json!(["PROVIDER"]), &json!(["urn:town:"]))
    );
    assert_eq!(
        ann.entity("urn:town:car"),
        json!({
            "id": "urn:town:car", "type": "Taxi", "scope": "/North", "expiresAt": "2999-01-01T00:00:00Z",
            "http://orange-labs.fr/fog/ont/iot.owl#label": {"type": "Property", "value": ["listed"]},
            "speed": {"type": "Property", "value": 47, "datasetId": "urn:gps", "observedAt": "2024-01-01T00:00:00.5Z", "unitCode": "KMH",
                      "source": {"type": "Relationship", "object": "urn:radar", "objectType": "Radar"}},
            "location": {"type": "GeoProperty", "value": {"type": "Point", "coordinates": [1, 2]}}
        })
    );
    // Only the group, the ACL and the ontology together give Bo this view.
    let seen = bo.get(&avatar("urn:town:car")).ok();
    assert_eq!(
        (&seen["speed"], seen.get("location"), &seen["_labels"]),
        (&json!(50), None, &json!(["listed"]))
    );
    assert_eq!(bo.find("type=Meter"), ["urn:town:meter"]);
    assert_eq!(bo.get("auth/permissions/assigned?action=read").each("action"), ["read", "write"]);
    assert_eq!(bo.get("/labels").each("name"), ["listed"]);
    ann.get("entities/urn:town:gone").is(404);

    assert_eq!(bo.history("urn:town:meter", "energy", ""), json!([1, 2, "urn:ngsi-ld:null"]));
    assert_eq!(ann.get("/tasks").each("state"), ["done"]);
    assert_eq!(ann.get("jsonldContexts?details=true").each("kind"), ["Hosted", "ImplicitlyCreated"]);
    assert_eq!(
        server.anonymous().basic("admin", "format one").tenant("town").get("/aspects").each("type"),
        ["range"]
    );
    // It was paused with one change queued, which its old filter and context must still let through.
    let (receiver, subscription) = (Receiver::start(), ann.get("subscriptions/urn:town:subscription").ok());
    assert_eq!(
        (&subscription["q"], &subscription["notification"]["timesFailed"]),
        (&json!("power>1"), &json!(1))
    );
    ann.patch(
        "subscriptions/urn:town:subscription",
        json!({"isActive": true, "notification": {"endpoint": {"uri": receiver.url}}}),
    )
    .is(204);
    assert_eq!(receiver.await_calls(1)[0].body["data"][0]["power"]["value"], 2);
}
