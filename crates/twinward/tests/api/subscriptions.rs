//! What a subscription says, what it reacts to, and what its messages look like.

use fastrand::Rng;
use serde_json::json;

use crate::random::{random_entity, random_filter};
use crate::support::{CORE_CONTEXT, Client, Receiver, Server, blur, eventually, update};

const CAR: &str = "entities/urn:car";

fn setting() -> (Server, Client, Receiver) {
    let server = Server::start();
    let owner = server.user("owner", "PROVIDER");
    (server, owner, Receiver::start())
}

#[test]
fn a_subscription_reads_back_as_written_and_a_patch_replaces_members() {
    let (_server, owner, receiver) = setting();
    let mut written = json!({
        "id": "urn:s", "type": "Subscription", "subscriptionName": "n", "description": "d",
        "entities": [{"type": "(A;B),C", "idPattern": "^urn"}, {"type": "D", "id": "urn:d"}],
        "watchedAttributes": ["speed"], "notificationTrigger": ["entityUpdated"], "q": "speed>1", "scopeQ": "/A/#",
        "geoQ": {"georel": "near;maxDistance==5", "geometry": "Point", "coordinates": [1, 2], "geoproperty": "home"},
        "datasetId": ["@none"], "lang": "fr", "throttling": 0.5, "expiresAt": "2999-01-01T00:00:00Z", "isActive": false, "status": "paused",
        "notification": {"pick": ["id", "owner{a,b}"], "format": "concise", "sysAttrs": true, "showChanges": true, "join": "inline", "joinLevel": 2,
            "endpoint": {"uri": receiver.url, "accept": "application/ld+json", "timeout": 5, "cooldown": 6, "receiverInfo": [{"key": "K", "value": "v"}]}}
    });
    owner.post("subscriptions", written.clone()).is(201);
    owner.post("subscriptions", written.clone()).is(409);
    assert_eq!(owner.get("subscriptions/urn:s").ok(), written);

    owner.patch("subscriptions/urn:s", json!({"q": "urn:ngsi-ld:null", "isActive": true})).is(204);
    owner.patch("subscriptions/urn:s", json!({"timeInterval": 5})).fails(400, "cannot be combined");
    owner.patch("subscriptions/urn:s", json!({"notification": null})).fails(400, "notification");
    written.as_object_mut().unwrap().shift_remove("q");
    (written["isActive"], written["status"]) = (json!(true), json!("active"));
    assert_eq!(owner.get("subscriptions").ok(), json!([written]));
    owner.delete("subscriptions/urn:s").is(204);
    owner.get("subscriptions/urn:s").is(404);
    owner.get("csourceSubscriptions").is(501);
}

#[test]
fn a_faulty_subscription_is_refused_with_its_cause() {
    let (server, owner, receiver) = setting();
    let header =
        |key, value| json!({"notification": {"endpoint": {"receiverInfo": [{"key": key, "value": value}]}}});
    for (members, cause) in [
        (json!({"entities": null}), "needs entities or watchedAttributes"),
        (json!({"watchedAttributes": []}), "watchedAttributes: the array is empty"),
        (json!({"q": "a>"}), "q: expected"),
        (json!({"wachedAttributes": ["a"]}), "is not a member"),
        (json!({"expiresAt": "2020-01-01T00:00:00Z"}), "in the past"),
        (json!({"throttling": 0}), "throttling"),
        (json!({"timeInterval": 1e300}), "timeInterval"),
        (json!({"notificationTrigger": ["moved"]}), "notificationTrigger"),
        (json!({"notification": {"format": "keyValues", "showChanges": true}}), "showChanges"),
        (json!({"notification": {"endpoint": {"timeout": 60_001}}}), "timeout"),
        (header("Host", "a"), "receiverInfo"),
        (header("A", "b\r\nC: d"), "receiverInfo"),
    ] {
        owner.try_subscribe(&receiver.url, members).fails(400, cause);
    }
    for (uri, cause) in
        [("ftp://127.0.0.1", "scheme"), ("mqtt://127.0.0.1/a/%23", "topic"), ("here", "cannot send")]
    {
        owner.try_subscribe(uri, json!({})).fails(400, cause);
    }
    server.user("watcher", "SUPERVISOR").try_subscribe(&receiver.url, json!({})).fails(403, "TRIGGER");
    assert_eq!(owner.get("subscriptions").ok(), json!([]));
}

