//! Founding a tenant, and leading its team.

use serde_json::json;

use super::{Works, found, pump, recruit};
use crate::support::{PASSWORD, Server, merged, rule_path};

#[test]
fn an_operators_invitation_founds_one_tenant_and_makes_no_admin_of_it() {
    let server = Server::start();
    let offer = json!({"email": "ann@dairy.test", "founder": true});
    server.user("boss", "ADMIN").post("/invitations", offer.clone()).fails(403, "the operator");
    let token = server.admin().invite(offer);
    assert_eq!(server.user("manager", "SERVICE-ADMIN").get("/invitations").ok(), json!([]));
    let shown = server.anonymous().post("/invitations/validate", json!({"invitation": token})).ok();
    assert_eq!((&shown["founder"], &shown["tenant"]), (&json!(true), &json!(null)));
    let register = |more| {
        server.anonymous().post("/register", merged(json!({"invitation": token, "password": PASSWORD}), more))
    };
    register(json!({})).fails(400, "founds a tenant");
    register(json!({"tenant": "dairy", "role": "ADMIN"})).fails(400, "FOLLOWER or ACTIVITY-CREATOR");
    register(json!({"tenant": "default", "role": "FOLLOWER"})).fails(409, "exists");
    register(json!({"tenant": "_ALL", "role": "FOLLOWER"})).fails(400, "every tenant");
    register(json!({"tenant": "dairy", "role": "FOLLOWER", "invitation": null, "login": "x"}))
        .fails(403, "an operator's invitation");
    register(json!({"tenant": "dairy", "role": "FOLLOWER"})).is(201);
    register(json!({"tenant": "second", "role": "FOLLOWER"})).fails(400, "has been used");
    let me = server.anonymous().basic("ann@dairy.test", PASSWORD).get("/auth/me").ok();
    assert_eq!(
        (&me["tenant"], &me["roles"], &me["teamAdmin"]),
        (&json!("dairy"), &json!(["FOLLOWER"]), &json!(true))
    );
}

#[test]
fn a_user_is_in_several_tenants_but_on_one_side() {
    let server = Server::start();
    let [dairy, mill] = ["dairy", "mill"].map(|name| found(&server, name, "FOLLOWER"));
    let works = found(&server, "works", "ACTIVITY-CREATOR");
    let [to_mill, to_works] =
        [&mill, &works].map(|it| json!({"invitation": it.invite(json!({"email": "head@dairy.test"}))}));
    dairy.post("/register", to_works).fails(400, "a creator or a follower");
    dairy.post("/register", to_mill).is(201);
    assert_eq!(
        ["dairy", "mill"].map(|it| dairy.tenant(it).get("/auth/me").ok()["teamAdmin"].take()),
        [true, false]
    );

    let (admin, path) = (server.admin().tenant("mill"), format!("/users/{}", dairy.uuid));
    admin.patch(&path, json!({"roles": ["ACTIVITY-CREATOR"]})).fails(400, "a creator or a follower");
    admin.patch(&path, json!({"roles": ["USER"], "teamAdmin": true})).fails(400, "teamAdmin: needs the role");
    let both = json!({"login": "x", "password": PASSWORD, "roles": ["FOLLOWER", "ACTIVITY-CREATOR"]});
    admin.post("/users", both).fails(400, "a creator or a follower");
    admin
        .put(&rule_path("FOLLOWER", "AVATAR:Read"), json!({"condition": "allowed"}))
        .fails(403, "the system manages");
    let creator = json!({"login": "x", "password": PASSWORD, "roles": ["ACTIVITY-CREATOR"]});
    server.user("manager", "SERVICE-ADMIN").post("/users", creator).fails(403, "a team's role");
}

#[test]
fn a_team_admin_invites_lists_equips_and_removes_their_team_and_nobody_else() {
    let works = Works::with(json!({}));
    let (head, admin) = (works.customer("dairy"), works.server.admin().tenant("dairy"));
    let (actors, private) = (works.actors(&head), admin.actor("private", &["Ledger read"]));
    let (ann, clerk) =
        (recruit(&head, "ann@dairy.test", &[&actors.gateway]), admin.enrol(json!({"login": "clerk"})));
    for (offer, cause) in [
        (json!({"roles": ["USER"]}), "only to their own role"),
        (json!({"roles": ["FOLLOWER", "ADMIN"]}), "only to their own role"),
        (json!({"teamAdmin": true}), "only an ADMIN makes"),
        (json!({"actors": [private]}), "an actor that you do not"),
    ] {
        head.post("/invitations", merged(json!({"email": "x@dairy.test"}), offer)).fails(403, cause);
    }
    ann.post("/invitations", json!({"email": "x@dairy.test", "roles": ["FOLLOWER"]})).is(403);
    assert_eq!(head.get("/users").each("login"), ["ann@dairy.test", "head@dairy.test"]);
    ann.get("/users").is(403);

    ann.create(pump("urn:hers", json!({})));
    head.set_actors(&ann, &[&private]).fails(403, "an actor that you do not");
    head.set_actors(&clerk, &[&actors.viewer]).is(404);
    ann.set_actors(&ann, &[&actors.engineer]).fails(403, "a team admin");
    head.with_key(json!({"scopes": "user:*"})).set_actors(&ann, &[]).is(403);
    head.patch(&format!("/users/{}", ann.uuid), json!({"teamAdmin": true})).is(403);
    head.set_actors(&ann, &[&actors.viewer]).is(204);
    assert_eq!(ann.get("/actors").each("name"), ["viewer"]);

    head.delete(&format!("/users/{}", clerk.uuid)).is(404);
    head.delete(&format!("/users/{}", head.uuid)).fails(403, "only an ADMIN makes or manages");
    head.delete(&format!("/users/{}", ann.uuid)).is(204);
    assert_eq!(head.get("/twins/urn:hers/access").ok()["owner"], head.uuid);

    let form = json!({"invitation": head.invite(json!({"email": "bo@dairy.test"})), "password": PASSWORD});
    admin.patch(&format!("/users/{}", head.uuid), json!({"teamAdmin": false})).is(204);
    works.server.anonymous().post("/register", form).fails(403, "can no longer give");
    assert_eq!(head.find("type=Pump"), [""; 0]);
}
