//! Every form of write to one entity.

use serde_json::{Value, json};

use crate::support::{Client, Server, encode, eventually};

const NULL: &str = "urn:ngsi-ld:null";
const CAR: &str = "entities/urn:car";

fn car() -> (Server, Client) {
    let server = Server::start();
    let admin = server.admin();
    admin.create(json!({
        "id": "urn:car", "type": "Car",
        "speed": [
            {"value": 50, "unitCode": "KMH", "observedAt": "2024-01-01T00:00:00Z", "accuracy": 2},
            {"value": 52, "datasetId": "urn:gps"}
        ],
        "address": {"value": {"city": "Lyon", "street": {"name": "A", "number": 1}}},
        "label": {"languageMap": {"en": "car", "fr": "voiture"}},
        "driver": {"object": "urn:ann"}
    }));
    (server, admin)
}

fn concise(client: &Client) -> Value {
    client.get(&format!("{CAR}?format=concise")).ok()
}

#[test]
fn ids_and_names_may_hold_slashes_and_hashes() {
    let (_server, admin) = car();
    let (id, name) = ("https://example.org/a/b#c?d=%C3%A9", "https://example.org/terms#mass");
    let location =
        admin.post("entities/", json!({"@id": id, "@type": ["A", "B"], name: 1})).is(201).header("Location");
    assert_eq!(
        admin.get(&location).ok(),
        json!({"id": id, "type": ["A", "B"], name: {"type": "Property", "value": 1}})
    );
    admin.delete(&format!("{location}/attrs/{}/", encode(name))).is(204);
    admin.post("entities", json!({"id": id, "type": "Other"})).fails(409, "AlreadyExists");
}

