//! The targets of permissions and ACLs, and the rights on them, as JSON.

use twinward_model::context::Context;
use twinward_model::json::{self, Json, Object};
use twinward_model::{Invalid, Iri, limits, quote};
use twinward_policy::{Class, Right, Target, TargetScope};

/// The class that the object's `types` and `scopes` describe, if it has either.
pub(crate) fn read_class(object: &Object, context: &Context) -> Result<Option<Class>, Invalid> {
    fn list<T>(
        object: &Object,
        name: &str,
        parse: impl Fn(&str) -> Result<T, Invalid>,
    ) -> Result<Option<Vec<T>>, Invalid> {
        let read = |json| match json::one_or_many(json).len() {
            many if many > limits::QUERY_TERMS => {
                Err(Invalid::new(format!("has more than {} items", limits::QUERY_TERMS)))
            }
            _ => json::texts(json, &parse),
        };
        object.get(name).filter(|json| !json.is_null()).map(read).transpose().map_err(|fault| fault.at(name))
    }
    let expand = |name: &str| match name {
        "*" => Err(Invalid::new("has no wildcard; for all twins, give only the scopes [\"/#\", \"@none\"]")),
        _ => context.expand(name),
    };
    let class =
        Class { types: list(object, "types", expand)?, scopes: list(object, "scopes", TargetScope::parse)? };
    if class.types.is_none() && class.scopes.is_none() {
        return Ok(None);
    }
    // Ignoring a misspelt list would make the target wider than its author meant.
    let stray = object
        .iter()
        .find(|(key, value)| !value.is_null() && !["id", "types", "scopes"].contains(&key.as_str()));
    match stray {
        Some((key, _)) => Err(Invalid::new(format!(
            "{} is not a member of a target; did you mean types or scopes?",
            quote(key)
        ))),
        None => Ok(Some(class)),
    }
}

pub(crate) fn show_class(class: &Class, context: &Context) -> Object {
    let types = class
        .types
        .iter()
        .map(|types| ("types", types.iter().map(|name| context.compact(name.as_str())).collect::<Json>()));
    let scopes =
        class.scopes.iter().map(|scopes| ("scopes", scopes.iter().map(TargetScope::as_str).collect()));
    types.chain(scopes).map(|(name, list)| (name.to_owned(), list)).collect()
}

pub(crate) fn read_right(text: &str) -> Result<Right, Invalid> {
    let known = Right::ALL.iter().copied().find(|right| right.name() == text);
    known.ok_or_else(|| Invalid::new(format!("{} is not one of read, write, admin, own", quote(text))))
}

pub(crate) fn read_target(object: &Object, context: &Context) -> Result<Target, Invalid> {
    match (object.get("id").filter(|id| !id.is_null()), read_class(object, context)?) {
        (Some(id), None) => {
            json::text(id).and_then(Iri::parse).map(Target::Twin).map_err(|fault| fault.at("id"))
        }
        (None, Some(class)) => Ok(Target::Class(class)),
        _ => Err(Invalid::new("needs either an id, or types, scopes or both")),
    }
}

/// The target of an ACL.
pub(crate) fn read_governed(target: &Object, context: &Context) -> Result<Class, Invalid> {
    let class = read_class(target, context)?.filter(|_| !target.contains_key("id"));
    class.ok_or_else(|| Invalid::new("needs types, scopes or both; attach the ACL to govern one twin"))
}
