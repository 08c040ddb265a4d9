//! The tree of capabilities, their holders, and their tokens.
use jsonwebtoken::{EncodingKey, Header};
use serde_json::json;

use super::{SUBTREE, claims, open_server};
use crate::support::{Server, eventually, merged, now};

#[test]
fn a_child_lies_within_its_parent() {
    let server = Server::start();
    let (admin, ann) = (server.admin(), server.user("ann", "USER"));
    let scopes = ["self", "child", "descendant", SUBTREE];
    let table: [(&[&str], bool); 4] =
        [(&["self"], false), (&["child"], false), (&["child", "descendant"], true), (&scopes, true)];
    for (scope, (same, is_open_below)) in scopes.into_iter().zip(table) {
        let parent =
            admin.capability(json!({"obj": "/data/a", "get": scope, "delegate": true, "holder": ann.uuid}));
        let allows = |obj: &str, inner: &str| {
            ann.post("/capabilities", json!({"parent": parent, "obj": obj, "get": inner})).status == 201
        };
        for inner in scopes {
            let found = ["/data/a", "/data/a/b", "/data/ab", "/data"].map(|obj| allows(obj, inner));
            assert_eq!(found, [same.contains(&inner), is_open_below, false, false], "{scope} {inner}");
        }
    }

    let end = now() + 1000;
    let parent = admin.capability(json!({"obj": "/data/b", "get": SUBTREE, "put": SUBTREE, "delegate": true, "nva": end, "holder": ann.uuid}));
    let wider = [
        json!({"delete": "self"}),
        json!({"nva": end + 1}),
        json!({"aud": "lamp.local"}),
        json!({"delegate": "external"}),
    ];
    wider
        .into_iter()
        .for_each(|it| _ = ann.post("/capabilities", merged(it, json!({"parent": parent}))).is(403));
    let child = ann.capability(json!({"parent": parent, "get": "self"}));
    let shown = ann.get(&format!("/capabilities/{child}")).ok();
    assert_eq!((shown.get("put"), shown.get("delegate"), &shown["nva"]), (None, None, &json!(end)));
    ann.post("/capabilities", json!({"parent": child, "get": "self"})).fails(403, "may not be delegated");
    assert_eq!(claims(&ann.export(&child, "s"))["nva"], end);
    assert_eq!(
        ann.post("/capabilities/find", json!({"obj": "/data/b/c", "put": "self"})).each("cid"),
        [parent]
    );

    ann.post("/capabilities", json!({"parent": "admin-data", "get": "self"})).is(404);
    admin.post("/capabilities", json!({"parent": "root", "obj": "/data", "get": "self"})).is(403);
    admin
        .post("/capabilities", json!({"parent": "external", "obj": "/data", "get": "self"}))
        .fails(403, "needs an audience");
    admin.capability(json!({"parent": "external", "obj": "/data", "get": SUBTREE, "aud": "lamp.local", "holder": ann.uuid}));
    ann.get("/data/devices").is(401);
    for (bad, cause) in [
        (json!({"obj": "/data/r[1]"}), "plain names"),
        (json!({"obj": "/data/twins/urn:a/b/c"}), "attribute"),
        (json!({"obj": "/data", "get": "all"}), "get"),
        (json!({"obj": "/data", "cid": "x"}), "cid"),
    ] {
        admin.post("/capabilities", bad).fails(400, cause);
    }
}

#[test]
fn only_those_with_a_say_choose_a_holder_or_revoke() {
    let mut server = open_server();
    let (admin, ann, bo) = (server.admin(), server.user("ann", "USER"), server.user("bo", "USER"));
    let action = admin.action(json!({"name": "a", "url": "/action/b"}));
    let own = |holder: &str| json!({"obj": "/data/identities/ann", "get": SUBTREE, "holder": holder});
    ["users", "defaults", "actions", &action, "plugin:p"]
        .into_iter()
        .for_each(|it| _ = ann.post("/capabilities", own(it)).is(403));
    admin
        .post("/capabilities", json!({"obj": "/data/twins", "put": "child", "holder": "defaults"}))
        .fails(403, "only read");

    let cid = ann.capability(own("unused"));
    let path = format!("/capabilities/{cid}");
    bo.delete(&path).is(404);
    admin.put(&format!("{path}/holder"), json!({"holder": "users"})).is(204);
    bo.get("/data/identities/ann").is(200);
    server.anonymous().get("/data/identities/ann").is(401);
    bo.put(&format!("{path}/holder"), json!({"holder": bo.uuid})).is(403);
    bo.post(&format!("{path}/export"), json!({"subject": "s"})).is(403);
    bo.delete(&path).is(403);
    ann.with_key(json!({"scopes": ["AVATAR:*"]})).delete(&path).is(403);
    ann.delete(&path).is(204);

    bo.delete("/capabilities/default-sandbox").is(403);
    admin.delete("/capabilities/admin-data").is(403);
    admin.delete("/capabilities/default-sandbox").is(204);
    server.restart();
    server.anonymous().put_text("sandbox/a", "1").is(401);
    assert_eq!(server.admin().post("/tenant/check", json!({"fix": true})).ok(), json!([]));
    bo.at(&server).get("/data/sandbox").is(401);
}