#[test]
fn a_faulty_entity_is_refused_with_the_field_and_the_cause() {
    let (_server, admin) = car();
    for (members, fault) in [
        (json!({"id": "car"}), r#"id: "car" is not a URI"#),
        (json!({"type": []}), "type: the array is empty"),
        (json!({"scope": "/1"}), "scope: \"/1\" is not a scope"),
        (json!({"a b": 1}), "\"a b\" is not a valid name"),
        (json!({"a": null}), "a: null is not a value"),
        (json!({"a": NULL}), "a.value: urn:ngsi-ld:null deletes"),
        (json!({"a": {"value": {"b": NULL}}}), "a.value: urn:ngsi-ld:null deletes"),
        (json!({"a": {"type": "Property"}}), "a.value: is missing"),
        (json!({"a": {"type": "Propery", "value": 1}}), "a.type: unknown attribute type \"Propery\""),
        (json!({"a": {"type": "Property", "object": "urn:x"}}), "a.object: does not belong in a Property"),
        (json!({"a": {"object": "x y"}}), "a.object: \"x y\" is not a URI"),
        (
            json!({"a": {"value": 1, "b": {"value": 1, "observedAt": "2024-01-01"}}}),
            "a.b.observedAt: \"2024-01-01\" is not a UTC",
        ),
        (json!({"a": [{"value": 1}, {"value": 2}]}), "a: two instances have no datasetId"),
        (json!({"a": {"value": 1, "@context": {}}}), "a.@context: is allowed only at the top"),
        (json!({"a": 1, "ngsi-ld:default-context/a": 2}), "the same name once both are expanded"),
        (json!({"a": {"languageMap": {"en": 1}}}), "a.languageMap.en: expected a string"),
        (json!({"a": {"json": 1}}), "a.json: expected an object"),
        (json!({"a": {"valueList": 1}}), "a.valueList: expected an array"),
        (json!({"location": {"type": "Property", "value": "here"}}), "location: must be a GeoProperty"),
        (
            json!({"location": {"type": "Point", "coordinates": [1]}}),
            "location.value.coordinates: a position is",
        ),
    ] {
        let mut entity = json!({"id": "urn:new", "type": "T"});
        entity.as_object_mut().unwrap().extend(members.as_object().unwrap().clone());
        admin.post("entities", entity).fails(400, "BadRequestData").fails(400, fault);
    }
    admin.post("entities", json!({"id": "urn:new"})).fails(400, "type: is missing");
    admin.get("entities/urn:new").is(404);
}

#[test]
fn a_malformed_request_is_an_invalid_request() {
    let (_server, admin) = car();
    for body in ["", "{", "[]", r#"{"id": "urn:a", "id": "urn:b"}"#] {
        let reply = admin.send("POST", "entities", body).fails(400, "InvalidRequest");
        assert_eq!(reply.header("Content-Type"), "application/json");
    }
    admin.header("Content-Type", "text/plain").post("entities", json!({})).fails(415, "text/plain");
    admin.get(&format!("{CAR}?colour=red")).fails(400, "unknown parameter \"colour\"");
    admin.get(&format!("{CAR}?options=pretty")).fails(400, "InvalidRequest");
    admin.get("entities/no-uri").fails(400, "is not a URI");
    admin.get("entities/%FF").fails(400, "UTF-8");
    admin.post("entities//attrs", json!({})).is(400);
    assert_eq!(admin.delete(&format!("{CAR}/attrs/")).fails(405, "Allow").header("Allow"), "POST,PATCH");
}

#[test]
fn replacing_keeps_only_the_creation_time() {
    let (_server, admin) = car();
    let before = admin.get(&format!("{CAR}?options=sysAttrs")).ok();
    admin.put(CAR, json!({"type": "Van", "scope": "/A", "driver": {"object": "urn:bo"}, "createdAt": "2000-01-01T00:00:00Z"})).is(204);
    assert_eq!(
        concise(&admin),
        json!({"id": "urn:car", "type": "Van", "scope": "/A", "driver": {"object": "urn:bo"}})
    );
    let after = admin.get(&format!("{CAR}?options=sysAttrs")).ok();
    assert_eq!(
        (&after["createdAt"], &after["driver"]["createdAt"]),
        (&before["createdAt"], &before["createdAt"])
    );
    assert!(after["modifiedAt"].as_str() > before["modifiedAt"].as_str());
    admin.put("entities/urn:none", json!({"type": "Van"})).is(404);
    admin.put(CAR, json!({"id": "urn:other", "type": "Van"})).fails(400, "id: differs");
}

#[test]
fn merging_reaches_into_values() {
    let (_server, admin) = car();
    let merge = json!({
        "type": "Taxi", "driver": NULL, "new": {"value": {"a": 1, "b": NULL}},
        "speed": {"unitCode": NULL, "accuracy": {"value": 3}},
        "address": {"value": {"street": {"number": NULL}, "zip": 69}},
        "label": {"languageMap": {"fr": NULL, "de": "Auto"}}
    });
    admin.header("Content-Type", "application/merge-patch+json").patch(CAR, merge).is(204);
    let expected = json!({
        "id": "urn:car", "type": ["Car", "Taxi"], "new": {"a": 1},
        "speed": [{"value": 50, "observedAt": "2024-01-01T00:00:00Z", "accuracy": 3}, {"value": 52, "datasetId": "urn:gps"}],
        "address": {"city": "Lyon", "street": {"name": "A"}, "zip": 69},
        "label": {"languageMap": {"en": "car", "de": "Auto"}}
    });
    assert_eq!(concise(&admin), expected);
    admin
        .patch(CAR, json!({"new": 2, "speed": {"type": "Relationship", "object": "urn:x"}}))
        .fails(400, "speed: is a Property");
    assert_eq!(concise(&admin), expected, "a refused write changed something");
}

#[test]
fn merging_key_values_keeps_each_type() {
    let (_server, admin) = car();
    let path = format!("{CAR}?options=keyValues&lang=de&observedAt=2025-01-01T00:00:00Z");
    admin.patch(&path, json!({"driver": "urn:bo", "label": "Auto", "speed": 60})).is(204);
    let car = concise(&admin);
    assert_eq!(car["driver"], json!({"object": "urn:bo"}));
    assert_eq!(car["label"]["languageMap"], json!({"en": "car", "fr": "voiture", "de": "Auto"}));
    assert_eq!(
        (&car["speed"][0]["value"], &car["speed"][0]["observedAt"]),
        (&json!(60), &json!("2025-01-01T00:00:00Z"))
    );
}

#[test]
fn appending_replaces_instances_unless_told_not_to() {
    let (_server, admin) = car();
    admin.post(&format!("{CAR}/attrs"), json!({"speed": 1, "scope": "/A"})).is(204);
    let report = admin
        .post(&format!("{CAR}/attrs?options=noOverwrite"), json!({"speed": 2, "mass": 3, "scope": "/B"}))
        .is(207)
        .json();
    assert_eq!(report["updated"], json!(["https://uri.etsi.org/ngsi-ld/default-context/mass"]));
    assert_eq!(
        report["notUpdated"][0]["attributeName"],
        "https://uri.etsi.org/ngsi-ld/default-context/speed"
    );
    let car = concise(&admin);
    assert_eq!(car["speed"], json!([{"value": 1}, {"value": 52, "datasetId": "urn:gps"}]));
    assert_eq!((&car["mass"], &car["scope"]), (&json!(3), &json!(["/A", "/B"])));
    admin.delete(&format!("{CAR}/attrs/scope")).is(204);
    admin.delete(&format!("{CAR}/attrs/scope")).is(404);
}

#[test]
fn updating_replaces_adds_and_deletes_whole_instances() {
    let (_server, admin) = car();
    let update = json!({"speed": {"object": "urn:x"}, "mass": 3, "label": {"languageMap": {"@none": NULL}}, "address": NULL});
    admin.patch(&format!("{CAR}/attrs"), update).is(204);
    let speed = json!([{"object": "urn:x"}, {"value": 52, "datasetId": "urn:gps"}]);
    assert_eq!(
        concise(&admin),
        json!({"id": "urn:car", "type": "Car", "speed": speed, "mass": 3, "driver": {"object": "urn:ann"}})
    );
    let report = admin.patch(&format!("{CAR}/attrs"), json!({"scope": "/A"})).is(207).json();
    assert_eq!(report["notUpdated"][0]["attributeName"], "https://uri.etsi.org/ngsi-ld/scope");
}

#[test]
fn one_instance_is_patched_replaced_or_deleted() {
    let (_server, admin) = car();
    let speed = format!("{CAR}/attrs/speed");
    admin.patch(&speed, json!({"value": 55, "accuracy": NULL})).is(204);
    admin.put(&speed, json!({"value": 0, "datasetId": "urn:gps", "unitCode": "MTS"})).is(204);
    let default = json!({"value": 55, "unitCode": "KMH", "observedAt": "2024-01-01T00:00:00Z"});
    assert_eq!(
        concise(&admin)["speed"],
        json!([default, {"value": 0, "datasetId": "urn:gps", "unitCode": "MTS"}])
    );
    admin.patch(&speed, json!({"object": "urn:x"})).fails(400, "speed.object");
    admin.patch(&speed, json!({"value": 1, "datasetId": "urn:other"})).is(404);
    admin.put(&format!("{CAR}/attrs/mass"), json!({"value": 1})).is(404);

    admin.delete(&speed).is(204);
    admin.delete(&speed).is(404);
    assert_eq!(concise(&admin)["speed"]["datasetId"], "urn:gps");
    admin.delete(&format!("{speed}?deleteAll=true")).is(204);
    assert_eq!(concise(&admin).get("speed"), None);
    admin.delete(&format!("{CAR}/attrs/id")).is(400);
}

#[test]
fn purging_deletes_or_trims_only_what_the_caller_administers() {
    let server = Server::start();
    let (ann, bo) = (server.user("ann", "PROVIDER"), server.user("bo", "PROVIDER"));
    ann.create(json!({"id": "urn:1", "type": "T", "a": 1, "b": 1, "c": 1}));
    bo.create(json!({"id": "urn:2", "type": "T", "a": 1}));
    bo.grant(&ann.uuid, "write", json!({"id": "urn:2"}));
    ann.delete("entities").fails(400, "too wide");
    ann.delete("entities?type=T&drop=a&keep=b").is(400);
    ann.delete("entities?type=T&drop=a").is(204);
    ann.delete("entities?type=T&keep=b").is(204);
    let left = json!([{"id": "urn:1", "type": "T", "b": 1}, {"id": "urn:2", "type": "T", "a": 1}]);
    assert_eq!(ann.get("entities?type=T&format=keyValues").ok(), left);
    ann.delete("entities?type=T").is(204);
    assert_eq!(ann.find("type=T"), ["urn:2"]);
}

#[test]
fn a_writer_cannot_change_who_has_access_nor_schedule_a_deletion() {
    let (server, admin) = car();
    let writer = server.user("writer", "USER");
    admin.grant(&writer.uuid, "write", json!({"id": "urn:car"}));
    for change in
        [json!({"type": "Bus"}), json!({"scope": "/Mine"}), json!({"expiresAt": "2001-01-01T00:00:00Z"})]
    {
        writer.patch(CAR, change).fails(403, "`admin` right");
    }
    writer.delete(CAR).fails(403, "`admin` right");
    writer.put(CAR, json!({"type": "Car", "speed": 1})).is(204);
}

#[test]
fn what_has_expired_is_deleted() {
    let (_server, admin) = car();
    let (past, future) = ("2001-01-01T00:00:00Z", "2999-01-01T00:00:00Z");
    admin.create(json!({"id": "urn:brief", "type": "T", "expiresAt": past}));
    admin.patch(CAR, json!({"expiresAt": future, "driver": {"expiresAt": past}})).is(204);
    eventually("the entity expires", || admin.get("entities/urn:brief").status == 404);
    eventually("the attribute expires", || concise(&admin).get("driver").is_none());
    assert_eq!(concise(&admin)["expiresAt"], future);
}