#[test]
fn each_trigger_fires_on_its_own_changes_and_a_rewrite_on_none() {
    let (_server, owner, receiver) = setting();
    let gone = "urn:ngsi-ld:null";
    let expected = [
        ("entityCreated", json!([1])),
        ("attributeCreated", json!([1, 2])),
        ("attributeUpdated", json!([2])),
        ("attributeDeleted", json!([gone, null])),
        ("entityUpdated", json!([1, 2, 2, gone, null])),
        ("entityDeleted", json!([null])),
    ];
    for (trigger, _) in &expected {
        owner.subscribe(
            &receiver.at(trigger),
            json!({"notificationTrigger": [trigger], "notification": {"format": "keyValues"}}),
        );
    }
    owner.subscribe(
        &receiver.at("watching"),
        json!({"watchedAttributes": ["fuel"], "notification": {"attributes": ["speed"]}}),
    );
    owner.subscribe(
        &receiver.at("loss"),
        json!({"watchedAttributes": ["brand"], "notificationTrigger": ["attributeDeleted"]}),
    );
    owner.subscribe(&receiver.at("paused"), json!({"isActive": false}));
    owner.create(json!({"id": "urn:car", "type": "Car", "speed": 1, "brand": "Ami"}));
    for change in [json!({"speed": 2}), json!({"speed": 2}), json!({"fuel": 9}), json!({"speed": gone})] {
        owner.patch(CAR, change).is(204);
    }
    owner.delete(CAR).is(204);
    owner.settle();
    for (trigger, speeds) in expected {
        assert_eq!(receiver.got(trigger, "/data/0/speed"), speeds, "{trigger}");
    }
    assert_eq!(
        receiver.got("watching", "/data/0"),
        json!([{"id": "urn:car", "type": "Car", "speed": {"type": "Property", "value": 2}}])
    );
    assert!(receiver.got("entityDeleted", "/data/0/deletedAt")[0].is_string());
    assert_eq!(
        ["brand", "fuel"].map(|name| receiver.got("loss", &format!("/data/0/{name}/value"))),
        [json!([gone]), json!([null])]
    );
    assert_eq!(receiver.got("paused", ""), json!([]));
}

#[test]
fn a_message_has_the_form_and_the_headers_asked_for_and_no_credential() {
    let (server, _, receiver) = setting();
    server.admin().post("/tenants", json!({"name": "town"})).is(201);
    let owner = server.admin().tenant("town");
    owner.create(json!({"id": "urn:ann", "type": "Person", "age": 3}));
    owner.create(json!({"id": "urn:car", "type": "Car", "speed": 1, "driver": {"object": "urn:ann"}, "location": {"type": "Point", "coordinates": [1, 2]}}));
    let info = json!([{"key": "X-Token", "value": "mine"}]);
    let path = owner.subscribe(
        &receiver.at("changes"),
        json!({"notification": {"showChanges": true, "pick": ["speed"], "endpoint": {"receiverInfo": info}}}),
    );
    owner.subscribe(
        &receiver.at("joined"),
        json!({"notification": {"join": "flat", "endpoint": {"accept": "application/ld+json"}}}),
    );
    owner.subscribe(
        &receiver.at("geo"),
        json!({"notification": {"endpoint": {"accept": "application/geo+json"}}}),
    );
    owner.header("X-Writer", "secret").put(&update("set", "urn:car"), json!({"speed": 2})).is(204);
    owner.settle();

    let call = receiver.calls().into_iter().find(|call| call.path == "changes").unwrap();
    assert_eq!(call.body["data"], json!([{"speed": {"type": "Property", "value": 2, "previousValue": 1}}]));
    assert!(path.ends_with(call.body["subscriptionId"].as_str().unwrap()));
    assert_eq!(
        Vec::from_iter(call.headers.keys()),
        [
            "accept",
            "content-length",
            "content-type",
            "host",
            "link",
            "ngsild-tenant",
            "user-agent",
            "x-token"
        ]
    );
    assert_eq!((&*call.headers["ngsild-tenant"], &*call.headers["x-token"]), ("town", "mine"));
    assert_eq!(receiver.got("joined", "/data/1/age/value"), json!([3]));
    assert!(receiver.got("joined", "/data/1/@context")[0].is_string());
    assert_eq!(receiver.got("geo", "/data/features/0/geometry/coordinates"), json!([[1, 2]]));
    let deliveries = owner.deliveries(&path);
    assert_eq!((&deliveries["timesSent"], &deliveries["status"]), (&json!(1), &json!("ok")));
}

#[test]
fn an_inline_context_gets_a_url_and_keeps_its_meaning_after_a_restart() {
    let (mut server, owner, receiver) = setting();
    let context = json!([{"ex": "http://example.org/", "tempo": "ex:speed"}, CORE_CONTEXT]);
    let path = owner.json_ld().subscribe(&receiver.url, json!({"@context": context, "entities": [{"type": "ex:Car"}], "q": "tempo>5;ex:fuel", "notification": {"pick": ["tempo"]}}));
    let as_read = owner.get(&path).ok()["jsonldContext"].take();
    owner.patch(&path, json!({"jsonldContext": as_read})).is(204);
    server.restart();
    let owner = owner.at(&server);
    for speed in [5, 6] {
        owner.create(json!({"id": format!("urn:{speed}"), "type": "http://example.org/Car", "http://example.org/speed": speed, "http://example.org/fuel": 1}));
    }
    owner.settle();
    assert_eq!(receiver.got("", "/data"), json!([[{"tempo": {"type": "Property", "value": 6}}]]));
    let shown = owner.get(&path).ok();
    assert_eq!(shown["entities"], json!([{"type": "http://example.org/Car"}]));
    let url = shown["jsonldContext"].as_str().unwrap();
    assert!(receiver.calls()[0].headers["link"].starts_with(&format!("<{url}>")));
    let stored = format!("jsonldContexts/{}", url.rsplit('/').next().unwrap());
    assert_eq!(owner.get(&stored).ok(), json!({"@context": context}));
    owner.delete(&path).is(204);
    owner.get(&stored).is(404);
}

