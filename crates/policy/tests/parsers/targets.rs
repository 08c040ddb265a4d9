//! Each parser with a use of what it makes, for the seeded test and for the fuzzer. None may panic.

use std::sync::Arc;

use serde_json::json;
use twinward_model::context::Context;
use twinward_model::input::Reader;
use twinward_model::json::{self, Json};
use twinward_model::query::{Condition, Filter, Find, Scan, ScopeSelection, TypeSelection};
use twinward_model::tree::{Element, Queryable, XPath};
use twinward_model::{AclId, Entity, Header, Invalid, Timestamp, Twin, UserId};
use twinward_policy::{Access, Acl, AclSource, AclText, Caller, Operation, Role, Rules, Standing, View};
use uuid::Uuid;

pub(crate) type Target = fn(&str) -> Result<(), Invalid>;

/// By the names of their folders in `fuzz/seeds`.
pub(crate) const ALL: [(&str, Target); 8] = [
    ("q", q),
    ("scope-q", |text| ScopeSelection::parse(text).map(|it| _ = it.matches(&["/A/B/C", "/D"]))),
    ("type-selection", |text| TypeSelection::parse(text, &Context::core()).map(|it| _ = it.matches(&[]))),
    ("expression", |text| seen(CAR, json_in(text)?, ".speed").map(drop)),
    ("acl-resource", |text| seen(CAR, json!({}), text).map(drop)),
    ("find", find),
    ("entity", |text| seen(text, json!({}), ".*").map(drop)),
    ("xpath", xpath),
];

const CAR: &str = include_str!("../../../../fuzz/seeds/entity/1");

fn json_in(text: &str) -> Result<Json, Invalid> {
    json::parse(text.as_bytes()).map_err(|fault| Invalid::new(fault.to_string()))
}

/// The entity as its owner sees it under an ACL of one rule.
fn seen(entity: &str, condition: Json, resource: &str) -> Result<Option<View>, Invalid> {
    let (context, owner, id) = (Context::core(), UserId(Uuid::nil()), AclId(Uuid::nil()));
    let Json::Object(entity) = json_in(entity)? else { return Err(Invalid::new("is not an object")) };
    let fragment = Reader::new(&context).entity(entity)?;
    let header = Header { is_visible: true, acl: Some(id), ..Header::owned_by(owner) };
    let twin = Twin::new(fragment.id()?, header, fragment.complete_entity()?, Timestamp(0))?;

    let rule = match resource.starts_with('.') {
        true => {
            json!({"effect": "Blur", "action": "Read", "resources": resource, "params": {"step": 2, "meters": 9, "seconds": 9}})
        }
        false => json!({"effect": "Deny", "action": "Read", "resources": resource}),
    };
    let text =
        AclText::check(String::new(), None, json!([{"condition": condition, "rules": [rule]}]), &context)?;
    let (acl, mut rules) =
        (Acl::compile(AclSource { id, maker: owner, modified_at: Timestamp(0), text }), Rules::default());
    let acl = acl.expect("what was checked compiles");
    acl.warnings(&rules.roles);
    rules.acls.insert(Arc::new(acl));
    let caller = Caller::member(owner, Standing::of(Role::USER), None, Vec::new());
    let view = Access::new(&rules, &caller).view(Operation::Read, &Arc::new(twin)).ok();
    Ok(view.inspect(|view| _ = view.attributes()))
}

fn car() -> View {
    thread_local!(static SEEN: View = seen(CAR, json!({}), ".other").unwrap().unwrap());
    SEEN.with(View::clone)
}

fn q(text: &str) -> Result<(), Invalid> {
    let filter =
        Filter { condition: Some(Condition::parse(text, &Context::core(), &[])?), ..Filter::default() };
    filter.probes();
    filter.matches(&car(), &Scan::new(&|_| None)).map(drop)
}

fn find(text: &str) -> Result<(), Invalid> {
    Find::parse(&json_in(text)?)?.blocks.iter().try_for_each(|block| {
        block.probes();
        block.matches_candidate(&car(), &Scan::new(&|_| None)).map(drop)
    })
}

fn xpath(text: &str) -> Result<(), Invalid> {
    let tree = Element::from_json("data", &json!({"a": {"@n": "2", "b": [1, "é"]}, "b": "x"}));
    Queryable::new(&tree).evaluate(&XPath::parse(text)?, &[0]).map(drop)
}
