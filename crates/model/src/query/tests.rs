use std::borrow::Cow;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;

use super::*;
use crate::context::Context;
use crate::input::Reader;
use crate::json::Json;
use crate::{Attribute, Attributes, DateTime, Header, Scope, Timestamp, Twin, UserId};

/// A twin with nothing hidden.
struct Open(Twin);

impl Entity for Open {
    fn id(&self) -> &Iri {
        &self.0.id
    }
    fn types(&self) -> &[Iri] {
        &self.0.types
    }
    fn scopes(&self) -> &[Scope] {
        &self.0.scopes
    }
    fn attributes(&self) -> Cow<'_, [Attribute]> {
        Cow::Borrowed(&self.0.attributes)
    }
    fn instances(&self, name: &Iri) -> Cow<'_, [Attribute]> {
        Cow::Borrowed(Attributes::named(&self.0.attributes, name))
    }
    fn created_at(&self) -> Timestamp {
        self.0.created_at
    }
    fn modified_at(&self) -> Timestamp {
        self.0.modified_at
    }
    fn expires_at(&self) -> Option<DateTime> {
        self.0.expires_at
    }
}

fn entity(json: Json) -> Open {
    let fragment = Reader::new(&Context::core()).entity(json.as_object().unwrap().clone()).unwrap();
    let (id, header) = (fragment.id().unwrap(), Header::owned_by(UserId(uuid::Uuid::nil())));
    Open(
        Twin::new(id, header, fragment.complete_entity().unwrap(), Timestamp::from_seconds(1_700_000_000))
            .unwrap(),
    )
}

fn car() -> Open {
    entity(json!({
        "id": "urn:car:1", "type": "Car",
        "speed": [
            {"value": 50, "observedAt": "2024-05-01T10:00:00Z", "unitCode": "KMH", "accuracy": 0.5},
            {"value": 80.5, "datasetId": "urn:gps"}
        ],
        "brand": "Ré;nault", "electric": true, "tags": ["red", "fast"], "serial": 9007199254740993_u64,
        "address": {"city": {"name": "Lyon"}, "lines": [{"text": "a"}, {"text": "b"}]},
        "built": {"@type": "DateTime", "@value": "2020-01-01T01:00:00+01:00"}, "opens": "08:30:00Z",
        "label": {"languageMap": {"en": "car", "fr": ["voiture", "auto"]}},
        "use": {"vocab": "commercial"},
        "owner": {"object": "urn:person:1"}, "ghost": {"object": "urn:person:2"},
        "location": {"type": "Point", "coordinates": [2.0, 48.0]}
    }))
}

