//! Visibility, security groups and ACLs: the examples of Thing'in's manual, and who may manage what.

use serde_json::{Value, json};

use crate::support::{Client, PUBLIC, Server, avatar, rule, update};

const CAR: &str = "http://www.orange.com/bob/car";
const POSITION: &str = "http://www.opengis.net/gml/pos";

struct Street {
    server: Server,
    bob: Client,
    alice: Client,
}

/// Bob has a visible car.
fn street() -> Street {
    let server = Server::start();
    let (bob, alice) = (server.user("bob", "PROVIDER"), server.user("alice", "PROVIDER"));
    let car = json!({
        "_iri": CAR, "_classes": ["Car"], "_visibility": 0, "brand": "Ami", "fuel": "electric",
        POSITION: {"type": "Point", "coordinates": [2.35, 48.85]},
        "_outE": [{"_label": "parkedAt", "_targetIRI": "urn:garage"}]
    });
    bob.post("/avatars", car).is(201);
    Street { server, bob, alice }
}

fn attach(client: &Client, statements: Value) -> String {
    let acl = client.acl(statements);
    client.post(&format!("/acl/{acl}/avatars"), json!({"avatar_iri": [CAR]})).is(204);
    acl
}

fn owner_keeps_everything() -> Value {
    let rules = ["Read", "Update", "Delete"].map(|action| rule("Allow", action, "*"));
    json!({"condition": {"$eq": ["$user.uuid", "$avatar.owner"]}, "rules": rules})
}

fn hide_position() -> Value {
    json!([{"condition": {}, "rules": [rule("Deny", "Read", ".www_opengis_net_gml_pos")]}])
}

#[test]
fn bobs_camera_is_private_until_he_makes_it_visible() {
    let Street { bob, alice, server: _server } = street();
    bob.post("/avatars", json!({"_iri": "urn:camera"})).is(201);
    // An ACL never opens a private twin.
    let open = bob.acl(json!([{"condition": {}, "rules": [rule("Allow", "Update", "*")]}]));
    bob.set_access("urn:camera", json!({"acl": open})).is(204);
    assert_eq!(alice.found(json!({"query": {}})), [CAR]);
    alice.get(&avatar("urn:camera")).is(404);
    alice.set_access("urn:camera", json!({"visibility": 0})).is(404);
    bob.set_access("urn:camera", json!({"visibility": 7})).fails(400, "visibility: must be 0");
    bob.set_access("urn:camera", json!({"owner": alice.uuid})).fails(400, "owner: cannot be changed");
    bob.set_access("urn:camera", json!({"visibility": 0})).is(204);
    alice.get(&avatar("urn:camera")).is(200);
    alice.set_access("urn:camera", json!({"visibility": 255})).is(403);
    alice.get("/twins/urn:camera/access").is(403);
    let header = bob.get("/twins/urn:camera/access").ok();
    assert_eq!(
        [&header["owner"], &header["acl"], &header["tenant"]],
        [&json!(bob.uuid), &json!(open), &json!("default")]
    );
}

#[test]
fn alice_sees_the_brand_and_fuel_of_the_car_but_not_its_position() {
    let Street { bob, alice, server: _server } = street();
    attach(&bob, json!([owner_keeps_everything(), hide_position()[0]]));
    assert_eq!(alice.values(CAR), json!({"brand": "Ami", "fuel": "electric", "parkedAt": "urn:garage"}));
    let (hers, his) = (alice.get(&avatar(CAR)).ok(), bob.get(&avatar(CAR)).ok());
    assert_eq!((hers.get(POSITION), hers.get("_acl"), &hers["brand"]), (None, None, &json!("Ami")));
    assert!(his[POSITION].is_object() && his["_acl"].is_string());
}

#[test]
fn alice_updates_bob_only_reads_and_eve_gets_nothing() {
    let Street { server, bob: owner, alice } = street();
    let (bob, eve) = (server.user("reader", "USER"), server.user("eve", "USER"));
    let group = |member: &Client| {
        owner.post("/securitygroup/", json!({"avatars": [], "users": [member.uuid], "desc": "Users"})).uuid()
    };
    let allow = |action| [rule("Allow", action, ".*"), rule("Allow", action, "-*->")];
    attach(
        &owner,
        json!([
            {"rules": ([allow("Update"), allow("Read")].concat()), "condition": {"$in": [group(&alice), "$user.groups"]}},
            {"rules": allow("Read"), "condition": {"$in": [group(&bob), "$user.groups"]}},
            {"rules": [rule("Deny", "Update", "."), rule("Deny", "Read", ".")], "condition": {}}
        ]),
    );
    let callers = [&alice, &bob, &eve];
    assert_eq!(callers.map(|it| it.get(&avatar(CAR)).status), [200, 200, 404]);
    assert_eq!(
        callers.map(|it| it.put(&update("set", CAR), json!({"fuel": it.uuid})).status),
        [204, 403, 404]
    );
    assert_eq!(callers.map(|it| it.delete(&avatar(CAR)).status), [403, 403, 404]);
    assert_eq!(callers.map(|it| it.find("type=Car").len()), [1, 1, 0]);
    assert_eq!(bob.values(CAR)["fuel"], alice.uuid);
}

