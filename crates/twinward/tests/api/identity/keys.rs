//! Access keys, and the keys that sign them.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::{Value, json};

use crate::support::{AUTHENTICATED, Client, PASSWORD, PUBLIC, Server, eventually, part, python};

fn revocation_path(client: &Client) -> String {
    format!("/auth/ak/{}", client.key_id())
}

#[test]
fn a_key_is_an_asymmetric_jwt_of_at_most_three_months() {
    let server = Server::start();
    let ann = server.user("Ann", "stellio-creator");
    let key = ann.basic("ANN", PASSWORD).get("/auth").is(200).text;
    let (header, claims) = (part(&key, 0), part(&key, 1));
    assert_eq!(
        (&header["alg"], &header["kid"]),
        (&json!("EdDSA"), &server.anonymous().get("/.well-known/jwks.json").ok()["keys"][0]["kid"])
    );
    assert_eq!(claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap(), 86_400);
    let me = ann.bearer(&key).get("/auth/me").ok();
    assert_eq!(
        (&me["uuid"], &me["roles"], &me["tenant"]),
        (&json!(ann.uuid), &json!(["PROVIDER"]), &json!("default"))
    );

    ann.post("/auth/ak", json!({"expiresIn": 90 * 86_400})).is(200);
    for seconds in [90 * 86_400 + 1, 0, i64::MAX] {
        ann.post("/auth/ak", json!({"expiresIn": seconds})).fails(400, "expiresIn");
    }
    let child = ann.bearer(&key).post("/auth/ak", json!({"expiresIn": 900_000})).is(200).text;
    assert_eq!(part(&child, 1)["exp"], claims["exp"]);
}

#[test]
fn only_keys_that_this_server_signed_are_accepted() {
    let (server, other) = (Server::start(), Server::start());
    let key = server.user("ann", "USER").get("/auth").is(200).text;
    let parts: Vec<_> = key.split('.').collect();
    let encode = |json: Value| BASE64_URL_SAFE_NO_PAD.encode(json.to_string());
    let mut claims = part(&key, 1);
    claims["limits"]["standing"]["roles"] = json!(["ADMIN"]);
    for forged in [
        format!("{}.{}.{}", parts[0], encode(claims), parts[2]),
        format!("{}.{}.", encode(json!({"alg": "none"})), parts[1]),
        format!("{}.{}.{}", encode(json!({"alg": "HS256"})), parts[1], parts[2]),
        other.admin().get("/auth").is(200).text,
        "nonsense".to_owned(),
    ] {
        server.anonymous().bearer(&forged).get("/auth/me").fails(401, "did not issue");
    }
}

#[test]
fn a_revocation_takes_descendants_along_and_survives_a_crash() {
    let mut server = Server::start();
    let (ann, bo) = (server.user("ann", "USER"), server.user("bo", "USER"));
    let (parent, sibling) = (ann.with_key(json!({})), ann.with_key(json!({})));
    let grandchild = parent.with_key(json!({})).with_key(json!({}));
    bo.delete(&revocation_path(&parent)).is(403);
    ann.delete("/auth/ak/made-up").is(404);
    ann.delete(&revocation_path(&parent)).is(204);
    grandchild.get("/auth/me").fails(401, "revoked");

    server.restart();
    assert_eq!(
        [&parent, &grandchild, &sibling].map(|key| key.at(&server).get("/auth/me").status),
        [401, 401, 200]
    );
    server.admin().delete(&format!("/users/{}/ak", ann.uuid)).is(204);
    assert_eq!([&sibling, &ann].map(|client| client.at(&server).get("/auth/me").status), [401, 200]);
}

