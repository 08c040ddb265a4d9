//! The avatar API in JSON, and its agreement with NGSI-LD.

use serde_json::{Value, json};

use crate::support::{Client, Server, avatar, update};

const ROOM: &str = "http://site.test/floor/room";

fn edges(client: &Client) -> Vec<Value> {
    let mut edges = client.get(&avatar(ROOM)).ok()["_outE"].as_array().unwrap().clone();
    edges
        .iter_mut()
        .for_each(|edge| edge.as_object_mut().unwrap().retain(|key, _| key != "_id" && key != "_targetUUID"));
    edges.sort_by_key(|edge| edge["_targetIRI"].to_string());
    edges
}

fn edge(target: &str) -> Value {
    json!({"_label": "http://site.test/has", "_targetIRI": target})
}

#[test]
fn an_entity_reads_as_an_avatar_and_survives_being_sent_back() {
    let server = Server::start();
    let owner = server.user("owner", "PROVIDER");
    let point = json!({"type": "Point", "coordinates": [1, 2]});
    owner.create(json!({
        "id": ROOM, "type": "Room", "scope": "/A", "area": {"value": 20, "unitCode": "MTK"}, "location": point, "_owner": "forged",
        "name": {"languageMap": {"en": "Hall"}}, "heat": [{"value": 1}, {"value": 2, "datasetId": "urn:b"}], "steps": {"valueList": [2, 1]},
        "next": {"object": ["urn:a", "urn:b"], "since": 2020}
    }));
    let (before, mut shown) = (owner.entity(ROOM), owner.get(&avatar(ROOM)).ok());
    owner.put(&update("replace", ROOM), shown.clone()).is(204);
    assert_eq!(owner.entity(ROOM), before);

    let fields = shown.as_object_mut().unwrap();
    assert!(
        fields.remove("_creationDate") == fields.remove("_last_updated") && fields.remove("_uuid").is_some()
    );
    assert_eq!(fields.remove("_outE").unwrap().as_array().unwrap().len(), 2);
    let vocabulary = "https://uri.etsi.org/ngsi-ld/default-context/";
    assert_eq!(
        shown,
        json!({
            "_iri": ROOM, "_domain": "http://site.test/floor/", "_classes": [format!("{vocabulary}Room")], "_labels": [], "_owner": owner.uuid,
            "_visibility": 255, "area": 20, "location": point, format!("{vocabulary}_owner"): "forged", "name": {"languageMap": {"en": "Hall"}},
            "heat": {"dataset": {"@none": 1, "urn:b": 2}}, "steps": [2, 1]
        })
    );
    assert_eq!(edges(&owner)[1], json!({"_label": "next", "_targetIRI": "urn:b", "since": 2020}));
    owner.put(&update("set", ROOM), json!({"area": 21})).is(204);
    assert_eq!(owner.entity(ROOM)["area"], json!({"type": "Property", "value": 21, "unitCode": "MTK"}));
}

#[test]
fn an_avatar_reads_as_an_entity() {
    let server = Server::start();
    let (admin, point) = (server.admin(), json!({"type": "Point", "coordinates": [1, 2]}));
    let room = json!({"_iri": ROOM, "http://www.opengis.net/gml/pos": point, "plan": {"value": 1}, "_outE": [edge("urn:a"), edge("urn:b")]});
    let reply = admin.post("/avatars/", room.clone()).is(201);
    assert_eq!((reply.header("Location"), &reply.json()["iri"]), (avatar(ROOM), &json!(ROOM)));
    assert_eq!(
        admin.entity(ROOM),
        json!({
            "id": ROOM, "type": "http://www.w3.org/2002/07/owl#Thing",
            "http://www.opengis.net/gml/pos": {"type": "GeoProperty", "value": point},
            "plan": {"type": "Property", "value": {"value": 1}},
            "http://site.test/has": {"type": "Relationship", "object": ["urn:a", "urn:b"]}
        })
    );
    assert_eq!(admin.get(&avatar(ROOM)).ok()["_classes"], json!([]));
    admin.post("/avatars", room).is(409);
    admin.delete(&avatar(ROOM)).is(204);
    assert!(!admin.get(&avatar(ROOM)).is(404).text.contains("site.test"));
}

