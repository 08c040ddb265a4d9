//! What each kind of attribute may hold.

use std::sync::Arc;

use super::{NULL, misplaced_null};
use crate::json::{self, Json, Object};
use crate::{Geometry, Invalid, Iri, Kind, Value, quote};

/// Whether the content asks to delete the instance.
pub(super) fn is_null(content: &Json) -> bool {
    match content {
        Json::Object(map) => map.len() == 1 && map.get("@none").is_some_and(|text| text == NULL),
        Json::Array(items) => matches!(items.as_slice(), [only] if only == NULL),
        other => other == NULL,
    }
}

/// Checks content against its kind and packs it.
pub(super) fn pack(kind: Kind, content: &Json) -> Result<Value, Invalid> {
    if is_null(content) || kind == Kind::Property && deletes_a_member(content) {
        return Err(misplaced_null());
    }
    match kind {
        Kind::Property | Kind::VocabProperty => {}
        Kind::GeoProperty => return Ok(Value::Geometry(Arc::new(Geometry::parse(content)?))),
        Kind::Relationship => _ = json::texts(content, Iri::parse)?,
        Kind::LanguageProperty => check_language_map(content)?,
        Kind::JsonProperty => {
            if let Some(other) = json::one_or_many(content).iter().find(|item| !item.is_object()) {
                return Err(json::expected("an object or an array of objects", other));
            }
        }
        Kind::ListProperty => _ = list(content)?,
        Kind::ListRelationship => {
            let target = |item: &Json| {
                let id = item.get("object").unwrap_or(item);
                if item.as_object().is_some_and(|members| members.len() > 1) {
                    return Err(Invalid::new("an item holds `object` and nothing else"));
                }
                Iri::parse(json::text(id)?).map(|_| id.clone())
            };
            return Value::pack(&list(content)?.iter().map(target).collect::<Result<Json, _>>()?);
        }
    }
    Value::pack(content)
}

fn deletes_a_member(content: &Json) -> bool {
    content
        .as_object()
        .is_some_and(|members| members.values().any(|value| value == NULL || deletes_a_member(value)))
}

fn list(content: &Json) -> Result<&Vec<Json>, Invalid> {
    content.as_array().ok_or_else(|| json::expected("an array", content))
}

fn check_language_map(content: &Json) -> Result<(), Invalid> {
    let map = content.as_object().ok_or_else(|| json::expected("an object keyed by language", content))?;
    if map.is_empty() {
        return Err(Invalid::new("names no language"));
    }
    for (tag, texts) in map {
        let is_subtag =
            |part: &str| (1..=8).contains(&part.len()) && part.bytes().all(|b| b.is_ascii_alphanumeric());
        if tag != "@none" && !tag.split('-').all(is_subtag) {
            return Err(Invalid::new(format!("{} is not a language tag", quote(tag))));
        }
        json::texts(texts, |text| if text == NULL { Err(misplaced_null()) } else { Ok(()) })
            .map_err(|fault| fault.at(tag))?;
    }
    Ok(())
}

/// RFC 7396 merge patch, with `urn:ngsi-ld:null` in the place of `null`.
pub(super) fn merge(old: Json, patch: Json) -> Json {
    let Json::Object(patch) = patch else { return patch };
    let mut merged = if let Json::Object(old) = old { old } else { Object::new() };
    // In one pass: each removal on its own would shift all the members after it.
    merged.retain(|key, _| patch.get(key).is_none_or(|value| value != NULL));
    for (key, value) in patch.into_iter().filter(|(_, value)| value != NULL) {
        let slot = merged.entry(key).or_insert(Json::Null);
        *slot = merge(slot.take(), value);
    }
    Json::Object(merged)
}
