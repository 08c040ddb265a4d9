//! What a mask does to reads and writes.

use serde_json::{Value, json};

use crate::support::{Client, Server, avatar, blur, rule, update};

const CAR: &str = "entities/urn:car";

/// The owner of a private car, and a user with `write` on it who is bound by these statements.
fn bound_by(statements: Value) -> (Server, Client, Client) {
    let server = Server::start();
    let (owner, user) = (server.user("owner", "PROVIDER"), server.user("user", "USER"));
    owner.create(json!({
        "id": "urn:car", "type": "Car", "brand": "Ami", "fuel": 50, "pin": 1234, "driver": {"object": "urn:ann"},
        "speed": {"value": 47, "unitCode": "KMH", "observedAt": "2024-01-01T10:20:30Z", "peak": 93},
        "location": {"type": "Point", "coordinates": [2.3512, 48.8534]}
    }));
    owner.grant(&user.uuid, "write", json!({"id": "urn:car"}));
    owner.set_access("urn:car", json!({"acl": owner.acl(statements)})).is(204);
    (server, owner, user)
}

fn always(rules: Value) -> Value {
    json!([{"condition": {}, "rules": rules}])
}

fn usual() -> (Server, Client, Client) {
    let (speed, place) =
        (blur(".speed", json!({"step": 10, "seconds": 3600})), blur(".location", json!({"meters": 1000})));
    bound_by(always(json!([
        rule("Deny", "Read", [".pin", "-driver->"]),
        rule("Allow", "Read", ".brand"),
        speed,
        place
    ])))
}

#[test]
fn the_most_specific_rule_wins_and_among_equals_the_narrowest() {
    let (_server, owner, user) = usual();
    let acl = format!("/acl/{}", owner.get("/acl").each("uuid")[0]);
    for (rules, expected) in [
        (
            json!([
                rule("Deny", "Read", ".*"),
                rule("Allow", "Read", ".{f.*|p.*}"),
                rule("Deny", "Read", ".pin")
            ]),
            json!({"driver": "urn:ann", "fuel": 50}),
        ),
        (
            json!([rule("Deny", "Read", "*"), rule("Allow", "Read", "."), rule("Allow", "Update", ".fuel")]),
            json!({"fuel": 50}),
        ),
        (
            json!([
                rule("Deny", "Read", [".*", ".driver"]),
                rule("Allow", "Read", [".*", ".brand"]),
                blur(".brand", json!({}))
            ]),
            json!({"brand": "***"}),
        ),
        (
            json!([
                rule("Deny", "Read", [".*", "-*->"]),
                rule("Allow", "Read", [".{.*fault.*}", ".https://uri.etsi.org/ngsi-ld/default-context/pin"])
            ]),
            json!({"pin": 1234}),
        ),
    ] {
        owner.put(&acl, json!({"statements": always(rules.clone())})).is(200);
        assert_eq!(user.values("urn:car"), expected, "{rules}");
    }
}

#[test]
fn names_are_read_in_the_context_of_the_acl_and_never_of_the_reader() {
    let (_server, owner, user) = usual();
    let code = json!({"code": "https://uri.etsi.org/ngsi-ld/default-context/pin"});
    let acl = owner
        .json_ld()
        .post("/acl", json!({"@context": code, "statements": always(json!([rule("Deny", "Read", ".code")]))}))
        .uuid();
    owner.set_access("urn:car", json!({"acl": acl})).is(204);
    let query = json!({"@context": {"other": code["code"]}, "type": "Query", "q": "other"});
    assert_eq!(
        [&owner, &user].map(|it| it.json_ld().post("entityOperations/query", query.clone()).each("id").len()),
        [1, 0]
    );
}

#[test]
fn a_blurred_value_is_shown_compared_and_sorted_as_blurred() {
    let (_server, _owner, user) = usual();
    let car = user.entity("urn:car");
    let peak = json!({"type": "Property", "value": 90});
    assert_eq!(
        car["speed"],
        json!({"type": "Property", "value": 50, "observedAt": "2024-01-01T10:00:00Z", "unitCode": "KMH", "peak": peak})
    );
    let shown = car["location"]["value"]["coordinates"].to_string();
    let near = |place: &str| {
        user.find(&format!("georel=near;maxDistance==1&geometry=Point&coordinates={place}")).len()
    };
    assert_eq!([near(&shown), near("[2.3512,48.8534]")], [1, 0]);
    assert_eq!(
        ["speed==50", "speed==47", "speed<48", "pin", "driver"].map(|q| user.find(&format!("q={q}")).len()),
        [1, 0, 0, 0, 0]
    );
}