#[test]
fn set_unset_and_replace_work_edge_by_edge() {
    let server = Server::start();
    let admin = server.admin();
    let with = |target: &str, name: &str, value: u32| json!({"_label": "http://site.test/has", "_targetIRI": target, name: value});
    admin.post("/avatars", json!({"_iri": ROOM, "_classes": ["urn:A"], "a": 1, "b": 1, "_outE": [edge("urn:1"), edge("urn:2")]})).is(201);
    admin.put(&update("set", ROOM), json!({"_classes": ["urn:B"], "a": 2, "_outE": [with("urn:2", "x", 1), edge("urn:1"), edge("urn:3")]})).is(204);
    assert_eq!(edges(&admin), [edge("urn:1"), with("urn:2", "x", 1), edge("urn:3")]);

    let stored = admin.get(&avatar(ROOM)).ok();
    let id_of = |target: &str| {
        stored["_outE"].as_array().unwrap().iter().find(|it| it["_targetIRI"] == target).unwrap()["_id"]
            .clone()
    };
    admin.put(&update("set", ROOM), json!({"_outE": [{"_id": id_of("urn:2"), "x": 2}]})).is(204);
    admin
        .put(
            &update("unset", ROOM),
            json!({"_classes": ["urn:A"], "b": null, "none": "", "_outE": [{"_id": id_of("urn:1")}]}),
        )
        .is(204);
    assert_eq!(edges(&admin), [with("urn:2", "x", 2), edge("urn:3")]);
    let stored = admin.get(&avatar(ROOM)).ok();
    assert_eq!((&stored["_classes"], &stored["a"], stored.get("b")), (&json!(["urn:B"]), &json!(2), None));

    admin.put(&update("replace", ROOM), json!({"c": 1, "_outE": [edge("urn:2")]})).is(204);
    assert_eq!(admin.values(ROOM), json!({"c": 1, "http://site.test/has": "urn:2"}));
}

#[test]
fn a_faulty_avatar_is_refused_with_the_field() {
    let server = Server::start();
    let admin = server.admin();
    admin.post("/avatars", json!({"_iri": ROOM, "a": 1, "_outE": [edge("urn:1")]})).is(201);
    for (avatar, fault) in [
        (json!({"_iri": "urn:other", "a": 1}), "_iri: names another avatar"),
        (json!({"_visibility": 1}), "_visibility: must be 0"),
        (json!({"_colour": 1}), "_colour: is not a field"),
        (json!({"a": null}), "a: null is not a value"),
        (json!({"type": "x"}), "is a member of the entity"),
        (json!({"http://site.test/has": 1}), "names edges of this avatar"),
        (json!({"_outE": [{"_label": "a", "_targetIRI": "urn:1"}]}), "is a property of this avatar"),
        (json!({"_outE": [edge("urn:2"), edge("urn:2")]}), "is given twice"),
        (json!({"_outE": [edge("no iri")]}), "_outE[0]._targetIRI"),
        (
            json!({"_outE": [{"_label": "b", "_targetIRI": "urn:1", "object": 1}]}),
            "cannot name an attribute of an edge",
        ),
    ] {
        admin.put(&update("set", ROOM), avatar).fails(400, fault);
    }
    admin.post("/avatars", json!({"a": 1})).fails(400, "_iri: is missing");
}

#[test]
fn batches_report_each_avatar_in_order() {
    let server = Server::start();
    let admin = server.admin();
    let created = admin
        .post("/batch/avatars", json!([{"_iri": "urn:1", "a": 1}, {"_iri": "urn:2", "a": 1}]))
        .is(201)
        .json();
    assert_eq!(
        (format!("/avatars/{}", created[1]["uuid"].as_str().unwrap()), &created[1]["iri"]),
        (avatar("urn:2"), &json!("urn:2"))
    );
    let set = admin
        .put(
            "/batch/avatars/update/set",
            json!([{"_iri": "urn:1", "b": 2}, {"_iri": "urn:3", "b": 2}, {"b": 2}]),
        )
        .is(207)
        .json();
    assert_eq!([0, 1, 2].map(|item| set[item]["error"]["status"].as_u64()), [None, Some(404), Some(400)]);
    admin.put("/batch/avatars/update/unset", json!([{"_iri": "urn:1", "a": "dummy"}])).is(200);
    admin.send("DELETE", "/batch/avatars", json!([created[1]["uuid"]]).to_string()).is(200);
    assert_eq!(
        (admin.found(json!({"query": {}})), admin.values("urn:1")),
        (vec!["urn:1".to_owned()], json!({"b": 2}))
    );
}

