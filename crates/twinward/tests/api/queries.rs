//! Listings: filters, order, paging, joins and discovery.

use serde_json::json;

use crate::random::random_entity;
use crate::support::{Client, Server, blur, encode};

fn town() -> (Server, Client) {
    let server = Server::start();
    let owner = server.user("owner", "PROVIDER");
    let at = |longitude: f64| json!({"type": "Point", "coordinates": [longitude, 0]});
    let entities = json!([
        {"id": "urn:car:1", "type": ["Car", "Electric"], "scope": "/North/Dock", "speed": 30, "location": at(0.001), "home": {"object": "urn:garage"}},
        {"id": "urn:car:2", "type": "Car", "scope": ["/South", "/North"], "speed": 90, "location": at(0.1), "home": {"object": "urn:nowhere"}},
        {"id": "urn:bus:1", "type": "Bus", "speed": 50, "location": at(0.01)},
        {"id": "urn:garage", "type": "Garage", "floors": 2, "holds": {"object": ["urn:car:1", "urn:bus:1"]}}
    ]);
    owner.post("entityOperations/create", entities).is(201);
    (server, owner)
}

#[test]
fn filters_combine() {
    let (_server, owner) = town();
    for (query, expected) in [
        ("type=Car,Bus", vec!["urn:car:1", "urn:car:2", "urn:bus:1"]),
        ("type=(Car;Electric)|Garage", vec!["urn:car:1", "urn:garage"]),
        ("type=*&id=urn:garage,urn:none,urn:bus:1", vec!["urn:bus:1", "urn:garage"]),
        ("local=true&idPattern=:2$", vec!["urn:car:2"]),
        ("attrs=floors,none", vec!["urn:garage"]),
        ("q=speed>=50;speed!=90", vec!["urn:bus:1"]),
        ("q=home{floors}==2", vec!["urn:car:1"]),
        ("type=*&scopeQ=/North/+", vec!["urn:car:1"]),
        ("type=*&scopeQ=/North/%23;/South", vec!["urn:car:2"]),
        ("type=*&scopeQ=/%23", vec!["urn:car:1", "urn:car:2"]),
        ("georel=near;maxDistance==2000&geometry=Point&coordinates=[0,0]", vec!["urn:car:1", "urn:bus:1"]),
        (
            "type=Car&georel=within&geometry=Polygon&coordinates=[[[0.05,-1],[1,-1],[1,1],[0.05,1],[0.05,-1]]]",
            vec!["urn:car:2"],
        ),
        ("type=*&orderBy=speed;desc", vec!["urn:car:2", "urn:bus:1", "urn:car:1", "urn:garage"]),
        ("type=*&orderBy=id&limit=2&offset=1", vec!["urn:car:1", "urn:car:2"]),
        ("q=speed&orderBy=location;dist-asc&orderFrom=[0.02,0]", vec!["urn:bus:1", "urn:car:1", "urn:car:2"]),
        ("type=None", vec![]),
    ] {
        assert_eq!(owner.find(query), expected, "{query}");
    }
}

#[test]
fn faulty_queries_name_the_parameter() {
    let (_server, owner) = town();
    for (query, fault) in [
        ("id=urn:car:1", "too wide"),
        ("type=Car&id=car", "id: \"car\" is not a URI"),
        ("type=(Car", "type: expected `)`"),
        ("q=speed=1", "q: expected one of"),
        ("type=Car&idPattern=(", "idPattern: \"(\" is not a regular expression"),
        ("georel=within", "go together"),
        ("georel=near&geometry=Point&coordinates=[0,0]", "georel: \"near\" is not one of"),
        ("type=Car&limit=-1", "limit:"),
        ("type=Car&limit=0", "only with count"),
        ("type=Car&type=Bus", "type: is given more than once"),
        ("type=Car&orderBy=speed;up", "orderBy:"),
    ] {
        owner.get(&format!("entities?{query}")).fails(400, fault);
    }
}