#[test]
fn no_form_of_write_reaches_a_protected_attribute() {
    let (_server, owner, user) = usual();
    let before = owner.entity("urn:car");
    for name in ["pin", "driver", "speed", "brand"] {
        let (change, one) = (json!({name: 50}), format!("{CAR}/attrs/{name}"));
        let status = if ["pin", "driver"].contains(&name) { 404 } else { 403 };
        for reply in [
            user.patch(CAR, change.clone()),
            user.post(&format!("{CAR}/attrs"), change.clone()),
            user.patch(&format!("{CAR}/attrs"), change.clone()),
            user.put(CAR, json!({"type": "Car", name: 1})),
            user.put(&update("set", "urn:car"), change.clone()),
            user.put(&update("replace", "urn:car"), json!({name: 1})),
            user.put(&update("set", "urn:car"), json!({"_outE": [{"_label": if name == "driver" { name } else { "pin" }, "_targetIRI": "urn:x"}]})),
        ] {
            reply.fails(403, "does not allow you to change");
        }
        assert_eq!(
            [
                user.patch(&one, json!({"value": 1})).status,
                user.put(&one, json!({"value": 1})).status,
                user.delete(&one).status
            ],
            [status; 3]
        );
    }
    user.put(&update("unset", "urn:car"), json!({"brand": ""})).is(403);
    user.post(
        "entityOperations/upsert?options=update",
        json!([{"id": "urn:car", "type": "Car", "fuel": 1, "pin": 1}]),
    )
    .is(207);
    assert_eq!(owner.entity("urn:car"), before);
}

#[test]
fn replacing_keeps_what_the_caller_may_not_change() {
    let (_server, owner, user) = usual();
    let mut expected = owner.entity("urn:car");
    let (mut entity, mut node) = (user.entity("urn:car"), user.get(&avatar("urn:car")).ok());
    (entity["fuel"], node["fuel"], expected["fuel"]["value"]) = (json!(1), json!(2), json!(2));
    user.put(CAR, entity).is(204);
    user.put(&update("replace", "urn:car"), node).is(204);
    assert_eq!(owner.entity("urn:car"), expected);
    user.put(CAR, json!({"type": "Car"})).is(204);
    expected.as_object_mut().unwrap().remove("fuel");
    assert_eq!(owner.entity("urn:car"), expected);
}

#[test]
fn the_time_of_modification_is_that_of_the_visible_part() {
    let (_server, owner, user) = usual();
    let seen = || user.get(&format!("{CAR}?options=sysAttrs")).ok();
    let (before, mut whole) = (seen(), owner.entity("urn:car"));
    (whole["pin"]["value"], whole["speed"]["value"]) = (json!(1), json!(52));
    owner.put(CAR, whole).is(204);
    assert_eq!(seen(), before);
    owner.patch(CAR, json!({"fuel": 49})).is(204);
    assert!(seen()["modifiedAt"].as_str() > before["modifiedAt"].as_str());
}

#[test]
fn a_write_may_narrow_but_not_widen_the_writers_own_mask() {
    let (_server, owner, user) = bound_by(json!([
        {"condition": {"$gt": ["$avatar.fuel", 90]}, "rules": [blur(".pin", json!({"step": 10}))]},
        {"condition": {"$gt": ["$avatar.fuel", 10]}, "rules": [blur(".pin", json!({"step": 1000}))]},
        {"condition": {}, "rules": [rule("Deny", "Read", [".pin", ".{b.*}"])]}
    ]));
    let set_fuel = |fuel: u32| user.patch(CAR, json!({"fuel": fuel}));
    set_fuel(95).fails(403, "widen your own access");
    set_fuel(60).is(204);
    set_fuel(5).is(204);
    set_fuel(60).is(403);
    owner.grant(&user.uuid, "admin", json!({"id": "urn:car"}));
    set_fuel(95).is(204);
    assert_eq!(user.values("urn:car")["pin"], 1230);
}