#[test]
fn only_the_first_of_four_statements_that_holds_applies() {
    let Street { server, bob, alice } = street();
    let insider = server.admin().enrol(json!({"login": "insider", "domains": ["http://www.orange.com/"]}));
    let ontology =
        "<http://www/base#sub> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <http://www/base#c1> .";
    bob.header("Content-Type", "text/turtle").send("POST", "/ontologies", ontology).is(403);
    server.admin().header("Content-Type", "text/turtle").send("POST", "/ontologies", ontology).is(201);
    let acl = bob.acl(json!([
        {"condition": {"$like": ["$user.domains", "%http://www.orange.com/%"]}, "rules": [
            rule("Allow", "Update", ".attrkey0"), rule("Allow", "Read", [".attrkey1", ".attrkey2"]), rule("Allow", "Read", "-{lbl}->")]},
        {"condition": {"$inherit": "http://www/base#c1"}, "rules": [
            rule("Allow", "Read", ".*"), rule("Allow", "Read", ".{.*att.*}"), rule("Allow", "Update", "-*->"),
            rule("Allow", "Read", ["-{.*att.*}->", "-{.*toto}->"])]},
        {"condition": {"$inherit": "http://www/base#c2"}, "rules": [rule("Deny", "Read", "*")]},
        {"condition": {}, "rules": [rule("Deny", "Read", ".*"), rule("Deny", "Read", "-*->")]}
    ]));
    let [first, second, other] = ["sub", "c2", "c3"].map(|class| {
        let (id, edge) = (format!("http://www.orange.com/{class}"), json!({"_label": "lbl", "_targetIRI": "urn:x"}));
        let classes = [format!("http://www/base#{class}")];
        bob.post("/avatars", json!({"_iri": id, "_classes": classes, "_visibility": 0, "_acl": acl, "attrkey0": 0, "attrkey1": 1, "_outE": [edge]})).is(201);
        id
    });
    let (everything, new_edge) = (
        json!({"attrkey0": 0, "attrkey1": 1, "lbl": "urn:x"}),
        json!({"_outE": [{"_label": "new", "_targetIRI": "urn:y"}]}),
    );
    let set =
        |client: &Client, id: &str, change: &Value| client.put(&update("set", id), change.clone()).status;
    let changes = [json!({"attrkey0": 5}), json!({"attrkey1": 5}), json!({"unnamed": 5}), new_edge];

    assert_eq!([insider.values(&second), alice.values(&first)], [everything.clone(), everything]);
    assert_eq!(changes.each_ref().map(|change| set(&insider, &second, change)), [204, 403, 403, 403]);
    assert_eq!(changes.each_ref().map(|change| set(&alice, &first, change)), [403, 403, 403, 204]);
    alice.get(&avatar(&second)).is(404);
    let bare = alice.get(&avatar(&other)).ok();
    assert_eq!((bare.get("attrkey0"), &bare["_outE"]), (None, &json!([])));
}

#[test]
fn an_owner_can_lock_themselves_out_and_always_cure_it() {
    let Street { bob, server: _server, .. } = street();
    let nobody = json!({"condition": {}, "rules": [rule("Deny", "Read", "._id")]});
    let acl = attach(&bob, json!([nobody]));
    bob.get(&avatar(CAR)).is(404);
    assert_eq!(bob.get(&format!("/acl/{acl}/avatars")).ok().as_array().unwrap().len(), 1);

    bob.put(&update("set", CAR), json!({"_visibility": 255})).is(204);
    bob.get(&avatar(CAR)).is(200);
    bob.set_access(CAR, json!({"visibility": 0, "acl": null})).is(204);
    bob.get(&avatar(CAR)).is(200);
    bob.set_access(CAR, json!({"acl": acl})).is(204);
    bob.put(&format!("/acl/{acl}"), json!({"statements": [owner_keeps_everything(), nobody]})).is(200);
    bob.delete(&avatar(CAR)).is(204);
    bob.delete(&format!("/acl/{acl}")).is(204);
}