#[test]
fn throttling_sends_each_twin_once_and_an_interval_all_matches() {
    let (_server, owner, receiver) = setting();
    let path = owner.subscribe(
        &receiver.at("slow"),
        json!({"throttling": 3600, "notification": {"format": "keyValues", "omit": ["type"]}}),
    );
    owner.create(json!({"id": "urn:car", "type": "Car", "speed": 1}));
    owner.settle();
    owner.create(json!({"id": "urn:bus", "type": "Bus", "speed": 2}));
    (3..6).for_each(|speed| _ = owner.patch(CAR, json!({"speed": speed})).is(204));
    assert_eq!(owner.deliveries(&path)["backlog"], 4);
    owner.patch(&path, json!({"throttling": 0.001})).is(204);
    owner.settle();
    assert_eq!(
        receiver.got("slow", "/data"),
        json!([[{"id": "urn:car", "speed": 1}], [{"id": "urn:bus", "speed": 2}, {"id": "urn:car", "speed": 5}]])
    );

    let ticks = Receiver::start();
    for q in ["speed>9", "speed>2"] {
        owner.subscribe(&ticks.url, json!({"timeInterval": 1, "q": q, "notification": {"pick": ["id"]}}));
    }
    let calls = ticks.await_calls(2);
    assert!(calls.iter().all(|call| call.body["data"] == json!([{"id": "urn:car"}])), "{calls:?}");
    assert_ne!(calls[0].body["id"], calls[1].body["id"]);
}

#[test]
fn a_busy_twin_does_not_overflow_a_throttled_queue_and_its_changes_add_up() {
    let (server, receiver) = (Server::with(&["--backlog-limit", "8"]), Receiver::start());
    let (owner, gone) = (server.admin(), "urn:ngsi-ld:null");
    let path = owner.subscribe(&receiver.url, json!({"throttling": 3600, "notification": {"showChanges": true, "format": "concise", "omit": ["id", "type"]}}));
    owner.create(json!({"id": "urn:car", "type": "Car", "speed": 0, "fuel": 1}));
    owner.settle();
    for speed in 1..=20 {
        owner.patch(CAR, json!({"speed": speed, "fuel": gone})).is(204);
        eventually("the queue is thinned", || owner.deliveries(&path)["backlog"].as_u64() <= Some(4));
    }
    owner.patch(&path, json!({"throttling": 0.001})).is(204);
    owner.settle();
    assert_eq!(
        receiver.got("", "/data")[1],
        json!([{"speed": {"value": 20, "previousValue": 0}, "fuel": {"value": gone, "previousValue": 1}}])
    );
    assert_eq!(owner.deliveries(&path).get("timesDropped"), None);
}

/// **One answer**, and a check of the indexes that spare the writer most subscriptions.
#[test]
fn a_subscription_hears_of_exactly_the_twins_that_its_query_finds() {
    let (server, owner, receiver) = setting();
    let (mut rng, admin) = (Rng::with_seed(1), server.admin());
    let users = [
        owner.clone(),
        server.user("scoped", "USER"),
        server.user("crew", "USER"),
        server.user("none", "USER"),
        admin.clone(),
    ];
    admin.grant(&users[1].uuid, "read", json!({"scopes": "/N/#"}));
    admin.grant(&admin.group("crew", &[&users[2]]), "read", json!({"types": "A"}));
    let rules = json!([blur(".v", json!({"step": 2})), blur(".location", json!({"meters": 2000}))]);
    admin
        .post(
            "/acl",
            json!({"target": {"scopes": "/N/X"}, "statements": [{"condition": {}, "rules": rules}]}),
        )
        .is(201);
    let subscribe = |number: usize| {
        let (members, query) = random_filter(&mut rng);
        let user = &users[number % users.len()];
        user.subscribe(&receiver.at(&number.to_string()), members);
        (user, query)
    };
    let queries: Vec<_> = (0..300).map(subscribe).collect();
    owner
        .post("entityOperations/create", (0..40).map(|number| random_entity(&mut rng, number)).collect())
        .is(201);
    admin.settle();
    for (number, (user, query)) in queries.iter().enumerate() {
        assert_eq!(
            receiver.got(&number.to_string(), "/data/0/id"),
            json!(user.find(&format!("{query}&limit=99"))),
            "{number}: {query}"
        );
    }
    assert!(receiver.calls().len() > 500, "{} calls prove too little", receiver.calls().len());
}
