//! Signing in with the tokens of identity providers.

use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::json;

use crate::support::{Issuer, PASSWORD, Receiver, Server, Signer, encode, now, part};

#[test]
fn keycloak_claims_give_roles_groups_and_names_by_default() {
    let (server, issuer) = (Server::start(), Issuer::start());
    let admin = server.admin();
    issuer.register(&admin, json!({}));
    let [subject, group] = ["0768a6d5-d87b-4209-9a22-8c40a8961a79", "220fc854-3609-404b-bc77-f2dfe332b27b"];
    for (id, assignee) in [("urn:1", subject), ("urn:2", group), ("urn:3", "inspector"), ("urn:4", "other")] {
        admin.create(json!({"id": id, "type": "T"}));
        admin.grant(assignee, "read", json!({"id": id}));
    }
    let ann = admin.bearer(&issuer.token(json!({
        "sub": subject, "preferred_username": "ann", "given_name": "Ann", "family_name": "Lee",
        "realm_access": {"roles": ["stellio-creator", "inspector", "admin"]}, "groups_uuids": [group], "groups": ["/crew"],
    })));
    admin.role("inspector", &[]);
    assert_eq!(ann.get("/auth/me").ok()["roles"], json!(["PROVIDER"]));
    for client in [&ann, &ann.with_key(json!({}))] {
        assert_eq!(client.find("type=T"), ["urn:1", "urn:2", "urn:3"]);
    }
    let listed = admin.get("auth/subjects/users").ok()[1].take();
    assert_eq!(
        (&listed["username"]["value"], &listed["familyName"]["value"]),
        (&json!("ann"), &json!("Lee"))
    );
    assert_eq!(ann.get("auth/subjects/groups").ok()[0]["name"]["value"], "/crew");

    let service =
        admin.bearer(&issuer.token(json!({"sub": "s1", "client_id": "importer"}))).get("/auth/me").ok();
    assert_eq!(
        (&service["login"], &service["roles"], &service["groups"]),
        (&json!("importer"), &json!(["USER"]), &json!([]))
    );
}

#[test]
fn a_key_from_a_token_lasts_a_day_and_follows_what_the_provider_last_said() {
    let (server, issuer) = (Server::start(), Issuer::start());
    let provider =
        issuer.register(&server.admin(), json!({"roleClaims": ["https://town.test/claims.roles"]}));
    let token = |age: i64, role: &str| {
        let claims = json!({"iat": now() - age, "https://town.test/claims": {"roles": role}});
        server.anonymous().bearer(&issuer.token(claims))
    };
    let key = token(20, "ADMIN").get("/auth?expiresIn=1000000").is(200).text;
    assert_eq!(part(&key, 1)["exp"].as_i64().unwrap() - part(&key, 1)["iat"].as_i64().unwrap(), 86_400);
    let key = server.anonymous().bearer(&key);
    key.get("/users").is(200);
    key.get("/tenants").is(403);
    token(10, "USER").get("/users").is(403);
    token(30, "ADMIN").get("/auth/me").is(200);
    key.get("/users").is(403);

    server.admin().patch(&provider, json!({"enabled": false})).is(204);
    key.get("/auth/me").fails(401, "provider is disabled");
    token(0, "USER").get("/auth/me").fails(401, "provider is disabled");
}

#[test]
fn each_refusal_says_why_but_a_forger_learns_only_that_the_signature_is_wrong() {
    let (server, issuer) = (Server::start(), Issuer::start());
    issuer.register(&server.admin(), json!({}));
    let refused = |token: &str, cause| server.anonymous().bearer(token).get("/auth/me").fails(401, cause);
    for (claims, cause) in [
        (json!({"exp": now() - 90}), "has expired"),
        (json!({"exp": null}), "no expiry"),
        (json!({"iat": null}), "no time of issue"),
        (json!({"nbf": now() + 900}), "not valid yet"),
        (json!({"aud": ["account"]}), "wrong audience"),
        (json!({"aud": null}), "wrong audience"),
        (json!({"sub": ""}), "no subject"),
        (json!({"groups": [7]}), "is not a name"),
        (json!({"cnf": {"jkt": "thumbprint"}}), "bound to a key"),
    ] {
        refused(&issuer.token(claims.clone()), cause);
        let forger = Signer { id: issuer.signer.id.clone(), ..Signer::new() };
        refused(&forger.sign(&issuer.claims(claims)), "no key that the provider publishes");
    }
    refused(&issuer.token(json!({"iss": format!("{}/", issuer.url())})), "unknown issuer");

    let genuine = issuer.token(json!({"exp": now() - 10}));
    server.anonymous().bearer(&genuine).get("/auth/me").is(200);
    // The Base64 of {"alg":"none"}.
    refused(&format!("eyJhbGciOiJub25lIn0.{}.", genuine.split('.').nth(1).unwrap()), "not a signed JWT");
    let public_key = EncodingKey::from_secret(&issuer.signer.point).unwrap();
    let by_hmac =
        jsonwebtoken::encode(&Header::new(Algorithm::HS256), &issuer.claims(json!({})), &public_key);
    refused(&by_hmac.unwrap(), "algorithm is not one that its provider is registered with");
}