#[test]
fn a_proximity_condition_reads_the_request_context() {
    let Street { bob, alice, server: _server } = street();
    let near = json!({"$and": [{"$near": ["$avatar.www_opengis_net_gml_pos", 200]}, {"$like": ["$context.meta_hint", "hello%"]}]});
    attach(
        &bob,
        json!([{"condition": near, "rules": [rule("Deny", "Read", ".fuel")]}, {"condition": {}, "rules": [rule("Deny", "Read", ".brand")]}]),
    );
    let at = |latitude: f64| {
        let context = json!({"position": {"type": "Point", "coordinates": [2.35, latitude]}, "meta_hint": "hello there"});
        alice.header("Twinward-Context", &context.to_string())
    };
    let sees = |client: &Client| ["brand", "fuel"].map(|name| client.values(CAR).get(name).is_some());
    // 189 m and 211 m away. With no position, the caller loses what either statement would take.
    assert_eq!(
        [sees(&at(48.8517)), sees(&at(48.8519)), sees(&alice)],
        [[true, false], [false, true], [false, false]]
    );
    for (context, fault) in [
        ("{", "is not JSON"),
        (r#"{"trusted": true}"#, "Twinward-Context.trusted"),
        (r#"{"position": 1}"#, "position"),
    ] {
        alice.header("Twinward-Context", context).get(&avatar(CAR)).fails(400, fault);
    }
}

#[test]
fn a_fault_in_a_condition_denies_the_twin() {
    let Street { bob, alice, server: _server } = street();
    attach(
        &bob,
        json!([{"condition": {"$gt": ["$avatar.brand", 1]}, "rules": []}, {"condition": {}, "rules": []}]),
    );
    alice.get(&avatar(CAR)).is(404);
    assert_eq!(alice.get("entities?type=Car&count=true").header("NGSILD-Results-Count"), "0");
}

#[test]
fn a_visible_twin_is_open_to_members_within_their_domains_and_its_group() {
    let Street { server, bob, alice } = street();
    let admin = server.admin();
    let elsewhere = admin.enrol(json!({"login": "elsewhere", "domains": ["http://www.orange.com/alice"]}));
    let manager = admin
        .enrol(json!({"login": "manager", "roles": ["SERVICE-ADMIN"], "domains": ["http://www.orange.com"]}));
    admin.post("/tenants", json!({"name": "abroad"})).is(201);
    let guest = admin.tenant("abroad").enrol(json!({"login": "guest"})).tenant("default");
    let callers = [&alice, &manager, &elsewhere, &guest];
    assert_eq!(
        callers.map(|it| it.put(&update("set", CAR), json!({"fuel": "none"})).status),
        [403, 204, 404, 404]
    );
    manager.put(&update("set", CAR), json!({"_classes": ["Bus"]})).is(403);

    let group = bob.post("/securitygroup", json!({"users": [alice.uuid], "avatars": [CAR]})).uuid();
    assert_eq!(callers.map(|it| it.get(&avatar(CAR)).status), [200, 404, 404, 404]);
    bob.delete(&format!("/securitygroup/{group}")).fails(409, "still the security group");
    let twins = json!({"avatar_uuid": bob.get(&format!("/securitygroup/{group}/avatars")).ok()}).to_string();
    alice.send("DELETE", &format!("/securitygroup/{group}/avatars"), twins.clone()).is(403);
    bob.send("DELETE", &format!("/securitygroup/{group}/avatars"), twins).is(204);
    bob.delete(&format!("/securitygroup/{group}")).is(204);
    manager.delete(&avatar(CAR)).is(204);
}

#[test]
fn who_may_attach_edit_detach_and_delete() {
    let Street { bob, alice, server: _server } = street();
    let (bobs, hers) = (bob.acl(hide_position()), alice.acl(json!([])));
    let (car, text) = (json!({"avatar_iri": [CAR]}), json!({"statements": []}));
    let attach = |client: &Client, acl: &str| client.post(&format!("/acl/{acl}/avatars"), car.clone());
    attach(&alice, &hers).fails(403, "`admin` right");
    attach(&bob, &hers).fails(403, "the ACL's maker");
    bob.post(&format!("/acl/{bobs}/avatars"), json!({"avatar_iri": [CAR, "urn:none"]})).is(404);
    assert!(alice.values(CAR)[POSITION].is_object(), "a refused attachment changed something");

    let permission = bob.grant(&alice.uuid, "admin", json!({"id": CAR}));
    attach(&alice, &hers).is(204);
    bob.delete(&permission).is(204);
    alice.put(&format!("/acl/{hers}"), text.clone()).fails(403, "no longer have `admin`");

    attach(&bob, &bobs).is(204);
    bob.grant(&alice.uuid, "admin", json!({"id": CAR}));
    attach(&alice, &hers).fails(403, "owner or an ADMIN");
    alice.send("DELETE", &format!("/acl/{bobs}/avatars"), car.to_string()).is(403);
    assert_eq!(
        [alice.get(&format!("/acl/{bobs}")).status, alice.put(&format!("/acl/{bobs}"), text).status],
        [403, 403]
    );
    assert_eq!(alice.get("/acl").each("uuid"), [hers]);
    bob.delete(&format!("/acl/{bobs}")).fails(409, "still attached");
    bob.put(&format!("/acl/{bobs}"), bob.get(&format!("/acl/{bobs}")).ok()).is(200);
    assert!(alice.values(CAR)[POSITION].is_null());
}

#[test]
fn a_target_governs_twins_from_their_first_moment_and_holds_them() {
    let Street { mut server, bob, alice } = street();
    let targeted = json!({"target": {"types": "Car"}, "statements": hide_position()});
    bob.post("/acl", targeted.clone()).fails(403, "`admin` right");
    let acl = server.admin().post("/acl", targeted).uuid();
    server.restart();
    let (bob, alice) = (bob.at(&server), alice.at(&server));
    bob.create(json!({"id": "urn:new", "type": "Car", "brand": "Ami", POSITION: {"type": "Point", "coordinates": [0, 0]}}));
    bob.grant(PUBLIC, "read", json!({"id": "urn:new"}));
    assert_eq!(alice.values("urn:new"), json!({"brand": "Ami"}));
    assert!(bob.values("urn:new")[POSITION].is_object(), "the owner of a private twin is not bound");

    bob.put("entities/urn:new", json!({"type": "Bus"})).fails(403, "out of an ACL's target");
    bob.patch("entities/urn:new", json!({"type": "Taxi"})).is(204);
    server.admin().delete(&format!("/acl/{acl}")).is(204);
    assert!(alice.values("urn:new")[POSITION].is_object());
}

#[test]
fn a_faulty_acl_is_refused_with_the_path_to_the_fault() {
    let Street { bob, server: _server, .. } = street();
    let with_rule = |rule: Value| json!({"condition": {}, "rules": [rule]});
    for (statement, fault) in [
        (
            json!({"condition": {"$and": [{"$eqq": [1, 1]}]}, "rules": []}),
            "statements[1].condition.$and[0].$eqq: is not an operator",
        ),
        (
            json!({"condition": {"$not": [true, true]}, "rules": []}),
            "statements[1].condition.$not: takes 1 operand, not 2",
        ),
        (json!({"rules": []}), "statements[1].condition: is missing"),
        (with_rule(rule("Alow", "Read", "*")), "statements[1].rules[0].effect: \"Alow\" is not one of"),
        (with_rule(rule("Deny", "Raed", "*")), "rules[0].action: \"Raed\""),
        (with_rule(rule("Deny", "Read", ".{(}")), "rules[0].resources: \"(\" is not a regular expression"),
        (with_rule(rule("Deny", "Read", "brand")), "\"brand\" is not a resource"),
        (with_rule(rule("Deny", "Read", ".pin*")), "partial wildcard"),
        (with_rule(rule("Deny", "Read", ".scope")), "no rule can hide it"),
        (with_rule(rule("Blur", "Update", ".a")), "Blur applies only to Read"),
        (with_rule(crate::support::blur(".a", json!({"metres": 5}))), "rules[0].params.metres: is not step"),
        (with_rule(crate::support::blur(".a", json!({"step": 0}))), "params.step: must be a number"),
    ] {
        bob.post("/acl", json!({"statements": [owner_keeps_everything(), statement]})).fails(400, fault);
    }
    assert_eq!(bob.get("/acl").ok(), json!([]));
}

#[test]
fn what_is_unlikely_to_be_meant_gets_a_warning() {
    let Street { bob, server: _server, .. } = street();
    let warnings = |statements: Value| {
        bob.post("/acl", json!({"statements": statements})).is(201).json()["warnings"].to_string()
    };
    assert_eq!(warnings(json!([owner_keeps_everything(), hide_position()[0]])), "[]");
    assert!(
        warnings(json!([hide_position()[0], owner_keeps_everything()]))
            .contains("statements[1]: can never be reached, because statements[0]")
    );
    assert!(warnings(json!([{"condition": {"$eq": [1, 2]}, "rules": []}])).contains("never holds"));
    let near = json!({"condition": {"$near": ["$avatar.pos", 200]}, "rules": []});
    assert!(
        warnings(json!([near, hide_position()[0]])).contains("statements[0]: compares the request's context")
    );
}
