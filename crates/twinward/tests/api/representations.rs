//! The forms in which an entity is read.

use serde_json::{Value, json};

use crate::support::{Client, Server};

fn point() -> Value {
    json!({"type": "Point", "coordinates": [2.35, 48.85, 30]})
}

fn normalized() -> Value {
    json!({
        "id": "urn:all", "type": "Sample", "scope": ["/A", "/B"],
        "plain": {"type": "Property", "value": "<b>\"x\"</b>\u{0}"},
        "tricky": {"type": "Property", "value": {"value": 1}},
        "fakePlace": {"type": "Property", "value": point()},
        "speed": [
            {"type": "Property", "value": 1.0, "observedAt": "2024-01-01T00:00:00.500Z", "unitCode": "KMH", "valueType": "Double",
             "source": {"type": "Relationship", "object": "urn:radar"}},
            {"type": "Property", "value": 2, "datasetId": "urn:gps"}
        ],
        "location": {"type": "GeoProperty", "value": point()},
        "owner": {"type": "Relationship", "object": ["urn:a"], "objectType": "Person"},
        "label": {"type": "LanguageProperty", "languageMap": {"en-GB": "colour", "fr": ["couleur"]}},
        "use": {"type": "VocabProperty", "vocab": ["private", "urn:x"]},
        "raw": {"type": "JsonProperty", "json": {"id": 1, "type": null}},
        "steps": {"type": "ListProperty", "valueList": [3, 1, 3]},
        "stops": {"type": "ListRelationship", "objectList": [{"object": "urn:b"}, {"object": "urn:a"}]}
    })
}

fn sample() -> (Server, Client) {
    let server = Server::start();
    let admin = server.admin();
    admin.create(normalized());
    (server, admin)
}

#[test]
fn every_attribute_type_reads_back_equal_even_after_a_restart() {
    let (mut server, admin) = sample();
    assert_eq!(admin.entity("urn:all"), normalized());
    server.restart();
    assert_eq!(server.admin().entity("urn:all"), normalized());
}

#[test]
fn the_concise_form_is_lossless() {
    let (_server, admin) = sample();
    let concise = admin.get("entities/urn:all?options=concise").ok();
    assert_eq!((&concise["location"], &concise["steps"]), (&point(), &json!({"valueList": [3, 1, 3]})));
    admin.put("entities/urn:all", concise).is(204);
    assert_eq!(admin.entity("urn:all"), normalized());
    admin.put("entities/urn:all", admin.get("entities/urn:all?options=sysAttrs").ok()).is(204);
    assert_eq!(admin.entity("urn:all"), normalized());
}

#[test]
fn key_values_keep_only_the_content() {
    let (_server, admin) = sample();
    assert_eq!(
        admin
            .get("entities/urn:all?format=simplified&options=concise&omit=plain,tricky,fakePlace,scope")
            .ok(),
        json!({
            "id": "urn:all", "type": "Sample", "speed": {"dataset": {"@none": 1.0, "urn:gps": 2}}, "location": point(),
            "owner": ["urn:a"], "label": {"languageMap": {"en-GB": "colour", "fr": ["couleur"]}},
            "use": {"vocab": ["private", "urn:x"]}, "raw": {"json": {"id": 1, "type": null}},
            "steps": [3, 1, 3], "stops": ["urn:b", "urn:a"]
        })
    );
}