#[test]
fn an_issuer_counts_only_in_its_tenant_and_its_names_are_its_own() {
    let (server, [town, port, second]) = (Server::start(), [(); 3].map(|()| Issuer::start()));
    let admin = server.admin();
    admin.post("/tenants", json!({"name": "port"})).is(201);
    town.register(&admin, json!({}));
    second.register(&admin, json!({}));
    port.register(&admin, json!({"tenant": "port"}));
    let local_group = admin.group("crew", &[]);
    for (id, assignee) in [("urn:1", "crew"), ("urn:2", &local_group), ("urn:3", &admin.me())] {
        admin.create(json!({"id": id, "type": "T"}));
        admin.grant(assignee, "read", json!({"id": id}));
    }
    let claims = json!({"sub": admin.me(), "groups": ["crew", local_group]});
    let [of_town, of_port, of_second] =
        [&town, &port, &second].map(|it| admin.bearer(&it.token(claims.clone())));
    assert_eq!([&of_town, &of_second].map(|it| it.find("type=T")), [vec!["urn:1"], vec![]]);
    assert_ne!(of_town.me(), of_second.me());
    assert_eq!(of_port.get("/auth/me").ok()["tenant"], "port");
    of_port.tenant("default").get("/auth/me").fails(401, "unknown issuer");

    port.register(&admin, json!({}));
    of_port.get("/auth/me").fails(401, "serves several tenants");
    assert_ne!(of_port.tenant("default").me(), of_port.tenant("port").me());
}

#[test]
fn only_a_verified_email_links_and_only_where_the_operator_says_so() {
    let (server, issuer) = (Server::start(), Issuer::start());
    let (ann, provider) =
        (server.user("ann@town.test", "ADMIN"), issuer.register(&server.admin(), json!({})));
    let signed_in_as = |subject: &str, email: &str, is_verified: bool| {
        ann.bearer(&issuer.token(json!({"sub": subject, "email": email, "email_verified": is_verified}))).me()
    };
    assert_ne!(signed_in_as("1", "ann@town.test", true), ann.uuid);
    server.admin().patch(&provider, json!({"linkByEmail": true})).is(204);
    assert_ne!(signed_in_as("2", "ann@town.test", false), ann.uuid);
    assert_ne!(signed_in_as("3", "admin", true), server.admin().me());
    assert_eq!(signed_in_as("4", "Ann@town.test", true), ann.uuid);
    assert_ne!(signed_in_as("5", "ann@town.test", true), ann.uuid);

    // Whoever chose the password would otherwise get at all that the real user then does.
    let manager = server.user("manager", "SERVICE-ADMIN");
    let planted = manager.enrol(json!({"login": "boss@town.test"}));
    assert_ne!(signed_in_as("6", "boss@town.test", true), planted.uuid);
    let form = json!({"invitation": manager.invite(json!({"email": "cy@town.test"})), "password": PASSWORD});
    let invited = server.anonymous().post("/register", form).uuid();
    assert_ne!(signed_in_as("7", "cy@town.test", true), invited);
}

#[test]
fn keys_are_cached_and_a_provider_that_is_down_stops_nothing_else() {
    let (mut server, mut issuer, broken, silent) =
        (Server::start(), Issuer::start(), Issuer::start(), Issuer::start());
    [&issuer, &broken, &silent].into_iter().for_each(|it| _ = it.register(&server.admin(), json!({})));
    broken.site.answer(500);
    silent.site.answer(Receiver::SILENCE);
    server.restart();
    let status = |issuer: &Issuer| server.anonymous().bearer(&issuer.token(json!({}))).get("/auth/me").status;
    let waiting = server.anonymous().bearer(&silent.token(json!({})));
    std::thread::spawn(move || waiting.try_send("GET", "/auth/me", None).is_ok());
    server.anonymous().bearer(&broken.token(json!({}))).get("/auth/me").fails(503, "cannot be reached");
    assert!(server.log().contains("keys were not fetched"));

    assert_eq!([(); 5].map(|()| status(&issuer)), [200; 5]);
    assert_eq!(issuer.site.attempts().len(), 2, "the discovery document and the keys, once each");
    let before = server.anonymous().bearer(&issuer.token(json!({})));
    issuer.rotate();
    assert_eq!((status(&issuer), before.get("/auth/me").status), (200, 401));
    issuer.site.answer(500);
    assert_eq!(status(&issuer), 200);
}

