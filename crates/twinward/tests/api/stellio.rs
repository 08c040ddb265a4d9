//! The cases that Stellio's own tests establish for its permissions, by number.
//!
//! Where Twinward differs on purpose (`docs/permissions.md`), the test says so and holds Twinward's answer.

use serde_json::{Value, json};

use crate::support::{AUTHENTICATED, AUTHORIZATION_CONTEXT, Client, PUBLIC, Server};

const LIST: &str = "auth/permissions";

/// `owner` has created the entity `urn:e`, of type A in scope /S. `user` has nothing yet.
struct Hive {
    server: Server,
    root: Client,
    owner: Client,
    user: Client,
}

fn hive_with(flags: &[&str]) -> Hive {
    let server = Server::with(flags);
    let (root, owner, user) =
        (server.admin(), server.user("owner", "stellio-creator"), server.user("user", "stellio-creator"));
    owner.create(json!({"id": "urn:e", "type": "A", "scope": "/S", "attr1": 1, "attr2": 2}));
    Hive { server, root, owner, user }
}

fn hive() -> Hive {
    hive_with(&[])
}

fn entity() -> Value {
    json!({"id": "urn:e"})
}

fn targets(client: &Client, path: &str) -> Value {
    client.get(path).ok().as_array().unwrap().iter().map(|permission| permission["target"].clone()).collect()
}

/// Narrowest first, or the later ones would be redundant.
fn four_targets() -> [Value; 4] {
    [entity(), json!({"types": ["A"], "scopes": ["/S"]}), json!({"types": ["A"]}), json!({"scopes": ["/S"]})]
}

#[test]
fn case_01_no_token() {
    let reply = hive().server.anonymous().get("entities/urn:e").is(401);
    assert!(reply.header("WWW-Authenticate").starts_with("Bearer"));
}

#[test]
fn case_02_tenants() {
    let Hive { root, server: _server, .. } = hive();
    root.post("/tenants", json!({"name": "Y"})).is(201);
    root.tenant("X").get("entities?type=A").fails(404, "NonexistentTenant");
    assert_eq!(root.tenant("Y").get("entities?type=A").is(200).header("NGSILD-Tenant"), "Y");
    assert_eq!(root.get("entities?type=A").is(200).header("NGSILD-Tenant"), "");
    assert_eq!(root.tenant("urn:ngsi-ld:tenant:default").find("type=A"), ["urn:e"]);
}

#[test]
fn case_03_an_administrator_grants_in_json_or_json_ld() {
    let Hive { owner, user, server: _server, .. } = hive();
    let location = owner.linking(AUTHORIZATION_CONTEXT).grant(&user.uuid, "read", entity());
    assert!(location.starts_with("/ngsi-ld/v1/auth/permissions/urn:ngsi-ld:Permission:"), "{location}");
    let permission = |assigner: &str, context: Value| json!({"id": "urn:p", "type": "Permission", "target": entity(), "assignee": "x", "assigner": assigner, "action": "write", "@context": context});
    owner.json_ld().post(LIST, permission("someone else", json!(AUTHORIZATION_CONTEXT))).is(201);
    let stored = owner.header("Accept", "application/ld+json").get("auth/permissions/urn:p").ok();
    assert_eq!(stored, permission(&owner.uuid, json!([AUTHORIZATION_CONTEXT])));
}

#[test]
fn case_04_others_change_nothing() {
    let Hive { owner, user, server: _server, .. } = hive();
    let permission = owner.grant(&user.uuid, "write", entity());
    user.try_grant(&user.uuid, "admin", entity()).fails(403, "AccessDenied");
    user.patch(&permission, json!({"action": "admin"})).is(403);
    user.delete(&permission).is(403);
    assert_eq!(owner.get("auth/permissions?action=read").each("action"), ["own", "write"]);
}

