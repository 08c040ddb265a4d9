use std::sync::Arc;

use arcstr::ArcStr;
use serde::{Serialize, Serializer};
use serde_json::Number;
use serde_json::value::RawValue;

use crate::json::{self, Json};
use crate::{Geometry, Invalid};

/// The content of an attribute: any JSON but `null`, packed to take little memory and to clone cheaply.
#[derive(Debug, Clone)]
pub enum Value {
    /// `true` or `false`.
    Bool(bool),
    /// A 64-bit integer or a double.
    Number(Number),
    /// A string.
    Text(ArcStr),
    /// An array or an object, kept as its text: most are only ever copied into an answer.
    /// The box keeps the pointer thin, which makes every value a third smaller.
    Composite(Arc<Box<RawValue>>),
    /// A GeoJSON geometry.
    Geometry(Arc<Geometry>),
}

impl Value {
    /// Packs a JSON value.
    pub fn pack(json: &Json) -> Result<Self, Invalid> {
        Ok(match json {
            Json::Null => return Err(Invalid::new("null is not a value")),
            Json::Bool(value) => Self::Bool(*value),
            Json::Number(value) => Self::Number(value.clone()),
            Json::String(value) => Self::Text(value.into()),
            Json::Array(_) | Json::Object(_) => Self::Composite(Arc::new(raw(json)?)),
        })
    }

    /// The value as a JSON tree.
    pub fn unpack(&self) -> Json {
        // Composite text comes only from JSON that this same parser accepted.
        let reparse = |raw: &RawValue| json::parse(raw.get().as_bytes()).unwrap_or_default();
        match self {
            Self::Bool(value) => Json::Bool(*value),
            Self::Number(value) => Json::Number(value.clone()),
            Self::Text(value) => Json::String(value.to_string()),
            Self::Composite(raw) => reparse(raw),
            Self::Geometry(geometry) => reparse(geometry.json()),
        }
    }

    /// The text, if this is a string.
    pub fn as_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    /// About how many bytes the value takes.
    pub fn weight(&self) -> usize {
        self.stored_text().map_or(8, str::len)
    }

    /// The part that is kept apart from the attribute.
    pub(crate) fn stored_text(&self) -> Option<&str> {
        match self {
            Self::Bool(_) | Self::Number(_) => None,
            Self::Text(text) => Some(text),
            Self::Composite(raw) => Some(raw.get()),
            Self::Geometry(geometry) => Some(geometry.json().get()),
        }
    }
}

pub(crate) fn raw(json: &impl Serialize) -> Result<Box<RawValue>, Invalid> {
    // The copy has no spare capacity, which over a million twins is worth it.
    serde_json::value::to_raw_value(json)
        .map(|raw| RawValue::to_owned(&raw))
        .map_err(|error| Invalid::new(error.to_string()))
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Text(first), Self::Text(second)) => first == second,
            (Self::Composite(first), Self::Composite(second)) if Arc::ptr_eq(first, second) => true,
            (Self::Geometry(first), Self::Geometry(second)) if Arc::ptr_eq(first, second) => true,
            _ => self.unpack() == other.unpack(),
        }
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Bool(value) => value.serialize(serializer),
            Self::Number(value) => value.serialize(serializer),
            Self::Text(value) => value.serialize(serializer),
            Self::Composite(raw) => raw.serialize(serializer),
            Self::Geometry(geometry) => geometry.json().serialize(serializer),
        }
    }
}