#[test]
fn a_deletion_hook_removes_a_user_whose_tokens_do_not_bring_them_back() {
    let (server, issuer) = (Server::with(&["--cascade-user-deletion"]), Issuer::start());
    let (admin, provider) = (server.admin(), issuer.register(&server.admin(), json!({})));
    let ann = admin.bearer(&issuer.token(json!({"sub": "a&b", "realm_access": {"roles": ["PROVIDER"]}})));
    ann.create(json!({"id": "urn:hers", "type": "T"}));
    let key = ann.with_key(json!({}));
    admin.delete(&provider).fails(409, "still has users");
    let hook = format!("/users?issuer={}&subject=a%26b", encode(issuer.url()));
    admin.delete(&hook).is(204);
    admin.delete(&hook).is(404);
    ann.get("/auth/me").fails(401, "revoked");
    key.get("/auth/me").fails(401, "revoked");
    admin.get("entities/urn:hers").is(404);

    let unseen = admin.bearer(&issuer.token(json!({"sub": "bo"})));
    admin.delete(&format!("/users?issuer={}&subject=bo", encode(issuer.url()))).is(404);
    unseen.get("/auth/me").fails(401, "revoked");
    admin.delete(&provider).is(204);
}

#[test]
fn deleting_a_user_who_can_come_back_lifts_no_limit() {
    let (server, issuer) = (Server::start(), Issuer::start());
    let (admin, provider) = (server.admin(), issuer.register(&server.admin(), json!({})));
    let ann = admin.bearer(&issuer.token(json!({"realm_access": {"roles": ["SERVICE-ADMIN"]}})));
    let bo = admin.bearer(&issuer.token(json!({"sub": "bo"})));
    let [ann_path, bo_path] = [&ann, &bo].map(|user| format!("/users/{}", user.me()));
    for path in [&ann_path, &bo_path] {
        admin.patch(path, json!({"domains": ["urn:north"]})).is(204);
    }
    for path in [&ann_path, &bo_path] {
        ann.delete(path).fails(403, "disable them instead");
    }
    admin.patch(&provider, json!({"requireInvitation": true})).is(204);
    ann.delete(&bo_path).is(204);
}

#[test]
fn the_newest_token_seen_bounds_keys_and_revocations_and_new_claim_paths_suspend_keys() {
    let (server, issuer) = (Server::start(), Issuer::start());
    let (admin, provider) = (server.admin(), issuer.register(&server.admin(), json!({})));
    let token = |subject: &str, at: i64, role: &str| {
        admin.bearer(
            &issuer.token(json!({"sub": subject, "iat": now() + at, "realm_access": {"roles": [role]}})),
        )
    };
    token("ann", -100, "USER").me();
    token("ann", 0, "USER").me();
    token("ann", -50, "ADMIN").with_key(json!({})).get("/users").is(403);

    let ahead = token("ann", 40, "USER");
    admin.delete(&format!("/users/{}/ak", ahead.me())).is(204);
    ahead.get("/auth/me").fails(401, "revoked");

    let bo = token("bo", 0, "ADMIN");
    let key = bo.with_key(json!({}));
    admin.patch(&provider, json!({"roleClaims": []})).is(204);
    key.get("/users").fails(401, "sign in there again");
    bo.get("/users").is(403);
    key.get("/users").is(403);
}

#[test]
fn faulty_providers_are_refused_by_field() {
    let (server, issuer) = (Server::start(), Issuer::start());
    for (settings, status, cause) in [
        (json!({"audience": null}), 400, "audience: is missing"),
        (json!({"algorithms": ["HS256"]}), 400, "algorithms: must list"),
        (json!({"algorithms": ["none"]}), 400, "algorithms: must list"),
        (json!({"issuer": "http://sso.invalid"}), 400, "must start with https://"),
        (json!({"issuer": "twinward"}), 400, "is not a URL"),
        (
            json!({"client": {"id": "c", "redirectUri": server.url, "scope": "email"}}),
            400,
            "must include openid",
        ),
        (json!({"tenant": "nowhere"}), 404, "nowhere"),
    ] {
        issuer.try_register(&server.admin(), settings).fails(status, cause);
    }
    let provider = issuer.register(&server.admin(), json!({}));
    issuer.try_register(&server.admin(), json!({})).is(409);
    server.admin().patch(&provider, json!({"issuer": server.url})).fails(400, "cannot be changed");
}
