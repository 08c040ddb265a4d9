//! Users, roles, tenants, groups and access keys.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde_json::{Value, json};

use crate::support::{AUTHENTICATED, Client, PASSWORD, PUBLIC, Server};

fn part(key: &str, position: usize) -> Value {
    serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(key.split('.').nth(position).unwrap()).unwrap())
        .unwrap()
}

fn revocation_path(client: &Client) -> String {
    format!("/auth/ak/{}", client.get("/auth/me").ok()["key"]["jti"].as_str().unwrap())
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
fn wrong_passwords_are_throttled_and_then_even_the_right_one_waits() {
    let server = Server::start();
    let ann = server.user("ann", "USER");
    let key = ann.with_key(json!({}));
    let guesses = (0..15).map(|guess| ann.basic("ann", &format!("guess {guess}")).get("/auth").status);
    assert_eq!(guesses.take_while(|status| *status == 401).count(), 10);
    assert!(
        ann.get("/auth").fails(429, "too many failed").header("Retry-After").parse::<u32>().unwrap() <= 30
    );
    key.get("/auth/me").is(200);
    server.admin().get("/auth/me").is(200);
}

#[test]
fn the_default_role_policy_decides_who_creates_what() {
    let server = Server::start();
    let admin = server.admin();
    let entity = |id: &str| json!({"id": id, "type": "T"});
    server
        .user("user", "USER")
        .post("entities", entity("urn:north:1"))
        .fails(403, "none of your roles allows Create on AVATAR");
    let provider = admin.enrol(json!({"login": "provider", "roles": ["PROVIDER"], "domains": ["urn:north"]}));
    provider.create(entity("urn:north:1"));
    provider.post("entities", entity("urn:northern:1")).fails(403, "outside your domains");

    let supervisor = server.user("supervisor", "SUPERVISOR");
    provider.grant(&supervisor.uuid, "read", json!({"id": "urn:north:1"}));
    supervisor.get("entities/urn:north:1").is(404);
    let rules = supervisor.get("/accesscontrol/policies/default").ok()["rules"].clone();
    assert!(
        rules.as_array().unwrap().contains(
            &json!({"role": "USER", "resource": "AVATAR", "action": "Update", "condition": "owned"})
        )
    );
}

#[test]
fn nobody_makes_or_manages_a_user_who_holds_more() {
    let server = Server::start();
    let manager = server
        .admin()
        .enrol(json!({"login": "manager", "roles": ["SERVICE-ADMIN"], "domains": ["urn:north"]}));
    let create = |role: &str, domains: Value| {
        manager.post(
            "/users",
            json!({"login": "new", "password": PASSWORD, "roles": [role], "domains": domains}),
        )
    };
    for (role, domains) in [
        ("ADMIN", json!(["urn:north"])),
        ("SUPERVISOR", json!(["urn:north"])),
        ("USER", json!([])),
        ("USER", json!(["urn:south"])),
    ] {
        create(role, domains).is(403);
    }
    let new = create("PROVIDER", json!(["urn:north:dock"])).uuid();
    create("USER", json!(["urn:north"])).fails(409, "is taken");
    let outsider = server.user("outsider", "USER");
    assert_eq!(manager.get("/users").each("login"), ["manager", "new"]);
    manager.delete(&format!("/users/{}", outsider.uuid)).is(404);
    manager.delete(&format!("/users/{new}?heir={}", manager.uuid)).is(403);
    manager.delete(&format!("/users/{new}")).is(204);
    outsider.post("/users", json!({"login": "x", "password": PASSWORD})).is(403);
    let operator = server.admin().get("/auth/me").ok()["uuid"].as_str().unwrap().to_owned();
    server.user("second", "ADMIN").delete(&format!("/users/{operator}")).fails(403, "operator");
}

#[test]
fn faulty_users_are_refused_by_field() {
    let server = Server::start();
    for (user, fault) in [
        (json!({"login": "a:b", "password": PASSWORD}), "login:"),
        (json!({"login": "a", "password": "short"}), "password: must have at least 8"),
        (json!({"login": "a", "password": PASSWORD, "roles": ["BOSS"]}), "roles: \"BOSS\" is not a role"),
        (json!({"login": "a", "password": PASSWORD, "domain": []}), "unknown field `domain`"),
        (json!({"password": PASSWORD}), "missing field `login`"),
    ] {
        assert_eq!(
            server.admin().post("/users", user).fails(400, fault).header("Content-Type"),
            "application/problem+json"
        );
    }
}

#[test]
fn a_new_user_with_a_deleted_login_inherits_nothing() {
    let server = Server::start();
    let (ann, heir, admin) = (server.user("ann", "PROVIDER"), server.user("heir", "USER"), server.admin());
    let key = ann.with_key(json!({}));
    ann.create(json!({"id": "urn:hers", "type": "T"}));
    admin.create(json!({"id": "urn:shared", "type": "T"}));
    admin.grant(&ann.uuid, "read", json!({"id": "urn:shared"}));
    admin.grant(&admin.group("crew", &[&ann]), "read", json!({"types": "T"}));
    admin.delete(&format!("/users/{}?heir={}", ann.uuid, heir.uuid)).is(204);
    ann.get("/auth/me").is(401);

    assert_eq!(server.user("ann", "PROVIDER").find("type=T"), [""; 0]);
    key.get("/auth/me").is(401);
    assert_eq!(heir.find("type=T"), ["urn:hers"]);
}

#[test]
fn only_its_maker_or_an_admin_edits_a_group_and_leaving_it_acts_at_once() {
    let server = Server::start();
    let (maker, member, stranger) =
        (server.user("maker", "PROVIDER"), server.user("member", "USER"), server.user("stranger", "USER"));
    let group = maker.group("crew", &[&member]);
    let (path, users) =
        (format!("/securitygroup/{group}/users"), |client: &Client| json!({"users": [client.uuid]}));
    maker.create(json!({"id": "urn:1", "type": "T"}));
    maker.grant(&format!("urn:ngsi-ld:Group:{group}"), "read", json!({"id": "urn:1"}));
    let key = member.with_key(json!({}));
    key.get("entities/urn:1").is(200);
    member.post(&path, users(&stranger)).is(403);
    stranger.post(&path, users(&stranger)).is(404);
    maker.send("DELETE", &path, users(&member).to_string()).is(204);
    key.get("entities/urn:1").is(404);
    server.admin().delete(&format!("/securitygroup/{group}")).is(204);
    assert_eq!(maker.get("auth/permissions?action=read").each("action"), ["own"]);
}

#[test]
fn tenants_are_apart_and_a_guest_gets_only_what_is_public() {
    let server = Server::start();
    let (operator, abroad) = (server.admin().with_key(json!({})), json!({"name": "abroad"}));
    operator.post("/tenants", abroad.clone()).is(201);
    operator.post("/tenants", abroad).is(409);
    let foreign_admin = operator.tenant("abroad").enrol(json!({"login": "boss", "roles": ["ADMIN"]}));
    foreign_admin.post("/tenants", json!({"name": "mine"})).is(403);
    foreign_admin.create(json!({"id": "urn:1", "type": "Foreign"}));
    for (id, assignee) in [("urn:1", AUTHENTICATED), ("urn:2", PUBLIC), ("urn:3", &foreign_admin.uuid)] {
        operator.create(json!({"id": id, "type": "Home"}));
        operator.grant(assignee, "read", json!({"id": id}));
    }
    assert_eq!(foreign_admin.get("types").ok()["typeList"], json!(["Foreign"]));

    let operator_abroad = operator.tenant("abroad").with_key(json!({}));
    for guest in [&foreign_admin, &foreign_admin.with_key(json!({})), &operator_abroad]
        .map(|client| client.tenant("default"))
    {
        assert_eq!(guest.find("type=*"), ["urn:2"]);
        guest.post("entities", json!({"id": "urn:4", "type": "T"})).is(403);
        guest.get("auth/subjects/users").is(403);
        guest.get("/auth").is(403);
    }
}

#[test]
fn anonymous_callers_can_only_read_what_is_public() {
    let server = Server::with(&["--allow-anonymous"]);
    let (admin, anonymous) = (server.admin(), server.anonymous());
    for (id, assignee) in [("urn:1", AUTHENTICATED), ("urn:2", PUBLIC)] {
        admin.create(json!({"id": id, "type": "T"}));
        admin.grant(assignee, "read", json!({"id": id}));
    }
    assert_eq!(
        anonymous
            .post("entityOperations/query", json!({"type": "Query", "entities": [{"type": "T"}]}))
            .each("id"),
        ["urn:2"]
    );
    anonymous.get("entities/urn:1").is(404);
    anonymous.patch("entities/urn:2", json!({"a": 1})).is(401);
    for path in ["/auth", "/auth/me", "/users", "auth/permissions/assigned"] {
        anonymous.get(path).is(401);
    }
    anonymous.bearer("wrong").get("entities/urn:2").is(401);
}
