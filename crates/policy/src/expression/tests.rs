use std::collections::BTreeMap;

use serde_json::{Value as Json, json};
use twinward_model::context::Context;
use twinward_model::input::Reader;
use twinward_model::{Domain, GroupId, Header, Invalid, Timestamp, Twin, UserId};
use uuid::Uuid;

use super::*;
use crate::name::Expander;
use crate::{Caller, Classes, RequestContext, Role, Standing};

const USER: UserId = UserId(Uuid::from_u128(1));
const GROUP: GroupId = GroupId(Uuid::from_u128(2));

fn compiled(condition: &Json) -> Result<Expression, Invalid> {
    compile(condition, &mut Expander { context: Some(&Context::core()), known: &mut BTreeMap::new() })
}

fn truth_for(caller: &Caller, condition: &Json) -> Truth {
    let entity = json!({
        "id": "http://city.test/cars/1", "type": "urn:Taxi", "scope": "/N", "speed": 50, "name": "$5 cab", "tags": ["a", "b"],
        "http://www.opengis.net/gml/pos": {"type": "Point", "coordinates": [0, 60]}, "driver": {"object": "urn:ann"},
        "urn:one:twice": 1, "urn:two:twice": 2, "seen": {"@type": "DateTime", "@value": "2024-01-01T12:00:00Z"}
    });
    let fragment = Reader::new(&Context::core()).entity(entity.as_object().unwrap().clone()).unwrap();
    let twin = Twin::new(
        fragment.id().unwrap(),
        Header::owned_by(USER),
        fragment.complete_entity().unwrap(),
        Timestamp(0),
    )
    .unwrap();
    let mut classes = Classes::default();
    let links = [("urn:Taxi", "urn:Car"), ("urn:Car", "urn:Vehicle"), ("urn:Vehicle", "urn:Car")];
    classes.set(
        Uuid::nil(),
        Some(Arc::new(links.map(|(class, above)| (Iri::trusted(class), Iri::trusted(above))).into())),
    );
    compiled(condition)
        .unwrap_or_else(|fault| panic!("{condition}: {fault}"))
        .specialise(caller, &classes)
        .truth(&twin)
}

fn caller() -> Caller {
    let standing = Standing {
        domains: vec![Domain::parse("http://www.orange.com").unwrap()],
        ..Standing::of(Role::USER)
    };
    let context = json!({"position": {"type": "Point", "coordinates": [0.002, 60]}, "localtime": "2024-01-01T14:00:00+01:00", "meta_hint": "hello you"});
    Caller::member(USER, standing, None, vec![GROUP]).in_context(RequestContext::parse(context).unwrap())
}

#[track_caller]
fn assert_all(expected: Truth, conditions: &Json) {
    for condition in conditions.as_array().unwrap() {
        assert_eq!(truth_for(&caller(), condition), expected, "{condition}");
    }
}

#[test]
fn every_operator_can_hold() {
    let square = json!({"geometry": {"type": "Polygon", "coordinates": [[[-1, 59], [1, 59], [1, 61], [-1, 61], [-1, 59]]]}});
    let conditions = json!([
        {}, true,
        {"$eq": [{"$size": "$avatar.tags"}, 2.0]}, {"$empty": [[]]}, {"$exists": "$avatar.driver"},
        {"$eq": ["$user.uuid", "$avatar.owner"]}, {"$ne": ["$avatar.speed", "50"]}, {"$eq": ["$avatar.name", "$$5 cab"]},
        {"$gt": ["$context.localtime", "$avatar.seen"]}, {"$gte": ["$avatar.speed", 50]}, {"$lt": [1, "$avatar.visibility"]}, {"$lte": [1, 1]},
        {"$in": [GROUP, "$user.groups"]}, {"$in": ["urn:ann", "$avatar.driver"]}, {"$nin": ["ADMIN", "$user.roles"]},
        {"$eq": [{"$append": ["$avatar.tags", "c", ["d"]]}, ["a", "b", "c", "d"]]}, {"$intersect": ["$avatar.scopes", ["/N", "/S"]]},
        {"$like": ["$user.domains", "%http://www.orange.com/%"]}, {"$like": ["$context.meta_hint", "hello%"]}, {"$match": ["$avatar.iri", "cars/\\d"]},
        {"$inherit": "urn:Vehicle"}, {"$eq": ["$avatar.domain", "http://city.test/cars/"]},
        {"$geoWithin": ["$avatar.pos", square]}, {"$geoIntersects": [square, "$context.position"]},
        {"$near": ["$avatar.www_opengis_net_gml_pos", 112]}, {"$eq": [{"$distance": [{"$center": square}, "$avatar.pos"]}, 0]},
        {"$not": {"$eq": ["$avatar.none", 1]}}, {"$and": [{}, true]}, {"$nand": [true, false]}, {"$nor": [false]},
        {"$or": [{"$eq": ["$context.device", "TV"]}, {"$eq": ["$avatar.speed", 50]}]},
        {"$eq": [{"$add": [1, 2, {"$mul": ["$avatar.speed", 2]}]}, {"$sub": [{"$div": [208, 2]}, {"$mod": [7, 3]}]}]}
    ]);
    for operator in Operator::ALL {
        assert!(conditions.to_string().contains(&format!("\"{operator}\"")), "{operator} is not tested");
    }
    assert_all(Truth::Yes, &conditions);
}

