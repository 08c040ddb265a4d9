//! From JSON to statements. A typo in an ACL could open what it was meant to close, so nothing is ignored.

use std::sync::Arc;

use twinward_model::json::{self, Json, Object};
use twinward_model::{Invalid, limits, quote};

use super::statement::{Effect, Element, Names, Rule, Statement, Verb};
use crate::blur::Blur;
use crate::expression;
use crate::name::{Expander, Name, NamePattern};

const BYTES: usize = 256 << 10;
const STATEMENTS: usize = 256;
/// Pairs of an action and a resource, in one statement.
const RULES: usize = 512;

pub(super) fn statements(json: &Json, names: &mut Expander<'_>) -> Result<Vec<Arc<Statement>>, Invalid> {
    let mut numbers = 1..;
    check_size(json)
        .and_then(|()| {
            items(json, |json| statement(json, numbers.next().unwrap_or_default(), names).map(Arc::new))
        })
        .map_err(|fault| fault.at("statements"))
}

fn check_size(json: &Json) -> Result<(), Invalid> {
    let text = json.to_string();
    let patterns: usize =
        ["\"$like\"", "\"$match\"", "\".{", "\"-{"].iter().map(|mark| text.matches(mark).count()).sum();
    if text.len() > BYTES || json::one_or_many(json).len() > STATEMENTS || patterns > limits::ACL_PATTERNS {
        return Err(Invalid::new(format!(
            "an ACL holds at most {BYTES} bytes, {STATEMENTS} statements and {} patterns",
            limits::ACL_PATTERNS
        )));
    }
    Ok(())
}

fn items<T>(json: &Json, mut parse: impl FnMut(&Json) -> Result<T, Invalid>) -> Result<Vec<T>, Invalid> {
    let items = json.as_array().ok_or_else(|| json::expected("an array", json))?;
    items
        .iter()
        .enumerate()
        .map(|(position, item)| parse(item).map_err(|fault| fault.at_item(position)))
        .collect()
}

fn members<'a>(json: &'a Json, known: &[&str]) -> Result<&'a Object, Invalid> {
    let object = json.as_object().ok_or_else(|| json::expected("an object", json))?;
    match object.keys().find(|key| !known.contains(&key.as_str())) {
        Some(key) => Err(Invalid::new(format!("is not one of {}", known.join(", "))).at(key)),
        None => Ok(object),
    }
}

fn member<T>(
    object: &Object,
    name: &str,
    parse: impl FnOnce(&Json) -> Result<T, Invalid>,
) -> Result<T, Invalid> {
    object.get(name).ok_or_else(|| Invalid::new("is missing")).and_then(parse).map_err(|fault| fault.at(name))
}

fn statement(json: &Json, number: usize, names: &mut Expander<'_>) -> Result<Statement, Invalid> {
    let object = members(json, &["condition", "rules", "desc"])?;
    let condition = member(object, "condition", |json| expression::compile(json, names))?;
    let rules = member(object, "rules", |json| items(json, |json| rules(json, names)))?.concat();
    if rules.len() > RULES {
        return Err(
            Invalid::new(format!("name more than {RULES} pairs of an action and a resource")).at("rules")
        );
    }
    Ok(Statement { number, condition, rules })
}

fn rules(json: &Json, names: &mut Expander<'_>) -> Result<Vec<Rule>, Invalid> {
    let object = members(json, &["effect", "action", "resources", "params"])?;
    let none = Object::new();
    let params = object.get("params").map_or(Ok(&none), |json| {
        json.as_object().ok_or_else(|| json::expected("an object", json).at("params"))
    })?;
    let effect = match member(object, "effect", |json| word(json::text(json)?, ["Allow", "Deny", "Blur"]))? {
        "Blur" => Effect::Blur(Blur::parse(params).map_err(|fault| fault.at("params"))?),
        _ if !params.is_empty() => return Err(Invalid::new("only Blur takes any").at("params")),
        "Allow" => Effect::Allow,
        _ => Effect::Deny,
    };
    let mut verbs = member(object, "action", |json| json::texts(json, verb))?;
    verbs.sort_by_key(|verb| *verb as u8);
    verbs.dedup();
    let resources = member(object, "resources", |json| {
        json::texts(json, |text| Ok((element(text, effect, names)?, arcstr::ArcStr::from(text))))
    })?;
    let mut rules = Vec::new();
    for (resource, written) in resources {
        let is_about_twin = matches!(resource, Element::Twin | Element::Id);
        let is_relation = matches!(resource, Element::Attribute { is_relation: true, .. });
        if matches!(effect, Effect::Blur(_)) && (verbs != [Verb::Read] || is_about_twin || is_relation) {
            return Err(Invalid::new("Blur applies only to Read, and only on attributes").at("effect"));
        }
        if verbs == [Verb::Delete] && !matches!(resource, Element::Twin | Element::Everything) {
            return Err(
                Invalid::new("Delete applies to \".\"; deleting an attribute is an Update").at("action")
            );
        }
        rules.extend(verbs.iter().map(|verb| Rule {
            effect,
            action: *verb,
            resource: resource.clone(),
            written: written.clone(),
        }));
    }
    Ok(rules)
}

fn word<const N: usize>(text: &str, known: [&'static str; N]) -> Result<&'static str, Invalid> {
    let found = known.into_iter().find(|word| word.eq_ignore_ascii_case(text));
    found.ok_or_else(|| Invalid::new(format!("{} is not one of {}", quote(text), known.join(", "))))
}

fn verb(text: &str) -> Result<Verb, Invalid> {
    Ok(match word(text, ["Read", "Update", "Write", "Delete"])? {
        "Read" => Verb::Read,
        "Delete" => Verb::Delete,
        _ => Verb::Update,
    })
}

fn element(text: &str, effect: Effect, expander: &mut Expander<'_>) -> Result<Element, Invalid> {
    let relation = text.strip_prefix('-').and_then(|rest| rest.strip_suffix("->"));
    let name = match (text, relation.or_else(|| text.strip_prefix('.'))) {
        ("*", _) => return Ok(Element::Everything),
        (".", _) => return Ok(Element::Twin),
        ("._id" | "._iri" | "._uuid", _) => return Ok(Element::Id),
        ("._labels", _) => twinward_model::graph::LABELS,
        (_, Some(name)) => name,
        (_, None) => {
            return Err(Invalid::new(format!(
                "{} is not a resource such as *, ., .name, .*, .{{regex}} or -name->",
                quote(text)
            )));
        }
    };
    let names = match name.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
        Some(".*") => Names::All,
        Some(pattern) => Names::Matching(NamePattern::parse(pattern, effect == Effect::Allow)?),
        None if name == "*" => Names::All,
        None if name.contains('*') => {
            return Err(Invalid::new(format!("{} has a partial wildcard; write a {{regex}}", quote(text))));
        }
        None if is_header_field(name) => {
            return Err(Invalid::new(format!("{} is not an attribute, so no rule can hide it", quote(text))));
        }
        None => Names::Exactly(Name::parse(name, expander)?),
    };
    Ok(Element::Attribute { is_relation: relation.is_some(), names })
}

fn is_header_field(name: &str) -> bool {
    let thing_in = [
        "_classes",
        "_domain",
        "_owner",
        "_visibility",
        "_acl",
        "_group",
        "_creationDate",
        "_last_updated",
        "_outE",
    ];
    thing_in.contains(&name)
        || ["id", "type", "scope", "createdAt", "modifiedAt", "expiresAt"].contains(&name)
}
