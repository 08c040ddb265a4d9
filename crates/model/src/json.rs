//! Reads JSON without losing any of it: a repeated key is an error, not a silent overwrite.

use std::cell::Cell;
use std::fmt;

use serde::de::{DeserializeOwned, DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};
pub use serde_json::Value as Json;

use crate::{Invalid, limits, quote};

/// A JSON object, in the order written.
pub type Object = serde_json::Map<String, Json>;

/// Parses one UTF-8 JSON document, skipping a byte-order mark.
pub fn parse(bytes: &[u8]) -> Result<Json, serde_json::Error> {
    let bytes = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes);
    let mut deserializer = serde_json::Deserializer::from_slice(bytes);
    let json = Strict { depth: 0, left: &Cell::new(limits::JSON_VALUES) }.deserialize(&mut deserializer)?;
    deserializer.end()?;
    Ok(json)
}

/// Reads JSON into a type, naming the field at fault.
pub fn decode<T: DeserializeOwned>(json: Json) -> Result<T, Invalid> {
    serde_path_to_error::deserialize(json).map_err(|error| {
        let fault = Invalid::new(error.inner().to_string().chars().take(400).collect::<String>());
        if error.path().iter().next().is_some() { fault.at(error.path()) } else { fault }
    })
}

/// The error for a value of the wrong JSON type.
pub fn expected(what: &str, found: &Json) -> Invalid {
    let found = match found {
        Json::Null => "null",
        Json::Bool(_) => "a boolean",
        Json::Number(_) => "a number",
        Json::String(_) => "a string",
        Json::Array(_) => "an array",
        Json::Object(_) => "an object",
    };
    Invalid::new(format!("expected {what}, found {found}"))
}

/// The text of a string.
pub fn text(json: &Json) -> Result<&str, Invalid> {
    json.as_str().ok_or_else(|| expected("a string", json))
}

/// The items of an array, or any other value as the only item.
pub fn one_or_many(json: &Json) -> &[Json] {
    json.as_array().map_or(std::slice::from_ref(json), Vec::as_slice)
}

/// Reads one string or a non-empty array of strings, each with `parse`.
pub fn texts<T>(json: &Json, mut parse: impl FnMut(&str) -> Result<T, Invalid>) -> Result<Vec<T>, Invalid> {
    match one_or_many(json) {
        [] => Err(Invalid::new("the array is empty")),
        items => items.iter().map(|item| parse(text(item)?)).collect(),
    }
}

#[derive(Clone, Copy)]
struct Strict<'a> {
    depth: usize,
    /// How many more values there may be. Each takes far more memory than its text.
    left: &'a Cell<usize>,
}

impl Strict<'_> {
    fn deeper<E: Error>(self) -> Result<Self, E> {
        if self.depth == limits::JSON_DEPTH {
            return Err(E::custom(format!("nesting deeper than {} levels", limits::JSON_DEPTH)));
        }
        Ok(Self { depth: self.depth + 1, ..self })
    }
}

impl<'de> DeserializeSeed<'de> for Strict<'_> {
    type Value = Json;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Json, D::Error> {
        let too_many = || D::Error::custom(format!("more than {} values", limits::JSON_VALUES));
        self.left.set(self.left.get().checked_sub(1).ok_or_else(too_many)?);
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Strict<'_> {
    type Value = Json;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Json, E> {
        Ok(Json::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Json, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Json, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Json, E> {
        Ok(value.into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Json, E> {
        Ok(value.into())
    }

    fn visit_str<E>(self, value: &str) -> Result<Json, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut access: A) -> Result<Json, A::Error> {
        let inner = self.deeper()?;
        let mut items = Vec::new();
        while let Some(item) = access.next_element_seed(inner)? {
            items.push(item);
        }
        Ok(Json::Array(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<Json, A::Error> {
        let inner = self.deeper()?;
        let mut object = Object::new();
        while let Some(key) = access.next_key::<String>()? {
            if object.contains_key(&key) {
                return Err(A::Error::custom(format!("the key {} appears twice", quote(&key))));
            }
            object.insert(key, access.next_value_seed(inner)?);
        }
        Ok(Json::Object(object))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeated_key_is_named() {
        let error = parse(br#"{"a": {"b": 1, "b": 2}}"#).unwrap_err();
        assert!(error.to_string().contains(r#"the key "b" appears twice"#), "{error}");
    }

    #[test]
    fn depth_is_bounded() {
        let nested = |depth| format!("{}{}", "[".repeat(depth), "]".repeat(depth));
        assert!(parse(nested(64).as_bytes()).is_ok());
        assert!(parse(nested(65).as_bytes()).unwrap_err().to_string().contains("deeper than 64"));
    }

    #[test]
    fn the_key_that_serde_json_reserves_is_plain_data() {
        let text = r#"{"$serde_json::private::RawValue":"[1]"}"#;
        assert_eq!(parse(text.as_bytes()).unwrap().to_string(), text);
    }
}
