//! Thing'in's find language.

use serde_json::{Value, json};

use crate::support::{Client, Server, encode, rule};

fn point(longitude: f64) -> Value {
    json!({"type": "Point", "coordinates": [longitude, 0]})
}

fn area() -> Value {
    json!({"type": "Polygon", "coordinates": [[[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]]})
}

/// Two floors, three rooms and two lamps, all visible.
fn site() -> (Server, Client) {
    let server = Server::start();
    let owner = server.user("owner", "PROVIDER");
    let ontology = "@prefix s: <http://www.w3.org/2000/01/rdf-schema#> . <urn:Lab> s:subClassOf <urn:Room> . <urn:Room> s:subClassOf <urn:Space> .";
    server.admin().header("Content-Type", "text/turtle").send("POST", "/ontologies", ontology).is(201);
    let has = |targets: &[&str]| {
        targets.iter().map(|target| json!({"_label": "has", "_targetIRI": target})).collect::<Value>()
    };
    let mut avatars = json!([
        {"_iri": "urn:floor:1", "_classes": ["urn:Floor"], "level": 1, "area": area(), "_outE": has(&["urn:room:a", "urn:room:b"])},
        {"_iri": "urn:floor:2", "_classes": ["urn:Floor"], "level": 2, "_outE": has(&["urn:room:c"])},
        {"_iri": "urn:room:a", "_classes": ["urn:Room"], "size": 10, "name": "Hall", "pos": point(0.0), "_outE": has(&["urn:lamp:1"])},
        {"_iri": "urn:room:b", "_classes": ["urn:Lab", "urn:Clean"], "size": 20, "pos": point(0.001)},
        {"_iri": "urn:room:c", "_classes": ["urn:Room"], "size": 30, "pos": point(5.0), "_outE": has(&["urn:lamp:2"])},
        {"_iri": "urn:lamp:1", "on": true},
        {"_iri": "urn:lamp:2", "on": false}
    ]);
    avatars.as_array_mut().unwrap().iter_mut().for_each(|avatar| avatar["_visibility"] = json!(0));
    owner.post("/batch/avatars", avatars).is(201);
    (server, owner)
}

fn short(iris: Vec<String>) -> String {
    iris.iter().map(|iri| iri.trim_start_matches("urn:")).collect::<Vec<_>>().join(" ")
}

#[test]
fn the_filters_of_one_block() {
    let (_server, owner) = site();
    for (block, expected) in [
        (json!({"$iri": {"$in": ["urn:lamp:2", "urn:none"]}}), "lamp:2"),
        (json!({"$uuid": twinward_model::Iri::uuid_of("urn:lamp:1")}), "lamp:1"),
        (
            json!({"$domain": "urn:floor", "$owner": owner.uuid, "$lastUpdated": {"$gt": 0}}),
            "floor:1 floor:2",
        ),
        (json!({"$classes": "urn:Room"}), "room:a room:c"),
        (json!({"$class": {"$contains": "urn:Space", "$inheritance": true}}), "room:a room:b room:c"),
        (json!({"$classes": {"$contains_all": ["urn:Room", "urn:Clean"], "$inheritance": true}}), "room:b"),
        (json!({"$classes": {"$any_in": ["urn:Floor", "urn:Lab"]}}), "floor:1 floor:2 room:b"),
        (json!({"$classes": {"$all_in": ["urn:Room", "urn:Lab"]}}), "room:a room:c"),
        (json!({"size": {"$gt": 10, "$lte": 30, "$ne": 20}}), "room:c"),
        (json!({"on": false}), "lamp:2"),
        (json!({"name": {"$like": "H%"}, "size": {"$in": [10, 20]}}), "room:a"),
        (json!({"size": {"$exists": true}, "name": {"$exists": false}}), "room:b room:c"),
        (json!({"pos": {"$geoWithin": {"$geometry": area()}}}), "room:a room:b"),
        (json!({"pos": {"$nearSphere": {"$geometry": point(0.0015), "$maxDistance": 100}}}), "room:b"),
    ] {
        assert_eq!(short(owner.found(json!({"query": block, "view": {}}))), expected, "{block}");
    }
}

fn lit_floors(returned: Value) -> Value {
    json!({"return": returned, "query": [
        {"$alias": "floor", "$classes": "urn:Floor", "->has": "room"},
        {"$alias": "room"},
        {"$alias": "lamp", "on": true, "<-has": {"$alias": "room"}}
    ]})
}

#[test]
fn edges_and_geometry_tie_blocks_together() {
    let (_server, owner) = site();
    let by_place = |filter: Value| json!({"return": "b", "query": [{"$alias": "a", "$iri": {"$in": ["urn:floor:1", "urn:room:a"]}}, {"$alias": "b", "pos": filter}]});
    for (query, expected) in [
        (lit_floors(json!("floor")), "floor:1"),
        (lit_floors(json!(["room", "lamp"])), "room:a lamp:1"),
        (by_place(json!({"$geoWithin": {"$alias": "a"}})), "room:a room:b"),
        (by_place(json!({"$distance": {"$alias": "a", "$gt": 1000}})), "room:c"),
    ] {
        assert_eq!(short(owner.found(query.clone())), expected, "{query}");
    }
}

#[test]
fn a_hidden_relation_or_twin_can_be_neither_traversed_nor_tested() {
    let (server, owner) = site();
    let user = server.user("user", "USER");
    let finds = || {
        (
            user.found(lit_floors(json!("floor"))).len(),
            user.found(json!({"query": {"has": "urn:lamp:1"}})).len(),
        )
    };
    assert_eq!(finds(), (1, 1));
    let acl = owner.acl(json!([{"condition": {}, "rules": [rule("Deny", "Read", "-has->")]}]));
    owner.set_access("urn:room:a", json!({"acl": acl})).is(204);
    assert_eq!(finds(), (0, 0));
    owner.set_access("urn:room:a", json!({"acl": null, "visibility": 255})).is(204);
    assert_eq!(finds(), (0, 0));
}

#[test]
fn paging_counting_and_deleting() {
    let (server, owner) = site();
    let (everything, rooms) = (json!({"query": {}}), json!({"query": {"$domain": "urn:room"}}));
    let (mut next, mut sizes) = (Some("/avatars/find/?size=3".to_owned()), Vec::new());
    while let Some(path) = next {
        let page = owner.post(&path, everything.clone()).ok();
        sizes.push(page["size"].clone());
        next = page["next"].as_str().map(|url| url.strip_prefix(&server.url).unwrap().to_owned());
    }
    assert_eq!(sizes, [3, 3, 1]);
    assert_eq!(owner.get(&format!("/avatars/find?q={}", encode(&rooms.to_string()))).ok()["total_items"], 3);
    assert_eq!(
        server.user("user", "USER").post("/avatars/delete", rooms.clone()).ok(),
        json!({"total_items": 0})
    );
    assert_eq!(owner.post("/avatars/delete", rooms).ok(), json!({"total_items": 3}));
    assert_eq!(owner.post("/avatars/count", everything).ok(), json!({"total_items": 4}));
}

#[test]
fn faults_name_their_place() {
    let (_server, owner) = site();
    for (query, fault) in [
        (json!({}), "query: is missing"),
        (json!({"query": [{}, {"size": {"$bigger": 1}}]}), "query[1].size.$bigger: is not an operator"),
        (json!({"query": {"$clusters": 1}}), "query[0].$clusters: is not one of"),
        (json!({"query": {"->has": "other"}}), "no block has the alias \"other\""),
        (json!({"query": {"$alias": "a", "->has": "a"}}), "form a cycle"),
        (json!({"query": {"pos": {"$distance": {"$geometry": point(0.0)}}}}), "needs a bound"),
        (json!({"query": {}, "return": "x"}), "return: no block"),
    ] {
        owner.post("/avatars/find", query).fails(400, fault);
    }
}