#[test]
fn case_05_forbidden_combinations_and_shapes() {
    let Hive { root, owner, user, server: _server } = hive();
    for (assignee, action, target, fault) in [
        (PUBLIC, "write", entity(), "public can only"),
        (AUTHENTICATED, "admin", entity(), "`admin` cannot"),
        ("urn:ngsi-ld:Subject:Public", "read", entity(), "assignee: is neither"),
        ("x", "read", json!({"types": "*"}), "has no wildcard"),
        ("x", "own", entity(), "`own`"),
        ("x", "Read", entity(), "action: \"Read\""),
        ("x", "read", json!({"id": "urn:e", "types": "A"}), "target: needs either"),
        ("x", "read", json!({}), "target: needs either"),
        ("x", "read", json!({"types": []}), "target.types: the array is empty"),
        ("x", "read", json!({"scopes": "/+/A"}), "target.scopes"),
        ("x", "read", json!({"type": "A", "scopes": "/S"}), "did you mean types"),
    ] {
        root.try_grant(assignee, action, target).fails(400, fault);
    }
    owner.post(LIST, json!({"action": "read", "target": entity()})).fails(400, "assignee: is missing");
    root.try_grant("x", "read", json!({"id": "urn:none"})).is(404);
    assert_eq!(
        user.try_grant("x", "read", json!({"id": "urn:none"})).is(403).text,
        user.try_grant("x", "read", entity()).text
    );
}

#[test]
fn case_06_a_repeated_permission() {
    let Hive { owner, server: _server, .. } = hive();
    let permission = |id: &str| json!({"id": id, "target": entity(), "assignee": "x", "action": "write"});
    let location = owner.post(LIST, permission("urn:p:1")).is(201).header("Location");
    owner.post(LIST, permission("urn:p:1")).fails(409, "AlreadyExists");
    assert_eq!(owner.post(LIST, permission("urn:p:2")).fails(303, "Conflict").header("Location"), location);
    owner.grant("x", "read", entity());
}

#[test]
fn case_07_a_target_covered_in_both_dimensions() {
    let Hive { root, server: _server, .. } = hive();
    root.grant("x", "read", json!({"types": ["A", "B"], "scopes": ["/1", "/2"]}));
    let targets = [
        json!({"types": ["A", "B"], "scopes": "/1"}),
        json!({"types": "A", "scopes": "/3"}),
        json!({"types": "A"}),
    ];
    assert_eq!(targets.map(|target| root.try_grant("x", "read", target).status), [303, 201, 201]);
}

#[test]
fn case_08_a_target_covered_by_types_alone() {
    let Hive { root, user, server: _server, .. } = hive();
    root.grant("x", "read", json!({"types": ["A", "B"]}));
    assert_eq!(
        ["A", "C"].map(|name| root.try_grant("x", "read", json!({"types": name, "scopes": "/1"})).status),
        [303, 201]
    );
    // A 303 never points to a permission that the caller may not see.
    root.grant(&user.uuid, "admin", json!({"types": "A"}));
    user.grant("x", "read", json!({"types": "A"}));
}

#[test]
fn case_09_admin_for_every_authenticated_subject() {
    let Hive { owner, server: _server, .. } = hive();
    owner.patch(&owner.grant(AUTHENTICATED, "read", entity()), json!({"action": "admin"})).is(400);
}

#[test]
fn case_10_ownership_is_fixed() {
    let Hive { root, owner, user, server: _server } = hive();
    let own = format!("{LIST}/{}", owner.get(LIST).each("id")[0]);
    for caller in [&owner, &root] {
        caller.patch(&own, json!({"action": "read"})).fails(400, "`own`");
        caller.delete(&own).fails(400, "`own`");
    }
    // The id can be computed from the entity's, so it must not confirm that a hidden entity exists.
    user.get(&own).is(404);
}

#[test]
fn case_11_moving_to_a_target_of_someone_else() {
    let Hive { owner, user, server: _server, .. } = hive();
    user.create(json!({"id": "urn:f", "type": "A"}));
    owner.patch(&owner.grant("x", "read", entity()), json!({"target": {"id": "urn:f"}})).is(403);
}

#[test]
fn case_12_an_update_makes_its_author_the_assigner() {
    let Hive { owner, user, server, .. } = hive();
    let reader = server.user("reader", "USER");
    user.create(json!({"id": "urn:f", "type": "A"}));
    let (permission, other) =
        (owner.grant(&reader.uuid, "read", entity()), owner.grant(&user.uuid, "admin", entity()));
    let other_id = other.rsplit('/').next().unwrap();
    user.patch(&permission, json!({"id": other_id, "action": "write", "target": {"id": "urn:f"}})).is(204);
    let changed = user.get(&permission).ok();
    assert_eq!((&changed["assigner"], &changed["action"]), (&json!(user.uuid), &json!("write")));
    assert_eq!(
        (reader.find("type=A"), &user.get(&other).ok()["action"]),
        (vec!["urn:f".to_owned()], &json!("admin"))
    );
}