#[test]
fn a_key_is_never_wider_than_what_minted_it() {
    let server = Server::start();
    let ann = server.user("ann", "PROVIDER");
    ann.create(json!({"id": "http://city.test/north/1", "type": "T"}));
    ann.create(json!({"id": "urn:south:1", "type": "T"}));
    ann.post("/auth/ak", json!({"scopes": ["ADMIN"]})).fails(403, "role that you do not hold");
    ann.post("/auth/ak", json!({"scopes": []})).fails(400, "scopes: is empty");
    ann.post("/auth/ak", json!({"scopes": "avatar:raed"})).fails(400, "AVATAR has no action \"raed\"");

    let narrow = ann.with_key(
        json!({"scopes": "avatar:read,avatar:find,user/accesskey:create", "domains": ["urn:south"]}),
    );
    narrow.post("/auth/ak", json!({"scopes": ["avatar:update"]})).is(403);
    narrow.post("/auth/ak", json!({"domains": ["/"]})).is(403);
    for key in [&narrow, &narrow.with_key(json!({}))] {
        assert_eq!(key.find("type=T"), ["urn:south:1"]);
        key.patch("entities/urn:south:1", json!({"a": 1})).fails(403, "AVATAR:Update");
        key.try_grant(PUBLIC, "read", json!({"id": "urn:south:1"})).is(403);
        key.post("/securitygroup", json!({})).is(403);
    }
    narrow.delete(&revocation_path(&narrow)).is(204);

    let blind = ann.with_key(json!({"scopes": "avatar:read,avatar:delete"}));
    for path in ["entities?type=T", "types", "auth/permissions?details=true"] {
        blind.get(path).fails(403, "AVATAR:Find");
    }
    blind.delete("entities?type=T").fails(403, "AVATAR:Find");
    let enroller = server.admin().with_key(json!({"scopes": "user:create"}));
    enroller.post("/users", json!({"login": "x", "password": PASSWORD})).fails(403, "cannot create users");

    let humble = server.admin().with_key(json!({"scopes": ["user"]}));
    assert_eq!(humble.find("type=T"), [""; 0]);
    humble.post("/tenants", json!({"name": "t"})).is(403);
    let local = server.admin().with_key(json!({"domains": ["urn:south"]}));
    local.post("/users", json!({"login": "x", "password": PASSWORD, "roles": ["ADMIN"]})).is(403);
    local.try_grant(AUTHENTICATED, "read", json!({"types": "T"})).is(403);
}

#[test]
fn what_is_not_an_access_key_is_not_taken_for_one() {
    let server = Server::start();
    let (admin, key) = (server.admin(), server.admin().get("/auth").text);
    let published = server.anonymous().get("/.well-known/jwks.json").ok()["keys"][0].take();
    let point = published["x"].as_str().unwrap();
    let by_hmac = |secret: &[u8], claims: &Value| {
        let header =
            Header { kid: published["kid"].as_str().map(Into::into), ..Header::new(Algorithm::HS256) };
        jsonwebtoken::encode(&header, claims, &EncodingKey::from_secret(secret).unwrap()).unwrap()
    };
    let invitation = admin.post("/invitations", json!({"email": "ann@town.test", "roles": ["ADMIN"]})).json();
    let capability =
        json!({"iss": "twinward", "sub": "sensor", "cid": "c1", "obj": "/data", "get": "descendant"});
    for token in [
        by_hmac(point.as_bytes(), &part(&key, 1)),
        by_hmac(&BASE64_URL_SAFE_NO_PAD.decode(point).unwrap(), &part(&key, 1)),
        by_hmac(b"a key that a device knows", &capability),
        invitation["token"].as_str().unwrap().to_owned(),
    ] {
        admin.bearer(&token).get("/auth/me").is(401);
        assert_eq!(admin.post("/auth/ak/introspect", json!({"token": token})).ok(), json!({"active": false}));
    }
    admin
        .post("/invitations/validate", json!({"invitation": key}))
        .fails(400, "not one that this server signed");
}