#[test]
fn a_device_that_knows_its_key_gains_nothing_by_signing() {
    let server = Server::start();
    let admin = server.admin();
    let key = |subject: &str| {
        admin.post("/shared-keys", json!({"subject": subject})).is(201).json()["secret"]
            .as_str()
            .unwrap()
            .to_owned()
    };
    let (own, other) = (key("door"), key("safe"));
    admin.post("/shared-keys", json!({"subject": "door"})).is(409);
    let export =
        |name: &str| {
            claims(&admin.export(
                &admin.capability(json!({"obj": format!("/data/sensors/{name}"), "put": "self"})),
                name,
            ))
        };
    let (door, safe) = (export("door"), export("safe"));
    let signed = |claims| {
        admin.bearer(
            &jsonwebtoken::encode(
                &Header::default(),
                &claims,
                &EncodingKey::from_secret(own.as_bytes()).unwrap(),
            )
            .unwrap(),
        )
    };

    let boastful = signed(merged(door.clone(), json!({"obj": "/data", "get": SUBTREE, "put": SUBTREE})));
    boastful.put_text("sensors/door", "1").is(200);
    boastful.put_text("sensors/safe", "1").is(401);
    boastful.get("/data/sensors/door").is(401);
    for claim in [
        json!({"cid": safe["cid"]}),
        json!({"cid": "admin-data"}),
        json!({"sub": "safe"}),
        json!({"aud": "lamp.local"}),
        json!({"iss": "http://elsewhere.test/issuer"}),
        safe,
    ] {
        signed(merged(door.clone(), claim)).put_text("sensors/door", "2").fails(401, "did not issue");
    }

    let reads = [
        "/shared-keys",
        "/capabilities?limit=100",
        "/data?.VARIANT=raw",
        "/internal/accessControl/getKeyList",
    ]
    .map(|it| admin.get(it).is(200).text);
    admin.control("getSecretKeysForAudience?aud=door").is(401);
    for text in reads.into_iter().chain([server.stored_text(), server.log()]) {
        assert!(!text.contains(&own) && !text.contains(&other));
    }
    let ann = server.user("ann", "USER");
    ann.delete("/shared-keys?subject=door").is(404);
    ann.post("/shared-keys", json!({"audience": "lamp.local"})).is(403);
    ann.get(&format!("/capabilities/{}/token", door["cid"].as_str().unwrap())).is(404);

    admin.control("deleteSharedKey?sub=door").is(200);
    boastful.put_text("sensors/door", "3").is(401);
    assert_eq!(admin.control("tokensForSubject?sub=door").ok(), json!([]));
    assert_eq!(admin.control("getSubjectList").ok(), json!(["safe"]));
}

#[test]
fn what_has_expired_is_cleaned_up() {
    let server = Server::start();
    let admin = server.admin();
    let parent =
        admin.capability(json!({"obj": "/data/a", "get": "self", "delegate": true, "nva": now() + 3}));
    let child = admin.capability(json!({"parent": parent, "get": "self"}));
    eventually("both are gone", || {
        [&parent, &child].iter().all(|cid| admin.get(&format!("/capabilities/{cid}")).status == 404)
    });
}

#[test]
fn a_deleted_user_leaves_no_delegation_alive_and_no_device_out_of_reach() {
    let server = Server::start();
    let (admin, ann, leaver) = (server.admin(), server.user("ann", "USER"), server.user("leaver", "ADMIN"));
    let on_sandbox =
        |holder: &str| json!({"obj": "/data/sandbox", "get": "self", "delegate": true, "holder": holder});
    let delegated = ann.sensor(json!({"parent": admin.capability(on_sandbox(&ann.uuid)), "get": "self"}));
    let from_own = ann.sensor(json!({"obj": "/data/identities/ann", "get": "self"}));
    let outward =
        admin.capability(json!({"obj": "/api", "get": "self", "aud": "lamp.local", "holder": ann.uuid}));
    let door = leaver
        .post(
            "/devices",
            json!({"name": "door", "capabilities": {"in": {"obj": "/data/sandbox", "get": "self"}}}),
        )
        .is(201)
        .json();
    delegated.get("/data/sandbox").is(200);

    [&ann, &leaver].into_iter().for_each(|user| _ = admin.delete(&format!("/users/{}", user.uuid)).is(204));
    server.user("ann", "USER");
    delegated.get("/data/sandbox").is(401);
    from_own.get("/data/identities/ann").is(401);
    assert_eq!(admin.get(&format!("/capabilities/{outward}")).ok()["holder"], "admins");
    admin.bearer(door["capabilities"]["in"]["token"].as_str().unwrap()).get("/data/sandbox").is(200);
    assert_eq!(admin.control("consistency").text, "Nothing is wrong.\n");
}