#[test]
fn case_13_the_assignee_reads_and_a_stranger_does_not() {
    let Hive { owner, user, server, .. } = hive();
    let permission = owner.grant(&user.uuid, "read", entity());
    user.get(&permission).is(200);
    server.user("stranger", "USER").get(&permission).is(403);
    owner.delete(&permission).is(204);
    user.get(&permission).is(404);
    user.get("entities/urn:e").is(404);
}

#[test]
fn case_14_timestamps_on_request() {
    let Hive { owner, server: _server, .. } = hive();
    let permission = owner.grant("x", "read", entity());
    let has_times = |query: &str| owner.get(&format!("{permission}?{query}")).ok()["createdAt"].is_string();
    assert_eq!(["", "options=sysAttrs", "sysAttrs=true"].map(has_times), [false, true, true]);
}

#[test]
fn case_15_details() {
    let Hive { root, owner, server: _server, .. } = hive();
    let named = root.enrol(json!({"login": "named", "givenName": "Given"}));
    let group = owner.group("Team", &[]);
    for assignee in [named.uuid.as_str(), &group, "unknown", PUBLIC] {
        owner.grant(assignee, "read", entity());
    }
    let listed = owner.get("auth/permissions?action=read&details=true&detailsPick=attr1&offset=1").ok();
    assert_eq!(
        listed[0]["target"],
        json!({"id": "urn:e", "type": "A", "scope": "/S", "attr1": {"type": "Property", "value": 1}})
    );
    assert_eq!(listed[0]["assigner"]["subjectInfo"], json!({"username": "owner"}));
    assert_eq!(
        listed.as_array().unwrap().iter().map(|permission| permission["assignee"].clone()).collect::<Value>(),
        json!([
            {"subjectId": named.uuid, "subjectType": "USER", "subjectInfo": {"username": "named", "givenName": "Given"}},
            {"subjectId": group, "subjectType": "GROUP", "subjectInfo": {"name": "Team"}},
            {"subjectId": "unknown"},
            PUBLIC
        ])
    );
}

#[test]
fn case_16_the_action_filter_includes_stronger_rights() {
    let Hive { root, owner, server: _server, .. } = hive();
    for action in ["read", "write", "admin"] {
        root.grant("x", action, entity());
    }
    let actions = |query: &str| root.get(&format!("{LIST}?{query}")).each("action");
    assert_eq!(actions("action=read"), ["own", "read", "write", "admin"]);
    assert_eq!(actions("action=admin"), ["own", "admin"]);
    assert_eq!(actions(""), ["own", "admin"]);
    assert_eq!(actions("action=write&assignee=x&targetId=urn:other,urn:e"), ["write", "admin"]);
    assert_eq!(actions(&format!("action=read&assigner={}", owner.uuid)), ["own"]);
    assert_eq!(actions("action=read&targetId=urn:other"), [""; 0]);
    let page = root.get("auth/permissions?action=read&limit=2&offset=1&count=true");
    assert_eq!(
        (page.header("NGSILD-Results-Count"), page.each("action")),
        ("4".to_owned(), vec!["read".to_owned(), "write".to_owned()])
    );
    root.get("auth/permissions?action=fly").is(400);
}

/// As Stellio documents it, `targetType` also finds permissions on entities of that type.
#[test]
fn case_17_assigned_permissions_by_type_and_scope() {
    let Hive { root, user, server: _server, .. } = hive();
    let [by_id, by_both, by_type, by_scope] =
        four_targets().map(|target| (root.grant(&user.uuid, "read", target.clone()), target).1);
    root.grant("someone else", "read", entity());
    let assigned = |query: &str| targets(&user, &format!("auth/permissions/assigned?action=read&{query}"));
    assert_eq!(assigned("targetType=A"), json!([by_id, by_both, by_type]));
    assert_eq!(assigned("targetType=B"), json!([]));
    assert_eq!(assigned("targetScopeQ=/S"), json!([by_both, by_scope]));
}

