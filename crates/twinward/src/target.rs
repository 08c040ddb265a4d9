//! A class of twins as JSON: the `types` and `scopes` of a target.

use twinward_model::context::Context;
use twinward_model::json::{self, Json, Object};
use twinward_model::{Invalid, limits, quote};
use twinward_policy::{Class, TargetScope};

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
