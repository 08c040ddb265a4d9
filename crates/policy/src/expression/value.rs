use std::sync::Arc;

use arcstr::ArcStr;
use serde_json::Number;
use twinward_model::json::Json;
use twinward_model::{Geometry, Timestamp};

/// What an expression evaluates to.
#[derive(Debug, Clone)]
pub(crate) enum Value {
    Bool(bool),
    Number(Number),
    Text(ArcStr),
    List(Arc<[Self]>),
    Geometry(Arc<Geometry>),
    /// Any other JSON object. It can only be tested for equality.
    Object(Arc<Json>),
    /// The id of an anonymous caller, which equals nothing.
    Nobody,
    /// The twin has no such attribute. A comparison with it is false.
    Absent,
    /// The request has no such context. A comparison with it is unknown.
    Unknown,
    /// The operands did not suit their operator.
    Fault,
}

/// The outcome of a condition.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Truth {
    Yes,
    No,
    Unknown,
    Fault,
}

impl Value {
    pub(super) fn of(json: &Json) -> Self {
        match json {
            Json::Null => Self::Absent,
            Json::Bool(value) => Self::Bool(*value),
            Json::Number(value) => Self::Number(value.clone()),
            Json::String(value) => Self::Text(value.into()),
            Json::Array(items) => Self::List(items.iter().map(Self::of).collect()),
            Json::Object(members) => match (members.get("@value"), Geometry::parse(json)) {
                (Some(typed), _) => Self::of(typed),
                (None, Ok(geometry)) => Self::Geometry(Arc::new(geometry)),
                (None, Err(_)) => Self::Object(Arc::new(json.clone())),
            },
        }
    }

    pub(super) fn of_content(content: &twinward_model::Value) -> Self {
        match content {
            twinward_model::Value::Text(text) => Self::Text(text.clone()),
            twinward_model::Value::Geometry(geometry) => Self::Geometry(Arc::clone(geometry)),
            other => Self::of(&other.unpack()),
        }
    }

    pub(super) fn text(text: impl ToString) -> Self {
        Self::Text(text.to_string().into())
    }

    pub(super) fn texts<T: ToString>(items: impl IntoIterator<Item = T>) -> Self {
        Self::List(items.into_iter().map(Self::text).collect())
    }

    pub(super) fn number(number: f64) -> Self {
        Number::from_f64(number).map_or(Self::Fault, Self::Number)
    }

    /// The items of a list, or any other value as the only item.
    pub(super) fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { std::slice::from_ref(self) }
    }

    /// A list holds if it has an item, which makes `$intersect` a condition.
    pub(crate) fn truth(&self) -> Truth {
        match self {
            Self::Bool(true) => Truth::Yes,
            Self::List(items) if !items.is_empty() => Truth::Yes,
            Self::Bool(false) | Self::List(_) | Self::Absent => Truth::No,
            Self::Unknown => Truth::Unknown,
            _ => Truth::Fault,
        }
    }

    pub(super) fn equals(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Bool(first), Self::Bool(second)) => first == second,
            (Self::Text(first), Self::Text(second)) if first == second => true,
            // One instant has many spellings.
            (Self::Number(_), Self::Number(_)) | (Self::Text(_), Self::Text(_)) => {
                self.order(other).is_some_and(std::cmp::Ordering::is_eq)
            }
            (Self::List(first), Self::List(second)) => {
                first.len() == second.len()
                    && first.iter().zip(second.iter()).all(|(first, second)| first.equals(second))
            }
            (Self::Geometry(first), Self::Geometry(second)) => {
                first.is_within(second) == Ok(true) && second.is_within(first) == Ok(true)
            }
            (Self::Object(first), Self::Object(second)) => first == second,
            _ => false,
        }
    }

    /// Only numbers, and dates and times, have an order.
    pub(super) fn order(&self, other: &Self) -> Option<std::cmp::Ordering> {
        match (self, other) {
            (Self::Number(first), Self::Number(second)) => {
                Some(twinward_model::query::compare_numbers(first, second))
            }
            (Self::Text(first), Self::Text(second)) => {
                Some(Timestamp::parse_leniently(first)?.cmp(&Timestamp::parse_leniently(second)?))
            }
            _ => None,
        }
    }
}

impl From<Truth> for Value {
    fn from(truth: Truth) -> Self {
        match truth {
            Truth::Yes => Self::Bool(true),
            Truth::No => Self::Bool(false),
            Truth::Unknown => Self::Unknown,
            Truth::Fault => Self::Fault,
        }
    }
}