#[test]
fn deleting_under_an_acl_needs_an_explicit_allow() {
    let (_server, owner, user) = usual();
    owner.grant(&user.uuid, "admin", json!({"id": "urn:car"}));
    for path in [CAR, "temporal/entities/urn:car"] {
        user.delete(path).fails(403, "does not allow you to delete");
    }
    user.patch(CAR, json!({"expiresAt": "2001-01-01T00:00:00Z"})).is(403);
    user.delete("entities?type=Car").is(204);
    owner
        .set_access("urn:car", json!({"acl": owner.acl(always(json!([rule("Allow", "Delete", ".")])))}))
        .is(204);
    user.delete(CAR).is(204);
}

#[test]
fn a_writer_cannot_steer_a_condition_by_context_by_expiry_or_into_a_fault() {
    let hide = json!([rule("Deny", "Read", ".pin")]);
    let is_mobile = json!({"$eq": ["$context.device", "mobile"]});
    let (_server, _, user) = bound_by(json!([
        {"condition": {"$and": [{"$gt": ["$avatar.fuel", 90]}, is_mobile]}, "rules": []},
        {"condition": {"$eq": ["$avatar.brand", "Ami"]}, "rules": hide},
    ]));
    for caller in [&user, &user.header("Twinward-Context", r#"{"device": "TV"}"#)] {
        caller.patch(CAR, json!({"fuel": 99})).fails(403, "widen");
        caller.patch(CAR, json!({"fuel": 60, "note": 1})).is(204);
    }
    user.patch(CAR, json!({"fuel": "full"})).fails(403, "could not evaluate");
    let expiring = json!({"value": "Ami", "expiresAt": "2999-01-01T00:00:00Z"});
    user.patch(CAR, json!({"brand": expiring})).fails(403, "expiresAt");
    user.patch(CAR, json!({"note": expiring})).is(204);
}

#[test]
fn conditions_take_the_usual_spellings_and_doubtful_ones_get_a_warning() {
    let (_server, owner, user) = bound_by(always(json!([])));
    owner.patch(CAR, json!({"due": "2024-01-01T01:00:00+01:00", "http://models.test/plate": 1})).is(204);
    let hides_pin =
        |condition: &Value| json!([{"condition": condition, "rules": [rule("Deny", "Read", ".pin")]}]);
    for condition in [
        json!({"$in": ["Car", "$avatar.classes"]}),
        json!({"$intersect": [["user"], "$user.roles"]}),
        json!({"$eq": ["$user.uuid", user.uuid.to_uppercase()]}),
        json!({"$ne": ["$avatar._owner", "$user.uuid"]}),
        json!({"$eq": ["$avatar.due", "2024-01-01T00:00:00Z"]}),
    ] {
        owner.set_access("urn:car", json!({"acl": owner.acl(hides_pin(&condition))})).is(204);
        assert_eq!(user.values("urn:car").get("pin"), None, "{condition}");
    }
    for (statements, warning) in [
        (hides_pin(&json!({"$in": ["crew", "$user.groups"]})), "UUIDs"),
        (hides_pin(&json!({"$in": ["BOSS", "$user.roles"]})), "is not a role"),
        (hides_pin(&json!({"$eq": ["$user.roles", "USER"]})), "use $in"),
        (hides_pin(&json!({"$eq": ["$avatar.address.city", "Paris"]})), "one name"),
        (always(json!([rule("Deny", "Read", ".saref:pin")])), "prefix"),
    ] {
        let reply = owner.post("/acl", json!({"statements": statements})).is(201);
        assert!(
            reply.json()["warnings"][0].as_str().is_some_and(|text| text.contains(warning)),
            "{}",
            reply.text
        );
    }
    let by_pattern =
        always(json!([rule("Deny", "Read", [".*", "-*->"]), rule("Allow", "Read", ".{.*(model|fuel).*}")]));
    owner.set_access("urn:car", json!({"acl": owner.acl(by_pattern)})).is(204);
    assert_eq!(user.values("urn:car"), json!({"fuel": 50}));
}
