use std::fmt;

use arcstr::ArcStr;
use serde::{Deserialize, Serialize};

use crate::{Invalid, Iri};

/// A branch of the id space, such as `https://example.org/north/` or `urn:ngsi-ld:Car:`.
///
/// It always ends in its separator, so a prefix test compares whole segments.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Domain(ArcStr);

impl Domain {
    /// The domain that contains all others.
    pub const ROOT: Self = Self(arcstr::literal!("/"));

    /// Reads a domain, with or without its final separator.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        if text == Self::ROOT.as_str() {
            return Ok(Self::ROOT);
        }
        let separator = separator(Iri::parse(text)?.as_str());
        Ok(Self(if text.ends_with(separator) { text.into() } else { format!("{text}{separator}").into() }))
    }

    /// The domain of the twin with this id.
    pub fn of(id: &Iri) -> Self {
        Self(prefix_of(id.as_str()).into())
    }

    /// The domain as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether `other` is this domain or lies below it.
    pub fn contains(&self, other: &Self) -> bool {
        *self == Self::ROOT || other.0.starts_with(self.as_str())
    }

    /// Whether the twin with this id lies in this domain or below it.
    pub fn holds(&self, id: &Iri) -> bool {
        *self == Self::ROOT || prefix_of(id.as_str()).starts_with(self.as_str())
    }
}

fn separator(iri: &str) -> char {
    let is_urn = iri.get(..4).is_some_and(|scheme| scheme.eq_ignore_ascii_case("urn:"));
    if is_urn || !iri.contains('/') { ':' } else { '/' }
}

fn prefix_of(iri: &str) -> &str {
    iri.rfind(separator(iri)).and_then(|end| iri.get(..=end)).unwrap_or(iri)
}

impl TryFrom<String> for Domain {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        Self::parse(&text)
    }
}

impl fmt::Display for Domain {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn holds(domain: &str, id: &str) -> bool {
        Domain::parse(domain).unwrap().holds(&Iri::parse(id).unwrap())
    }

    #[test]
    fn an_id_splits_at_its_last_separator() {
        let of = |id| Domain::of(&Iri::parse(id).unwrap()).to_string();
        assert_eq!(of("https://example.org/a/b#c"), "https://example.org/a/");
        assert_eq!(of("urn:ngsi-ld:Car:a/b"), "urn:ngsi-ld:Car:");
    }

    #[test]
    fn domains_nest_by_whole_segments() {
        assert!(holds("https://example.org/north", "https://example.org/north/floor/1"));
        assert!(!holds("https://example.org/north", "https://example.org/northeast/1"));
        assert!(!holds("https://example.org", "https://example.org.evil.test/1"));
        assert!(holds("urn:ngsi-ld:Car", "urn:ngsi-ld:Car:1"));
        assert!(!holds("urn:ngsi-ld:Car", "urn:ngsi-ld:Carpet:1"));
        assert!(holds("/", "urn:any:thing"));
    }
}
