//! The values written in a `q`, and how stored values compare with them.

use std::cmp::Ordering;

use jiff::civil::Time;
use serde_json::Number;

use super::cursor::Cursor;
use crate::context::Context;
use crate::json::{self, Json};
use crate::{Invalid, Iri, Timestamp, quote};

/// A stored value, or one item of a stored array.
#[derive(Debug, Clone, Copy)]
pub(super) enum Scalar<'a> {
    Bool(bool),
    Number(&'a Number),
    Text(&'a str),
    /// The IRI of a type or a vocabulary term, which a query names by its term.
    Name(&'a str),
    /// The target of a relationship, which has no order.
    Link(&'a str),
    Instant(Timestamp),
    Other,
}

impl<'a> Scalar<'a> {
    pub(super) fn of(json: &'a Json) -> Self {
        match json {
            Json::Bool(value) => Self::Bool(*value),
            Json::Number(value) => Self::Number(value),
            Json::String(value) => Self::Text(value),
            Json::Object(typed) => typed.get("@value").map_or(Self::Other, Self::of),
            Json::Array(_) | Json::Null => Self::Other,
        }
    }
}

#[derive(Debug, Clone)]
pub(super) enum Literal {
    Bool(bool),
    Number(Number),
    Text { text: String, expanded: Option<Iri> },
    Instant(Timestamp),
    TimeOfDay(Time),
}

impl Literal {
    /// A value written as JSON. A string that is a full date and time compares as one.
    pub(super) fn of(json: &Json) -> Result<Self, Invalid> {
        match json {
            Json::Bool(value) => Ok(Self::Bool(*value)),
            Json::Number(value) => Ok(Self::Number(value.clone())),
            Json::String(text) => Ok(match Timestamp::parse_leniently(text).filter(|_| text.contains('T')) {
                Some(instant) => Self::Instant(instant),
                None => Self::Text { text: text.clone(), expanded: Context::core().expand(text).ok() },
            }),
            other => Err(json::expected("a string, a number or a boolean", other)),
        }
    }

    /// Reads one value. With `expand`, a word stands for its IRI.
    pub(super) fn read(cursor: &mut Cursor<'_>, context: &Context, expand: bool) -> Result<Self, Invalid> {
        let text = |text: String| match context.expand(&text).ok() {
            Some(iri) if expand => Self::Text { text: iri.to_string(), expanded: Some(iri) },
            expanded => Self::Text { text, expanded },
        };
        if cursor.rest().starts_with('"') {
            return quoted(cursor).map(text);
        }
        let word = match cursor.rest().find("..") {
            Some(end)
                if end > 0 && !cursor.rest().bytes().take(end).any(|byte| b",;|() ".contains(&byte)) =>
            {
                cursor.take(end)
            }
            _ => cursor.word("a value", ",;|()")?,
        };
        if let Ok(value) = word.parse() {
            Ok(Self::Bool(value))
        } else if let Ok(number) = word.parse() {
            Ok(Self::Number(number))
        } else if let Some(instant) = Timestamp::parse_leniently(word) {
            Ok(Self::Instant(instant))
        } else if let Some(time) = time_of_day(word) {
            Ok(Self::TimeOfDay(time))
        } else if expand || Iri::parse(word).is_ok() {
            Ok(text(word.to_owned()))
        } else {
            Err(Invalid::new(format!(
                "{} is not a number, boolean, date, time or URI; put a string in double quotes",
                quote(word)
            )))
        }
    }

    pub(super) fn equals(&self, stored: Scalar<'_>) -> bool {
        match (stored, self) {
            (Scalar::Bool(stored), Self::Bool(given)) => stored == *given,
            (Scalar::Link(stored), Self::Text { text, .. }) => stored == text,
            (Scalar::Name(stored), Self::Text { expanded, .. }) => {
                expanded.as_ref().is_some_and(|iri| iri.as_str() == stored)
            }
            _ => self.order_of(stored) == Some(Ordering::Equal),
        }
    }

    /// Where `stored` lies relative to this value; `None` for differing types and those without order.
    pub(super) fn order_of(&self, stored: Scalar<'_>) -> Option<Ordering> {
        match (stored, self) {
            (Scalar::Number(stored), Self::Number(given)) => Some(compare_numbers(stored, given)),
            (Scalar::Text(stored), Self::Text { text, .. }) => Some(stored.cmp(text)),
            (Scalar::Text(stored), Self::Instant(given)) => {
                Some(Timestamp::parse_leniently(stored)?.cmp(given))
            }
            (Scalar::Text(stored), Self::TimeOfDay(given)) => Some(time_of_day(stored)?.cmp(given)),
            (Scalar::Instant(stored), Self::Instant(given)) => Some(stored.cmp(given)),
            (Scalar::Instant(stored), Self::Text { text, .. }) => {
                Some(stored.cmp(&Timestamp::parse_leniently(text)?))
            }
            _ => None,
        }
    }
}

/// A total order that is exact for integers too large for a double.
pub fn compare_numbers(first: &Number, second: &Number) -> Ordering {
    let rough = |number: &Number| number.as_f64().unwrap_or_default();
    let exact = |number: &Number| number.as_i128().unwrap_or_else(|| rough(number) as i128);
    rough(first)
        .partial_cmp(&rough(second))
        .unwrap_or(Ordering::Equal)
        .then_with(|| exact(first).cmp(&exact(second)))
}

fn time_of_day(text: &str) -> Option<Time> {
    (text.as_bytes().get(2) == Some(&b':')).then(|| text.strip_suffix('Z').unwrap_or(text).parse().ok())?
}

/// Consumes a double-quoted string and returns it with its quotes and escapes.
pub(super) fn raw_quoted<'a>(cursor: &mut Cursor<'a>) -> Result<&'a str, Invalid> {
    cursor.count_term()?;
    let mut bytes = cursor.rest().bytes().enumerate().skip(1);
    while let Some((position, byte)) = bytes.next() {
        match byte {
            b'\\' => _ = bytes.next(),
            b'"' => return Ok(cursor.take(position + 1)),
            _ => {}
        }
    }
    Err(cursor.expected("a string with a closing quote"))
}

fn quoted(cursor: &mut Cursor<'_>) -> Result<String, Invalid> {
    let raw = raw_quoted(cursor)?;
    serde_json::from_str(raw)
        .map_err(|error| Invalid::new(format!("{} is not a JSON string: {error}", quote(raw))))
}
