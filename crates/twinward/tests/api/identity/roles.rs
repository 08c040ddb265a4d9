//! Roles, and editing what they may do.

use serde_json::json;

use crate::support::{Server, rule_path};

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
fn a_role_is_created_given_rules_granted_withdrawn_and_deleted() {
    let mut server = Server::start();
    let (admin, ann) = (server.admin(), server.user("ann", "SUPERVISOR"));
    admin.role("auditor", &["AVATAR:Read", "AVATAR:Find"]);
    admin.post("/accesscontrol/roles", json!({"name": "Auditor"})).is(409);
    admin.post("/accesscontrol/roles", json!({"name": "a/b"})).fails(400, "is not a role's name");
    admin.create(json!({"id": "urn:1", "type": "T"}));
    admin.grant("AUDITOR", "read", json!({"types": "T"}));
    let (before, held) = (ann.with_key(json!({})), format!("/users/{}/roles/auditor", ann.uuid));
    admin.put(&held, json!({})).is(204);
    let after = ann.with_key(json!({}));
    server.restart();

    let [admin, ann, before, after] = [admin, ann, before, after].map(|client| client.at(&server));
    let reads = || [&ann, &before, &after].map(|client| client.get("entities/urn:1").status);
    assert_eq!(reads(), [200, 404, 200]);
    admin.delete("/accesscontrol/roles/auditor").fails(409, "still hold");
    admin.delete(&held).is(204);
    assert_eq!(reads(), [404; 3]);
    admin.delete(&format!("/users/{}/roles/supervisor", ann.uuid)).fails(400, "at least one role");
    admin.delete("/accesscontrol/roles/user").fails(403, "built-in");
    admin.delete("/accesscontrol/roles/auditor").is(204);

    admin.role("auditor", &["AVATAR:Read"]);
    admin.put(&held, json!({})).is(204);
    assert_eq!(reads(), [404; 3], "the permission went with the first role of that name");
}

#[test]
fn each_condition_on_twins_binds_the_next_request_of_a_live_key() {
    let server = Server::start();
    let admin = server.admin();
    let ann = admin.enrol(json!({"login": "ann", "roles": ["PROVIDER"], "domains": ["urn:north"]}));
    let (key, path) = (ann.with_key(json!({})), rule_path("PROVIDER", "AVATAR:Find"));
    ann.create(json!({"id": "urn:north:own", "type": "T"}));
    for id in ["urn:north:shown", "urn:south:shown"] {
        admin.create(json!({"id": id, "type": "T"}));
        admin.set_access(id, json!({"visibility": 0})).is(204);
    }
    admin.create(json!({"id": "urn:north:private", "type": "T"}));
    for (condition, found) in [("owned", 1), ("domain", 2), ("allowed", 3)] {
        admin.put(&path, json!({"condition": condition})).is(204);
        assert_eq!((key.find("type=T").len(), &key.get(&path).ok()["condition"]), (found, &json!(condition)));
    }
    admin.put(&path, json!({"condition": "self"})).fails(400, "means nothing for Find on AVATAR");
    admin.delete(&path).is(204);
    key.get("entities?type=T").fails(403, "none of your roles allows Find");

    admin.post("/tenants", json!({"name": "other"})).is(201);
    assert_eq!(admin.tenant("other").get(&path).ok()["condition"], "domain");
    admin.delete("/accesscontrol/policies/default").is(204);
    assert_eq!(key.find("type=T").len(), 2);
}

#[test]
fn each_condition_on_users_reaches_its_own_circle() {
    let server = Server::start();
    let admin = server.admin();
    let [ann, near, far] = [("ann", "urn:north"), ("near", "urn:north:dock"), ("far", "urn:south")]
        .map(|(login, domain)| admin.enrol(json!({"login": login, "domains": [domain]})));
    for (condition, statuses) in [
        ("denied", [403, 403, 403]),
        ("self", [200, 404, 404]),
        ("owned", [200, 404, 404]),
        ("domain", [200, 200, 404]),
        ("allowed", [200, 200, 200]),
    ] {
        admin.put(&rule_path("USER", "USER:Read"), json!({"condition": condition})).is(204);
        assert_eq!([&ann, &near, &far].map(|it| ann.get(&format!("/users/{}", it.uuid)).status), statuses);
    }
}

#[test]
fn an_editor_of_rules_gives_only_what_they_hold_and_nobody_edits_admin() {
    let server = Server::start();
    let admin = server.admin();
    admin.role("editor", &["ACCESSCONTROL/POLICY:Create", "ACCESSCONTROL/POLICY:Delete", "LABEL:Read"]);
    admin.role("pupil", &[]);
    let editor = server.user("editor", "EDITOR");
    let allow = |role, cell| editor.put(&rule_path(role, cell), json!({"condition": "allowed"}));
    allow("PUPIL", "LABEL:Read").is(204);
    allow("PUPIL", "METRICS:Read").fails(403, "more than you hold");
    allow("EDITOR", "AVATAR:Read").fails(403, "more than you hold");
    editor.delete(&rule_path("USER", "AVATAR:Read")).fails(403, "more than you do");
    admin.delete(&rule_path("ADMIN", "USER:Create")).fails(403, "ADMIN has everything");
    admin.delete(&rule_path("USER", "LABEL:Revoke")).fails(400, "LABEL has no action");
}
