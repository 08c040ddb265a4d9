//! Invitations, and registering.

use serde_json::json;

use crate::support::{Issuer, PASSWORD, Server, eventually};

#[test]
fn an_invitation_is_for_one_email_and_is_used_once_even_in_a_race() {
    let mut server = Server::start();
    server.admin().post("/tenants", json!({"name": "port"})).is(201);
    let offer = json!({"email": "Ann@town.test", "roles": ["PROVIDER"], "domains": ["urn:north"]});
    let invitation = server.admin().tenant("port").invite(offer);
    server.restart();
    let visitor = server.anonymous();
    let validate = || visitor.post("/invitations/validate", json!({"invitation": invitation}));
    assert_eq!(validate().ok()["tenant"], "port");
    visitor
        .post("/register", json!({"invitation": invitation, "login": "bo", "password": PASSWORD}))
        .fails(403, "for one email");
    visitor
        .post("/register", json!({"invitation": invitation, "password": "short"}))
        .fails(400, "at least 8");

    let register =
        || visitor.post("/register", json!({"invitation": invitation, "password": PASSWORD})).status;
    let statuses =
        std::thread::scope(|scope| [(); 4].map(|()| scope.spawn(register)).map(|it| it.join().unwrap()));
    assert_eq!(statuses.iter().filter(|status| **status == 201).count(), 1, "{statuses:?}");
    validate().fails(400, "has been used");
    let me = visitor.basic("ann@town.test", PASSWORD).get("/auth/me").ok();
    assert_eq!(
        (&me["tenant"], &me["roles"], &me["domains"]),
        (&json!("port"), &json!(["PROVIDER"]), &json!(["urn:north:"]))
    );
}

#[test]
fn an_invitation_is_worth_what_its_issuer_could_give_when_it_is_used() {
    let server = Server::start();
    let admin = server.admin();
    let manager =
        admin.enrol(json!({"login": "manager", "roles": ["SERVICE-ADMIN"], "domains": ["urn:north"]}));
    let offer = json!({"email": "ann@town.test", "domains": ["urn:north"]});
    manager.post("/invitations", json!({"email": "ann@town.test"})).is(403);
    let key = manager.with_key(json!({}));
    let [plain, by_key, withdrawn] = [&manager, &key, &manager].map(|it| it.invite(offer.clone()));
    let register = |token: &str| {
        server.anonymous().post("/register", json!({"invitation": token, "password": PASSWORD}))
    };

    admin.delete(&format!("/invitations/{}", manager.get("/invitations").each("uuid")[2])).is(204);
    register(&withdrawn).fails(400, "withdrawn");
    key.delete(&format!("/auth/ak/{}", key.key_id())).is(204);
    register(&by_key).fails(400, "withdrawn");
    let path = format!("/users/{}", manager.uuid);
    admin.patch(&path, json!({"domains": ["urn:north:dock"]})).is(204);
    register(&plain).fails(403, "can no longer give");
    admin.patch(&path, json!({"domains": []})).is(204);
    register(&plain).is(201);

    let brief = admin.invite(json!({"email": "bo@town.test", "expiresIn": 1}));
    eventually("it expires", || {
        admin.post("/invitations/validate", json!({"invitation": brief})).status == 400
    });
    register(&brief).fails(400, "has expired");
}

#[test]
fn an_account_joins_a_second_tenant_and_leaves_it_alone() {
    let server = Server::start();
    server.admin().post("/tenants", json!({"name": "port"})).is(201);
    let boss = server.admin().tenant("port").enrol(json!({"login": "boss", "roles": ["ADMIN"]}));
    let (ann, bo) = (server.user("ann@town.test", "USER"), server.user("bo", "USER"));
    let invitation = boss.invite(json!({"email": "ann@town.test", "roles": ["PROVIDER"]}));
    server
        .anonymous()
        .post("/register", json!({"invitation": invitation, "password": "taken over"}))
        .fails(409, "is taken");
    bo.post("/register", json!({"invitation": invitation})).fails(403, "for one email");
    assert_eq!(ann.post("/register", json!({"invitation": invitation})).uuid(), ann.uuid);

    let [at_home, at_port] = [&ann, &ann.tenant("port")].map(|it| it.with_key(json!({})));
    assert_eq!(
        [&at_home, &at_port].map(|it| it.get("/auth/me").ok()["roles"].take()),
        [json!(["USER"]), json!(["PROVIDER"])]
    );
    assert_eq!(at_home.tenant("port").get("/auth/me").ok()["guest"], true);
    boss.patch(&format!("/users/{}", ann.uuid), json!({"givenName": "X"})).is(403);
    boss.delete(&format!("/users/{}", ann.uuid)).is(204);
    assert_eq!([at_home, at_port].map(|it| it.get("/auth/me").status), [200, 401]);
}

#[test]
fn a_token_registers_only_with_the_verified_email_of_the_invitation() {
    let (server, issuer) = (Server::start(), Issuer::start());
    issuer.register(&server.admin(), json!({"requireInvitation": true}));
    let invitation = json!({"invitation": server.admin().invite(json!({"email": "ann@town.test", "roles": ["PROVIDER"]}))});
    let with = |email: &str, is_verified: bool| {
        server.anonymous().bearer(&issuer.token(json!({"email": email, "email_verified": is_verified})))
    };
    let ann = with("ann@town.test", true);
    ann.get("/auth/me").fails(401, "takes an invitation");
    ann.post("/register", json!({})).fails(403, "takes an invitation");
    with("ann@town.test", false).post("/register", invitation.clone()).fails(403, "has verified");
    with("bo@town.test", true).post("/register", invitation.clone()).fails(403, "for one email");
    ann.post("/register", invitation).is(201);
    assert_eq!(ann.get("/auth/me").ok()["roles"], json!(["PROVIDER"]));
}

#[test]
fn registration_is_closed_until_the_operator_opens_it() {
    let server = Server::start();
    let register =
        |login: &str| server.anonymous().post("/register", json!({"login": login, "password": PASSWORD}));
    register("ann").fails(403, "registration is not open");
    server.user("boss", "ADMIN").patch("/tenant", json!({"openRegistration": true})).is(403);
    server.admin().patch("/tenant", json!({"openRegistration": true})).is(204);
    register("ann").is(201);
    register("ADMIN").is(409);
    assert_eq!(server.anonymous().basic("ann", PASSWORD).get("/auth/me").ok()["roles"], json!(["USER"]));
}