#[test]
fn projections_languages_and_datasets() {
    let (_server, admin) = sample();
    let get = |query: &str| admin.get(&format!("entities/urn:all?{query}"));
    assert_eq!(get("pick=steps&format=keyValues").ok(), json!({"steps": [3, 1, 3]}));
    assert_eq!(
        get("attrs=steps,none&format=keyValues").ok(),
        json!({"id": "urn:all", "type": "Sample", "scope": ["/A", "/B"], "steps": [3, 1, 3]})
    );
    assert_eq!(get("datasetId=urn:gps&omit=id,type,scope&format=keyValues").ok(), json!({"speed": 2}));
    assert_eq!(
        get("pick=label&lang=de,fr;q=0.2,en;q=0.5").ok(),
        json!({"label": {"type": "Property", "value": "colour", "lang": "en-GB"}})
    );
    assert_eq!(get("pick=label&lang=ja&format=keyValues").ok(), json!({"label": "colour"}));
    for (query, status) in [
        ("pick=none", 404),
        ("attrs=none", 404),
        ("type=Other", 404),
        ("attrs=id", 400),
        ("pick=a&omit=a", 400),
        ("pick=a&attrs=b", 400),
    ] {
        assert_eq!(get(query).status, status, "{query}");
    }
}

#[test]
fn geojson_features() {
    let (_server, admin) = sample();
    let geo = admin.header("Accept", "application/geo+json");
    let feature =
        geo.header("Prefer", "body=json").get("entities/urn:all?pick=id,type,steps&format=keyValues").ok();
    assert_eq!(
        feature,
        json!({"id": "urn:all", "type": "Feature", "geometry": point(), "properties": {"type": "Sample", "steps": [3, 1, 3]}})
    );
    let collection = geo.get("entities?type=Sample&geometryProperty=none").ok();
    assert_eq!(
        (&collection["type"], &collection["features"][0]["geometry"]),
        (&json!("FeatureCollection"), &Value::Null)
    );
    assert!(collection["@context"].is_string());
    geo.get("types").is(406);
}

#[test]
fn the_accept_header_chooses_where_the_context_goes() {
    let (_server, admin) = sample();
    for (accept, expected) in [
        ("*/*", "application/json"),
        ("application/ld+json, application/json", "application/json"),
        ("application/json;q=0.5, application/ld+json", "application/ld+json"),
        ("application/ld+json, */*", "application/ld+json"),
        ("text/html, application/*;q=0.1", "application/json"),
    ] {
        let reply = admin.header("Accept", accept).get("entities/urn:all").is(200);
        assert_eq!(reply.header("Content-Type"), expected, "{accept}");
        let is_linked = reply.header("Link").contains("ngsi-ld-core-context");
        assert_eq!(
            (is_linked, reply.json().get("@context").is_none()),
            (expected == "application/json", is_linked)
        );
    }
    admin.header("Accept", "text/html").get("entities/urn:all").is(406);
}

#[test]
fn a_page_has_the_bytes_of_its_entities_read_one_by_one() {
    let server = Server::start();
    let admin = server.admin();
    let entities = json!([
        {"id": "urn:1", "type": ["A", "B"], "scope": "/N", "a": "\"é\\\n", "b": {"object": "urn:2"}, "c": {"value": [1, {"x": 2}]}},
        {"id": "urn:2", "type": "A", "a": {"object": "urn:1"}, "b": {"value": 1, "unitCode": "CEL", "by": 2}, "location": {"type": "Point", "coordinates": [1, 2]}},
        {"id": "urn:3", "type": "A", "expiresAt": "2999-01-01T00:00:00Z", "b": [{"value": 1}, {"value": 2, "datasetId": "urn:d"}], "c": {"vocab": "B"}, "d": {"languageMap": {"en": "x"}}},
        {"id": "urn:4", "type": "A", "b": true},
    ]);
    admin.post("entityOperations/create", entities).is(201);
    for client in [admin.clone(), admin.header("Accept", "application/ld+json")] {
        for shape in ["", "lang=en", "pick=b", "pick=id", "omit=id,type", "datasetId=@none"] {
            let singly =
                [1, 2, 3, 4].map(|number| client.get(&format!("entities/urn:{number}?{shape}")).is(200).text);
            assert_eq!(
                client.get(&format!("entities?type=A&{shape}")).text,
                format!("[{}]", singly.join(","))
            );
        }
    }
}