#[test]
fn labels_are_registered_attached_and_found() {
    let server = Server::start();
    let (provider, user) = (server.user("provider", "PROVIDER"), server.user("user", "USER"));
    let label = json!({"name": "listed", "description": "A Historic building", "type": "instance"});
    user.post("/labels", label.clone()).is(403);
    provider
        .post("/avatars", json!({"_iri": ROOM, "_labels": ["listed"]}))
        .fails(400, "_labels: \"listed\" is not registered");
    assert_eq!(user.get(&provider.post("/labels/", label.clone()).is(201).header("Location")).ok(), label);
    provider.post("/labels", label).is(409);
    provider.post("/labels", json!({"name": "_own"})).is(400);
    provider.post("/labels", json!({"name": "large"})).is(201);
    assert_eq!(
        [
            user.get("/labels?name=l").each("name").len(),
            user.get("/labels?keywords=none,historic").each("name").len()
        ],
        [2, 1]
    );

    provider.post("/avatars", json!({"_iri": ROOM, "_labels": ["listed"]})).is(201);
    provider.put(&update("set", ROOM), json!({"_labels": ["large"]})).is(204);
    assert_eq!(provider.found(json!({"query": {"$label": {"$contains_all": ["listed", "large"]}}})), [ROOM]);
    provider.put(&update("unset", ROOM), json!({"_labels": ["listed"]})).is(204);
    assert_eq!(provider.get(&avatar(ROOM)).ok()["_labels"], json!(["large"]));
    assert_eq!(provider.found(json!({"query": {"$label": "listed"}})), [""; 0]);
}

#[test]
fn an_avatar_write_keeps_what_only_ngsi_ld_shows() {
    let server = Server::start();
    let owner = server.admin();
    owner.create(json!({
        "id": "urn:car", "type": "Car", "heat": [{"value": 1}, {"value": 2, "datasetId": "urn:d"}],
        "fuel": {"value": 3, "datasetId": "urn:d"}, "doors": {"valueList": [1]}, "name": {"languageMap": {"en-GB": "van"}},
        "parkedAt": {"object": "urn:lot", "observedAt": "2024-01-01T00:00:00Z", "by": {"object": "urn:camera"}},
        "stops": {"objectList": ["urn:a", "urn:b", "urn:a"]}
    }));
    let (mut expected, mut read) = (owner.entity("urn:car"), owner.get(&avatar("urn:car")).ok());
    read["name"] = json!({"languageMap": {"en-gb": "van"}});
    read["_outE"].as_array_mut().unwrap().push(json!({"_label": "stops", "_targetIRI": "urn:c"}));
    owner.put(&update("replace", "urn:car"), read).is(204);
    owner.put(&update("set", "urn:car"), json!({"heat": 5, "fuel": 6, "doors": [7]})).is(204);
    expected["stops"]["objectList"].as_array_mut().unwrap().push(json!({"object": "urn:c"}));
    (expected["heat"][0]["value"], expected["fuel"]["value"], expected["doors"]["valueList"]) =
        (json!(5), json!(6), json!([7]));
    assert_eq!(owner.entity("urn:car"), expected);
}

#[test]
fn a_first_class_replaces_the_placeholder_and_a_doubtful_deletion_is_refused() {
    let server = Server::start();
    let owner = server.anonymous().header("Authorization", &server.admin().get("/auth").text);
    owner.post("/avatars", json!({"_iri": "urn:car"})).is(201);
    owner.put(&update("set", "urn:car"), json!({"_classes": ["Car"]})).is(204);
    owner.post("/avatars/delete?size=1", json!({"query": {}})).fails(400, "unknown parameter");
    owner
        .post("/avatars/delete", json!({"query": {"$classes": {"$inheritance": true}}}))
        .fails(400, "names no class");
    owner.post("/avatars/delete", json!({"query": {"_iri": "urn:other"}})).fails(400, "$iri");
    assert_eq!(owner.entity("urn:car")["type"], "Car");
}

#[test]
fn a_turtle_export_keeps_the_acl_and_the_group_for_those_who_may_see_them() {
    let server = Server::start();
    let (owner, user) = (server.user("owner", "PROVIDER"), server.user("user", "USER"));
    let (acl, group) = (owner.acl(json!([])), owner.group("crew", &[&user]));
    owner
        .post("/avatars", json!({"_iri": "urn:car", "_visibility": 0, "_acl": acl, "_group": group}))
        .is(201);
    let export =
        |client: &Client| client.header("Accept", "text/turtle").get(&avatar("urn:car")).is(200).text;
    let (whole, header) = (export(&owner), owner.get("/twins/urn:car/access").ok());
    assert!(!export(&user).contains(&acl));
    server.admin().delete("temporal/entities/urn:car").is(204);
    owner.header("Content-Type", "text/turtle").send("POST", "/avatars", whole).is(201);
    assert_eq!(owner.get("/twins/urn:car/access").ok(), header);
}

#[test]
fn an_expiry_that_would_not_be_kept_is_refused() {
    let server = Server::start();
    let avatar = json!({"_iri": "urn:brief"});
    server.admin().header("expire_after", "1").post("/avatars", avatar.clone()).fails(400, "expire_after");
    server
        .admin()
        .header("expire_date", "2030-01-01")
        .post("/batch/avatars", json!([avatar]))
        .fails(400, "expire_date");
    server.admin().get("entities/urn:brief").is(404);
}