#[test]
fn an_absent_attribute_makes_a_comparison_false() {
    assert_all(
        Truth::No,
        &json!([
            {"$eq": ["$avatar.none", 1]}, {"$ne": ["$avatar.none", 1]}, {"$nin": ["$avatar.none", [1]]}, {"$like": ["$avatar.none", "%"]},
            {"$gt": [{"$add": ["$avatar.none", 1]}, 0]}, {"$in": ["$avatar.group.uuid", "$user.groups"]}, "$avatar.none",
            {"$eq": ["$avatar.none", "$context.device"]}, {"$exists": "$context.device"}, "$context.trusted",
            {"$near": ["$avatar.pos", 111]}, {"$like": ["$avatar.name", "_5 cab"]}, {"$inherit": "urn:Bus"},
            {"$and": [{"$eq": ["$context.device", "TV"]}, {"$eq": ["$avatar.speed", 0]}]}
        ]),
    );
}

#[test]
fn an_absent_context_value_makes_it_unknown() {
    let device = json!({"$eq": ["$context.device", "TV"]});
    assert_all(
        Truth::Unknown,
        &json!([device, {"$not": device}, {"$and": [device, true]}, {"$nor": [false, device]}, {"$in": [1, [2, "$context.meta_x"]]}]),
    );
}

#[test]
fn anything_else_is_a_fault() {
    let fault = json!({"$gt": ["$avatar.name", 1]});
    assert_all(
        Truth::Fault,
        &json!([
            fault, {"$not": fault}, {"$or": [fault, true]}, "$avatar.speed", {"$near": ["$avatar.name", 1]},
            {"$eq": [{"$div": ["$avatar.speed", 0]}, 1]}, {"$eq": ["$avatar.twice", 1]}, {"$like": ["$avatar.speed", "5%"]}
        ]),
    );
}

#[test]
fn an_anonymous_caller_is_nobody() {
    let conditions = [
        json!({"$eq": ["$user.uuid", "$user.uuid"]}),
        json!({"$ne": ["$user.uuid", "$avatar.owner"]}),
        json!({"$empty": "$user.groups"}),
    ];
    assert_eq!(
        conditions.map(|condition| truth_for(&Caller::anonymous(), &condition)),
        [Truth::No, Truth::Yes, Truth::Yes]
    );
}

#[test]
fn the_callers_part_is_settled_before_any_twin() {
    let settled = |condition: Json| {
        compiled(&condition).unwrap().specialise(&caller(), &Classes::default()).constant_truth()
    };
    assert_eq!(
        settled(json!({"$and": [{"$in": ["other", "$user.groups"]}, "$avatar.open"]})),
        Some(Truth::No)
    );
    assert_eq!(settled(json!({"$and": [{"$in": [GROUP, "$user.groups"]}, "$avatar.open"]})), None);
}

#[test]
fn faults_in_the_text_are_refused_with_their_path() {
    for (condition, fault) in [
        (json!({"$and": [true, {"$equals": [1, 1]}]}), "$and[1].$equals: is not an operator"),
        (json!({"$": 1}), "$: is not an operator"),
        (json!({"$eq": [1]}), "$eq: takes 2 operands, not 1"),
        (json!({"$or": []}), "$or: takes 1 or more operands, not 0"),
        (json!({"$match": ["$avatar.a", "("]}), "$match[1]: \"(\" is not a regular expression"),
        (json!({"$like": ["a", "$avatar.a"]}), "$like[1]: must be written out"),
        (json!({"$gt": ["$user.groups", 1]}), "$gt[0]: expected a number or a date and time, found an array"),
        (json!({"$eq": ["$user.name", 1]}), "$eq[0]: \"$user.name\" is not a variable"),
        (json!({"$eq": ["avatar.owner", 1]}), "looks like a variable"),
        (json!({"$eq": [{"$div": [1, 0]}, 1]}), "$eq[0]: can never be evaluated"),
        (json!({"$eq": [1, 1], "$ne": [1, 2]}), "one operator"),
        (json!([false]), "expected a condition, found an array"),
    ] {
        let message = compiled(&condition).unwrap_err().to_string();
        assert!(message.contains(fault), "{message}");
    }
}