fn scanning<T>(run: impl FnOnce(&Scan<'_>) -> T) -> T {
    let follow = |id: &Iri| {
        let person = entity(json!({"id": "urn:person:1", "type": "Person", "age": 40}));
        (id == person.id()).then(|| Box::new(person) as Box<dyn Entity>)
    };
    run(&Scan::new(&follow))
}

fn holds(q: &str) -> bool {
    let condition = Condition::parse(q, &Context::core(), &[]).unwrap_or_else(|fault| panic!("{q}: {fault}"));
    scanning(|scan| condition.matches(&car(), scan)).unwrap()
}

#[test]
fn conditions_that_hold() {
    for q in [
        "speed",
        "speed==50",
        "speed==50.0",
        "speed>80",
        "speed<=50",
        "speed==1,50",
        "speed==80..81",
        "speed!=50",
        "speed!=\"50\"",
        "speed.accuracy<1",
        "speed.unitCode==\"KMH\"",
        "speed.datasetId==urn:gps",
        "speed.value==50",
        "speed.observedAt>=2024-05-01T10:00:00Z",
        "speed.observedAt==2024-05-01..2024-05-02",
        "brand==\"Ré;nault\"",
        "brand>\"A\"",
        "brand~=^R.;electric",
        "brand~=\"^R\\w;\"",
        "brand!~=^X",
        "electric==true",
        "tags==\"red\"",
        "tags!=\"blue\"",
        "serial==9007199254740993",
        "serial!=9007199254740992",
        "address[city.name]==\"Lyon\"",
        "address[city][name]",
        "address[lines.text]==\"b\"",
        "built==2020-01-01T00:00:00Z",
        "opens<09:00:00Z",
        "label[fr]==\"auto\"",
        "label[*]==\"car\"",
        "use==\"commercial\"",
        "owner==urn:person:1",
        "owner==\"urn:person:1\"",
        "owner{age}>=40",
        "owner{Person:age}",
        "createdAt>2023-01-01T00:00:00Z",
        "missing|electric;speed",
        "(missing|electric);speed",
        "https://uri.etsi.org/ngsi-ld/default-context/speed==50",
        " speed > 1 ; electric ",
        "(brand~=(R|X)é)",
    ] {
        assert!(holds(q), "{q}");
    }
}

#[test]
fn conditions_that_fail() {
    for q in [
        "missing",
        "missing!=1",
        "speed>80.5",
        "speed==\"50\"",
        "speed!=0..100",
        "speed~=5",
        "speed!~=5",
        "speed.missing",
        "speed[x]",
        "brand>1",
        "electric>false",
        "tags!=\"red\"",
        "address[city.zip]",
        "label[en]==\"auto\"",
        "label[de]",
        "owner>urn:a",
        "owner~=person",
        "owner{age}>40",
        "owner{Robot:age}",
        "ghost{age}",
        "missing;electric|missing",
        "missing;(electric|speed)",
    ] {
        assert!(!holds(q), "{q}");
    }
}

#[test]
fn faults_name_the_place() {
    for (q, fault) in [
        ("", "expected an attribute name at character 1"),
        ("speed=5", "expected one of == != > >= < <= ~= !~= at character 6"),
        ("speed>", "expected a value at character 7"),
        ("speed>1,2", "expected the end at character 8"),
        ("(speed", "expected `)`"),
        ("brand==Renault", "put a string in double quotes"),
        ("brand==\"open", "closing quote"),
        ("brand~=\"(\"", "unclosed group"),
    ] {
        let message = Condition::parse(q, &Context::core(), &[]).unwrap_err().to_string();
        assert!(message.contains(fault), "{q}: {message}");
    }
}

#[test]
fn oversized_conditions_are_too_complex() {
    let deep = format!("{}a{}", "(".repeat(17), ")".repeat(17));
    let (terms, patterns) = (vec!["a"; 2001].join("|"), vec!["a~=b"; 33].join("|"));
    for q in [deep, terms, patterns, "a~=(\\w{500}){500}".to_owned()] {
        assert!(matches!(Condition::parse(&q, &Context::core(), &[]), Err(Invalid::TooComplex(_))), "{q}");
    }
}

#[test]
fn running_out_of_steps_is_an_error_not_a_miss() {
    let condition = Condition::parse("missing|missing|speed==1,2,3,50", &Context::core(), &[]).unwrap();
    let outcome = scanning(|scan| {
        scan.remaining.set(6);
        condition.matches(&car(), scan)
    });
    assert!(matches!(outcome, Err(Invalid::TooComplex(_))));
}

#[test]
fn a_large_pattern_on_a_long_text_is_refused_before_it_runs() {
    let long = entity(json!({"id": "urn:e", "type": "T", "text": "ab".repeat(100_000)}));
    let outcome =
        |q| scanning(|scan| Condition::parse(q, &Context::core(), &[]).unwrap().matches(&long, scan));
    assert!(matches!(outcome("text~=[ab]*a[ab]{3000}c"), Err(Invalid::TooComplex(_))));
    assert_eq!(outcome("text~=^(ab)+$"), Ok(true));
}

#[test]
fn geo_relations_read_from_entity_to_reference() {
    let square =
        |low: f64, high: f64| json!([[[low, low], [high, low], [high, high], [low, high], [low, low]]]);
    let field = entity(
        json!({"id": "urn:f", "type": "F", "location": {"type": "Polygon", "coordinates": square(1.0, 3.0)}}),
    );
    let bow_tie = json!([[[0, 40], [4, 56], [0, 56], [4, 40], [0, 40]]]);
    for (subject, relation, kind, coordinates, expected) in [
        (&car(), "near;maxDistance==1200", "Point", json!([2.0, 48.01]), true),
        (&car(), "near;maxDistance==1100", "Point", json!([2.0, 48.01]), false),
        (&car(), "near;minDistance==1100", "Point", json!([2.0, 48.01]), true),
        (&car(), "equals", "Point", json!([2, 48]), true),
        (&car(), "intersects", "Polygon", bow_tie, true),
        (&field, "within", "Polygon", square(0.0, 4.0), true),
        (&field, "contains", "Polygon", square(0.0, 4.0), false),
        (&field, "within", "MultiPolygon", json!([square(0.0, 4.0), square(2.0, 6.0)]), true),
        (&field, "contains", "Point", json!([2, 2]), true),
        (&field, "overlaps", "Polygon", square(2.0, 4.0), true),
        (&field, "overlaps", "Polygon", square(0.0, 4.0), false),
        (&field, "disjoint", "Polygon", square(5.0, 6.0), true),
        (&field, "near;maxDistance==1", "Point", json!([2, 2]), true),
        (&entity(json!({"id": "urn:n", "type": "N"})), "disjoint", "Point", json!([0, 0]), false),
    ] {
        let query = GeoQuery::parse(relation, kind, coordinates, Context::core().expand("location").unwrap())
            .unwrap();
        assert_eq!(scanning(|scan| query.matches(subject, scan)), Ok(expected), "{relation} {kind}");
    }
}

#[test]
fn missing_values_sort_last_in_both_directions() {
    let entities = [json!(null), json!(10), json!("a"), json!(9.5)].map(|rank| {
        entity(if rank.is_null() {
            json!({"id": "urn:e", "type": "T"})
        } else {
            json!({"id": "urn:e", "type": "T", "rank": rank})
        })
    });
    for (text, expected) in [("rank", [3, 1, 2, 0]), ("rank;desc,id", [2, 1, 3, 0])] {
        let order = Order::parse(text, &Context::core(), None).unwrap();
        let key = |position: usize| scanning(|scan| order.key(&entities[position], scan)).unwrap();
        let mut positions = [0, 1, 2, 3];
        positions.sort_by(|first, second| order.compare(&key(*first), &key(*second)));
        assert_eq!(positions, expected, "{text}");
    }
}

#[test]
fn and_binds_tighter_than_or_in_selections() {
    let context = Context::core();
    let types = ["A", "C"].map(|name| context.expand(name).unwrap());
    for (text, expected) in
        [("A;B,C", true), ("A;(B,D)", false), ("(A;C)|B", true), ("*", true), ("B", false)]
    {
        assert_eq!(TypeSelection::parse(text, &context).unwrap().matches(&types), expected, "{text}");
    }
    assert!(ScopeSelection::parse("/A/#;/B").unwrap().matches(&["/A/X", "/B"]));
    assert!(!ScopeSelection::parse("/#").unwrap().matches(&[]));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_text_parses_or_gets_a_message(text in r#"(speed|é|==|!=|~=|>|\.\.|[.,;|(){}\[\]"\\: 1A/#+]){0,12}"#) {
        let context = Context::core();
        let faults = [
            Condition::parse(&text, &context, &[]).and_then(|q| scanning(|scan| q.matches(&car(), scan))).err(),
            TypeSelection::parse(&text, &context).err(),
            ScopeSelection::parse(&text).err(),
            Order::parse(&text, &context, None).err(),
            Projection::parse(Some(&text), None, &context).err(),
        ];
        prop_assert!(faults.iter().flatten().all(|fault| !fault.to_string().is_empty()));
    }
}

#[test]
fn a_number_test_says_what_its_filter_says_for_as_many_steps() {
    let filter = |q: &str| Filter {
        condition: Some(Condition::parse(q, &Context::core(), &[]).unwrap()),
        ..Filter::default()
    };
    let bounds = ["0", "-0.0", "2", "2.5", "-1e308", "8999999999999999", "9007199254740993"];
    let single =
        bounds.iter().flat_map(|it| ["==", "!=", ">", ">=", "<", "<="].map(|sign| format!("v{sign}{it}")));
    for q in single.chain(["v==0..2", "v!=0,2.5", "v==3..1", "v>0;v<2.5|v==-2"].map(String::from)) {
        let filter = filter(&q);
        for value in [
            json!(0),
            json!(-0.0),
            json!(-2),
            json!(2),
            json!(2.0),
            json!(2.5),
            json!(8_999_999_999_999_999_u64),
        ] {
            let (twin, test) =
                (entity(json!({"id": "urn:a", "type": "A", "v": value})), filter.number_test().unwrap());
            let operand = NumberTest::operand(&twin.instances(test.attribute())).unwrap();
            let quick = scanning(|scan| (test.holds(operand, scan), scan.remaining()));
            assert_eq!(
                quick,
                scanning(|scan| (filter.matches_candidate(&twin, scan), scan.remaining())),
                "{q} on {value}"
            );
        }
    }
    for q in ["v", "v>1;w>1", "v==1,true", "v.accuracy>1", "v>\"1\""] {
        assert!(filter(q).number_test().is_none(), "{q}");
    }
}