#[test]
fn case_18_one_held_permission_must_contain_the_target() {
    let Hive { root, user, server: _server, .. } = hive();
    let [by_id, by_both, by_type, by_scope] =
        four_targets().map(|target| (root.grant("x", "read", target.clone()), target).1);
    root.grant(&user.uuid, "admin", json!({"types": ["A", "B"], "scopes": ["/S", "/T"]}));
    assert_eq!(targets(&user, "auth/permissions?action=read&assignee=x"), json!([by_id, by_both]));
    assert_eq!(
        [by_id, by_type, by_scope, by_both].map(|target| user.try_grant("y", "read", target).status),
        [201, 403, 403, 201]
    );

    root.grant(&user.uuid, "admin", json!({"types": "C", "scopes": "/S/#"}));
    user.try_grant("y", "read", json!({"types": ["A", "C"], "scopes": "/S"})).is(403);
    user.try_grant("y", "read", json!({"types": "A", "scopes": "/S/#"})).is(403);
    user.grant("y", "read", json!({"types": "C", "scopes": "/S/X/#"}));
}

/// Twinward answers 404 unless `--reveal-existence` is set.
#[test]
fn case_19_routes_to_an_entity() {
    for (flags, refusal) in [(&[][..], 404), (&["--reveal-existence"], 403)] {
        let Hive { root, owner, user, server } = hive_with(flags);
        let (member, stranger) = (server.user("member", "USER"), server.user("stranger", "USER"));
        owner.grant(&user.uuid, "write", entity());
        owner.grant(&owner.group("Team", &[&member]), "read", entity());
        assert_eq!(
            [&user, &member, &root, &stranger].map(|caller| caller.get("entities/urn:e").status),
            [200, 200, 200, refusal]
        );
        let hidden = stranger.get("entities/urn:e").text;
        owner.delete("temporal/entities/urn:e").is(204);
        assert_eq!(stranger.get("entities/urn:e").is(404).text == hidden, refusal == 404);
    }
}

#[test]
fn case_20_types_and_scopes_of_one_permission_must_both_match() {
    let Hive { root, user, server: _server, .. } = hive();
    for target in four_targets() {
        let permission = root.grant(&user.uuid, "read", target);
        user.get("entities/urn:e").is(200);
        root.delete(&permission).is(204);
    }
    root.grant(&user.uuid, "read", json!({"types": "A", "scopes": ["/X", "@none"]}));
    root.grant(&user.uuid, "read", json!({"types": "B", "scopes": "/S"}));
    user.get("entities/urn:e").is(404);
}

#[test]
fn case_21_counts_are_filtered() {
    let Hive { user, server: _server, .. } = hive();
    user.create(json!({"id": "urn:f", "type": "A"}));
    let reply = user.get("entities?type=A&count=true");
    assert_eq!(
        (reply.header("NGSILD-Results-Count"), reply.each("id")),
        ("1".to_owned(), vec!["urn:f".to_owned()])
    );
}

#[test]
fn case_22_a_deleted_id_stays_with_its_administrators() {
    let Hive { owner, user, server: _server, .. } = hive();
    let again = json!({"id": "urn:e", "type": "A"});
    owner.grant(&user.uuid, "read", entity());
    owner.delete("entities/urn:e").is(204);
    user.post("entities", again.clone()).is(403);
    owner.create(again.clone());
    assert_eq!(user.entity("urn:e"), again);

    owner.delete("temporal/entities/urn:e").is(204);
    user.create(again);
    owner.get("entities/urn:e").is(404);
    assert_eq!(user.get("auth/permissions?action=read").each("action"), ["own"]);
}

/// In Twinward, using a scope gives no ownership of it.
#[test]
fn case_23_scopes_have_no_owner() {
    let Hive { owner, user, server: _server, .. } = hive();
    user.create(json!({"id": "urn:first", "type": "A", "scope": "/B"}));
    owner.create(json!({"id": "urn:second", "type": "A", "scope": "/B"}));
    assert_eq!(user.find("type=A"), ["urn:first"]);
    user.try_grant("x", "read", json!({"scopes": "/B"})).is(403);
}