#[test]
fn a_query_by_post_means_the_same() {
    let (_server, owner) = town();
    let query = json!({
        "type": "Query", "entities": [{"type": "Car", "idPattern": "1$"}, {"type": "Bus", "id": "urn:bus:1"}],
        "q": "speed>0", "attrs": ["speed"], "ordering": {"orderBy": ["speed;desc"]},
        "geoQ": {"georel": "near;maxDistance==50000", "geometry": "Point", "coordinates": [0, 0]}
    });
    let reply = owner.post("entityOperations/query?limit=1&count=true&format=keyValues", query);
    assert_eq!(
        (reply.json(), reply.header("NGSILD-Results-Count")),
        (json!([{"id": "urn:bus:1", "type": "Bus", "speed": 50}]), "2".into())
    );
    owner.post("entityOperations/query", json!({"type": "Query"})).fails(400, "too wide");
    owner
        .post("entityOperations/query", json!({"type": "Query", "entities": [{"typo": 1}]}))
        .fails(400, "entities[0].typo");
}

#[test]
fn pages_link_to_their_neighbours() {
    let (_server, owner) = town();
    let reply = owner.get("entities?offset=1&q=speed>1&limit=1&count=true");
    assert_eq!(reply.header("NGSILD-Results-Count"), "3");
    for (offset, relation) in [(0, "prev"), (2, "next")] {
        let link = format!(
            r#"</ngsi-ld/v1/entities?q=speed%3E1&count=true&limit=1&offset={offset}>;rel="{relation}";type="application/json""#
        );
        assert!(reply.header("Link").contains(&link), "{}", reply.header("Link"));
    }
    assert!(!owner.get("entities?q=speed&limit=1&offset=2").header("Link").contains("next"));
    assert_eq!(owner.get("entities?type=Car&limit=0&count=true").header("NGSILD-Results-Count"), "2");
    assert_eq!(owner.find(&format!("type=Car&offset={}", usize::MAX)), [""; 0]);
}

#[test]
fn joins_follow_links_but_not_cycles_or_dangling_ones() {
    let (_server, owner) = town();
    let inline =
        owner.get("entities/urn:car:1?join=inline&joinLevel=3&format=keyValues&pick=home{holds{speed}}").ok();
    assert_eq!(inline, json!({"home": {"holds": ["urn:car:1", {"speed": 50}]}}));
    assert_eq!(owner.get("entities/urn:car:1?join=inline").ok()["home"]["entity"]["floors"]["value"], 2);
    assert_eq!(
        owner.get("entities/urn:car:2?join=inline").ok()["home"],
        json!({"type": "Relationship", "object": "urn:nowhere"})
    );
    assert_eq!(
        owner.get("entities/urn:car:1?join=flat&joinLevel=5").each("id"),
        ["urn:car:1", "urn:garage", "urn:bus:1"]
    );
    assert_eq!(owner.find("type=Car&join=flat"), ["urn:car:1", "urn:car:2", "urn:garage"]);
}

#[test]
fn joins_and_linked_filters_stop_at_what_the_caller_may_not_read() {
    let (server, owner) = town();
    let reader = server.user("reader", "USER");
    owner.grant(&reader.uuid, "read", json!({"id": "urn:car:1"}));
    assert_eq!(
        reader.get("entities/urn:car:1?join=inline").ok()["home"],
        json!({"type": "Relationship", "object": "urn:garage"})
    );
    assert_eq!(reader.find("type=Car&join=flat"), ["urn:car:1"]);
    assert_eq!(reader.find("q=home{floors}"), [""; 0]);
}