#[test]
fn introspection_and_the_revoked_list_tell_only_of_keys_that_the_caller_may_know_of() {
    let server = Server::start();
    let (ann, bo, admin) = (server.user("ann", "USER"), server.user("bo", "USER"), server.admin());
    let token = ann.get("/auth?scopes=avatar:read&domains=urn:north").is(200).text;
    let ask = |client: &Client| client.post("/auth/ak/introspect", json!({"token": token})).ok();
    let told = ask(&admin);
    assert_eq!(
        (&told["active"], &told["sub"], &told["scope"], &told["domains"]),
        (&json!(true), &json!(ann.uuid), &json!("USER AVATAR:Read"), &json!(["urn:north:"]))
    );
    let by_form = ann.header("Content-Type", "application/x-www-form-urlencoded");
    assert_eq!(by_form.send("POST", "/auth/ak/introspect", format!("token={token}")).ok(), told);
    assert_eq!(ask(&bo), json!({"active": false}));

    let jti = told["jti"].as_str().unwrap();
    ann.delete(&format!("/auth/ak/{jti}")).is(204);
    assert_eq!(ask(&admin), json!({"active": false}));
    assert_eq!(
        [&ann, &admin, &bo].map(|it| it.get("/auth/ak/revoked").each("jti")),
        [vec![jti], vec![jti], vec![]]
    );

    let brief = bo.get("/auth?expiresIn=1").is(200).text;
    bo.delete(&format!("/auth/ak/{}", part(&brief, 1)["jti"].as_str().unwrap())).is(204);
    eventually("it leaves the list", || bo.get("/auth/ak/revoked").each("jti").is_empty());
    bo.bearer(&brief).get("/auth/me").fails(401, "has expired");
}

#[test]
fn rotation_keeps_live_keys_and_withdrawing_a_signing_key_ends_all_that_came_of_it() {
    let mut server = Server::start();
    let ann = server.user("ann", "USER");
    let (old, old_id) =
        (ann.with_key(json!({})), server.admin().get("/auth/signing-keys").each("kid").remove(0));
    let subscription = old.subscribe("http://127.0.0.1:9/", json!({}));
    server.admin().delete(&format!("/auth/signing-keys/{old_id}")).fails(409, "rotate first");
    let new_id = server.admin().post("/auth/signing-keys", json!({})).is(201).json()["kid"].take();
    server.restart();

    let (ann, old) = (ann.at(&server), old.at(&server));
    let (child, new) = (old.with_key(json!({})), ann.get("/auth").is(200).text);
    let published = || ann.get("/.well-known/jwks.json").ok()["keys"].as_array().unwrap().len();
    assert_eq!((&part(&new, 0)["kid"], published()), (&new_id, 2));

    server.admin().delete(&format!("/auth/signing-keys/{old_id}")).is(204);
    assert_eq!([old, child, ann.bearer(&new)].map(|key| key.get("/auth/me").status), [401, 401, 200]);
    assert_eq!((&ann.get(&subscription).ok()["status"], published()), (&json!("expired"), 1));
}

#[test]
#[ignore = "needs PyJWT"]
fn another_library_verifies_keys_from_before_and_after_a_rotation() {
    let server = Server::start();
    let ann = server.user("ann", "USER");
    let before = ann.get("/auth").is(200).text;
    server.admin().post("/auth/signing-keys", json!({})).is(201);
    let after = ann.get("/auth").is(200).text;
    let spliced = format!("{}.{}", after.rsplit_once('.').unwrap().0, before.rsplit_once('.').unwrap().1);
    let verdicts = python("pyjwt", &[&server.url, &before, &after, &spliced]);
    assert_eq!(verdicts.lines().collect::<Vec<_>>(), [&ann.uuid, &ann.uuid, "InvalidSignatureError"]);
}

#[test]
fn a_key_too_long_to_be_accepted_is_not_minted() {
    let domains: Vec<_> = (0..64).map(|number| format!("urn:{number}:{}", "x".repeat(2000))).collect();
    Server::start()
        .admin()
        .post("/auth/ak", json!({"domains": domains}))
        .fails(400, "longer than 65536 bytes");
}
