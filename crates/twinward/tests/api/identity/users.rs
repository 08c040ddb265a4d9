//! Users: making, changing and removing them, their passwords, and the operators.

use serde_json::{Value, json};

use crate::support::{PASSWORD, Server, failure, twinward};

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

    let successor = server.user("ann", "PROVIDER");
    assert_eq!(successor.find("type=T"), [""; 0]);
    assert_ne!(successor.me(), ann.uuid, "an ACL's condition may still name the old id");
    key.get("/auth/me").is(401);
    assert_eq!(heir.find("type=T"), ["urn:hers"]);
}

#[test]
fn a_user_changes_their_own_names_but_not_what_they_hold() {
    let server = Server::start();
    let ann = server.admin().enrol(json!({"login": "ann", "domains": ["urn:north"], "familyName": "Old"}));
    let path = format!("/users/{}", ann.uuid);
    ann.patch(&path, json!({"givenName": "<b>Ann</b>", "familyName": null})).is(204);
    for wider in [json!({"roles": ["PROVIDER"]}), json!({"domains": []}), json!({"operator": true})] {
        ann.patch(&path, wider).is(403);
    }
    ann.patch(&path, json!({"givenName": "Lost", "email": "nowhere"})).fails(400, "email:");
    let shown = ann.get(&path).ok();
    assert_eq!(
        (&shown["givenName"], shown.get("familyName"), &shown["roles"]),
        (&json!("<b>Ann</b>"), None, &json!(["USER"]))
    );
}

#[test]
fn a_new_password_needs_the_old_one_or_the_operator_and_ends_the_keys() {
    let server = Server::start();
    let (ann, boss) = (server.user("ann", "USER"), server.user("boss", "ADMIN"));
    let (key, path) = (ann.with_key(json!({})), format!("/users/{}/password", ann.uuid));
    key.put(&path, json!({"password": "second password"})).fails(400, "currentPassword: is missing");
    key.put(&path, json!({"password": "second password", "currentPassword": "a guess"}))
        .fails(400, "is wrong");
    boss.put(&path, json!({"password": "second password"})).fails(403, "the user or the operator");

    key.put(&path, json!({"password": "second password", "currentPassword": PASSWORD, "keepKeys": true}))
        .is(204);
    let second = ann.basic("ann", "second password");
    assert_eq!([&ann, &second, &key].map(|it| it.get("/auth/me").status), [401, 200, 200]);
    server.admin().put(&path, json!({"password": PASSWORD})).is(204);
    assert_eq!([&ann, &second, &key].map(|it| it.get("/auth/me").status), [200, 401, 401]);
}

#[test]
fn a_disabled_user_is_shut_out_until_enabled() {
    let server = Server::start();
    let ann = server.user("ann", "USER");
    let (key, path) = (ann.with_key(json!({})), format!("/users/{}", ann.uuid));
    ann.patch(&path, json!({"disabled": true})).fails(403, "their own account");
    server.admin().patch(&path, json!({"disabled": true})).is(204);
    ann.get("/auth/me").fails(401, "disabled");
    key.get("/auth/me").fails(401, "disabled");
    ann.basic("ann", "a wrong guess").get("/auth/me").fails(401, "wrong login or password");
    server.admin().patch(&path, json!({"disabled": false})).is(204);
    key.get("/auth/me").is(200);
}

#[test]
fn the_last_operator_cannot_be_removed_or_locked_out() {
    let server = Server::start();
    let (first, second) = (server.admin(), server.user("second", "ADMIN"));
    let [own, other] = [first.me(), second.me()].map(|id| format!("/users/{id}"));
    for change in [json!({"operator": false}), json!({"disabled": true}), json!({"roles": ["USER"]})] {
        assert!(matches!(first.patch(&own, change.clone()).status, 400 | 403), "{change}");
        second.patch(&own, change).is(403);
    }
    first.delete(&own).fails(403, "last operator");

    let earlier_key = second.with_key(json!({}));
    first.patch(&other, json!({"operator": true})).is(204);
    earlier_key.get("/tenants").is(401);
    second.patch(&own, json!({"operator": false})).is(204);
    first.get("/tenants").is(403);
    second.patch(&other, json!({"operator": false})).fails(403, "last operator");
    second.delete(&own).is(204);
}

#[test]
fn whoever_holds_the_data_can_reset_a_password() {
    let mut server = Server::embedded();
    let (key, data) = (server.admin().with_key(json!({})), server.data());
    assert!(failure(&mut server.command("reset-password")).contains("must be stopped"));
    server.kill();
    let reset = || server.command("reset-password");
    assert!(failure(reset().arg("nobody")).contains("\"nobody\""));
    assert!(failure(reset().env("TWINWARD_NEW_PASSWORD", "short")).contains("at least 8"));
    assert!(
        failure(twinward().arg("reset-password").arg("--data").arg(data.join("typo")))
            .contains("no Twinward data")
    );
    let said = String::from_utf8(reset().output().unwrap().stdout).unwrap();
    server.restart();
    let renewed = server.anonymous().basic("admin", said.split_whitespace().last().unwrap());
    assert_eq!(
        [renewed, server.admin(), key.at(&server)].map(|it| it.get("/tenants").status),
        [200, 401, 401]
    );
}