#[test]
fn discovery_counts_only_what_the_caller_may_find() {
    let (server, owner) = town();
    let reader = server.user("reader", "USER");
    owner.grant(&reader.uuid, "read", json!({"id": "urn:car:2"}));
    assert_eq!(owner.get("types").ok()["typeList"], json!(["Bus", "Car", "Electric", "Garage"]));
    assert_eq!(owner.get("types/Car").ok()["entityCount"], 2);
    assert_eq!(owner.get("attributes/speed").ok()["typeNames"], json!(["Bus", "Car", "Electric"]));

    let car = "https://uri.etsi.org/ngsi-ld/default-context/Car";
    let names = json!(["home", "speed", "location"]);
    assert_eq!(
        reader.get("types?details=true").ok(),
        json!([{"id": car, "type": "EntityType", "typeName": "Car", "attributeNames": names}])
    );
    assert_eq!(reader.get("attributes").ok()["attributeList"], names);
    assert_eq!(reader.get("attributes?details=true").each("attributeName"), ["home", "speed", "location"]);
    let speed = reader.get("attributes/speed").ok();
    assert_eq!((&speed["attributeCount"], &speed["attributeTypes"]), (&json!(1), &json!(["Property"])));
    reader.get("types/Garage").is(404);
    reader.get("attributes/floors").is(404);
}

#[test]
fn edge_cases_of_patterns_projections_and_ids() {
    let server = Server::start();
    let admin = server.admin();
    admin.create(json!({"id": "urn:1", "type": "T", "a": 1, "b": 2}));
    admin.create(json!({"id": "urn:2", "type": "T", "b": 2}));
    admin.get("entities?type=T&idPattern=urn**").fails(400, "a repetition follows another");
    assert_eq!(admin.find("type=T&idPattern=(n*)*:.*?1"), ["urn:1"]);
    assert_eq!(admin.get("entities?type=T&pick=a&format=keyValues").ok(), json!([{"a": 1}]));
    admin.put("entities/", json!({"type": "T"})).fails(400, "id: is missing");
    admin.delete("entities?id=urn:1").fails(400, "too wide");
    admin.delete("entities?id=urn:1&keep=a").is(204);
    assert_eq!(admin.find("q=b"), ["urn:2"]);
}

/// `q;v` means the same as `q`, but is not answered from the copies that the server keeps of numbers.
#[test]
fn comparing_numbers_finds_the_same_pages_as_reading_each_twin_whatever_is_written_or_masked() {
    let server = Server::start();
    let (mut rng, admin, user) = (fastrand::Rng::with_seed(3), server.admin(), server.user("user", "USER"));
    admin.grant(&user.uuid, "read", json!({"scopes": "/#"}));
    let statements = json!([{"condition": {}, "rules": [blur(".v", json!({"step": 2}))]}]);
    admin.post("/acl", json!({"target": {"scopes": "/N/X"}, "statements": statements})).is(201);
    admin.create(json!({"id": "urn:odd", "type": "A", "scope": "/S", "v": 9_007_199_254_740_993_u64}));
    admin.create(json!({"id": "urn:two", "type": "A", "scope": "/S", "v": [{"value": -3}, {"value": 3, "datasetId": "urn:d"}]}));
    let mut found = 0;
    for _ in 0..4 {
        let entities = (0..150).map(|number| random_entity(&mut rng, number)).collect();
        assert!(admin.post("entityOperations/upsert", entities).status < 205);
        for q in [
            "v>0",
            "v<0",
            "v<=-0.0",
            "v>=0.5",
            "v!=1",
            "v==-1..1",
            "v==0,2,\"b\"",
            "(v<-1|v>=2)",
            "v>9007199254740992",
        ] {
            for paging in ["count=true", "limit=3", "limit=2&offset=5"] {
                for caller in [&admin, &user] {
                    let [compared, read] = [q.to_owned(), format!("{q};v")].map(|q| {
                        let page = caller.get(&format!("entities?type=A&q={}&{paging}", encode(&q)));
                        (
                            page.header("NGSILD-Results-Count"),
                            page.header("Link").contains("next"),
                            page.each("id"),
                        )
                    });
                    assert_eq!(compared, read, "{q} with {paging}");
                    found += read.2.len();
                }
            }
        }
    }
    assert!(found > 500, "{found} matches prove too little");
    assert_eq!(user.find("q=v%3E9007199254740992"), ["urn:odd"]);
}