#[test]
fn case_24_specific_access_policy() {
    let Hive { owner, user, server: _server, .. } = hive();
    let owner = owner.linking(AUTHORIZATION_CONTEXT);
    let create = |id: &str, policy: Value| {
        owner.post("entities", json!({"id": id, "type": "A", "specificAccessPolicy": policy}))
    };
    let instances = json!([{"value": "read"}, {"value": "write", "datasetId": "urn:d"}]);
    for policy in [json!("admin"), instances, json!({"object": "urn:read"})] {
        create("urn:bad", policy).fails(400, "specificAccessPolicy");
    }
    for (id, policy, write_status) in
        [("urn:1", "AUTH_READ", 403), ("urn:2", "read", 403), ("urn:3", "write", 204)]
    {
        create(id, json!({"type": "Property", "value": policy})).is(201);
        assert_eq!(user.entity(id), json!({"id": id, "type": "A"}));
        user.patch(&format!("entities/{id}"), json!({"a": 1})).is(write_status);
    }
    let upsert = |policy: &str| {
        owner.post(
            "entityOperations/upsert",
            json!([{"id": "urn:3", "type": "A", "specificAccessPolicy": policy}]),
        )
    };
    assert_eq!(["write", "read"].map(|policy| upsert(policy).status), [204, 207]);
    owner
        .patch("entities/urn:e", json!({"specificAccessPolicy": "read"}))
        .fails(400, "only when an entity is created");
}

/// Authentication cannot be switched off, so the 204 of that mode does not exist.
#[test]
fn case_25_only_root_lists_users() {
    let Hive { root, owner, server, .. } = hive();
    server.user("manager", "SERVICE-ADMIN").get("auth/subjects/users").is(403);
    let username = json!({"type": "Property", "value": "owner"});
    let expected =
        json!([{"id": format!("urn:ngsi-ld:User:{}", owner.uuid), "type": "User", "username": username}]);
    assert_eq!(root.get("auth/subjects/users?offset=2&limit=1").ok(), expected);
}

#[test]
fn case_26_groups() {
    let Hive { root, owner, user, server: _server } = hive();
    let groups = ["c", "a", "b"].map(|name| owner.group(name, &[&user]));
    owner.group("d", &[]);
    let reply = user.get("auth/subjects/groups?limit=0&count=true");
    assert_eq!((reply.header("NGSILD-Results-Count"), reply.ok()), ("3".to_owned(), json!([])));
    let first = json!({"id": format!("urn:ngsi-ld:Group:{}", groups[1]), "type": "Group", "name": {"type": "Property", "value": "a"}});
    assert_eq!(user.get("auth/subjects/groups").ok()[0], first);
    assert_eq!(
        root.get("auth/subjects/groups").ok()[3]["isMemberOf"],
        json!({"type": "Property", "value": false})
    );
}

/// The case is about another user's subscription. Twinward has no subscriptions, and says so.
#[test]
fn case_27_subscriptions() {
    // Twinward differs: another's subscription answers like a twin, and root may manage it.
    for (flags, status) in [(&[][..], 404), (&["--reveal-existence"], 403)] {
        let Hive { root, owner, user, server } = hive_with(flags);
        let path = owner.subscribe(&server.url, json!({}));
        user.get(&path).is(status);
        user.patch(&path, json!({"isActive": false})).is(status);
        user.delete(&path).is(status);
        assert_eq!(
            [&user, &owner, &root].map(|client| client.get("subscriptions").each("id").len()),
            [0, 1, 1]
        );
        root.delete(&path).is(204);
    }
}

#[test]
fn case_28_deleting_a_user_cascades_only_if_configured() {
    for (flags, left) in [(&[][..], 1), (&["--cascade-user-deletion"], 0)] {
        let Hive { root, owner, user, server: _server } = hive_with(flags);
        owner.grant(&user.uuid, "read", entity());
        root.delete(&format!("/users/{}", owner.uuid)).is(204);
        assert_eq!(user.find("type=A").len(), left);
        assert_eq!(root.get("auth/permissions/assigned").each("action").len(), left);
        user.post("entities", json!({"id": "urn:e", "type": "A"})).is(if left == 0 { 201 } else { 409 });
    }
}
