use std::borrow::Borrow;
use std::fmt;

use arcstr::ArcStr;
use foldhash::HashSet;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{Invalid, limits, quote};

/// An absolute IRI: the id of a twin, or the full name of a type or an attribute. Cheap to clone.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Iri(ArcStr);

impl Iri {
    /// Checks `text` against RFC 3987.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        if text.len() > limits::NAME_BYTES {
            return Err(Invalid::new(format!("{} is longer than {} bytes", quote(text), limits::NAME_BYTES)));
        }
        match iref::Iri::new(text) {
            Ok(_) => Ok(Self(text.into())),
            Err(_) => Err(Invalid::new(format!("{} is not a URI", quote(text)))),
        }
    }

    /// Wraps text that is known to be an IRI: a constant, or one that was checked before it was stored.
    pub fn trusted(text: impl Into<ArcStr>) -> Self {
        Self(text.into())
    }

    pub(crate) const fn constant(text: ArcStr) -> Self {
        Self(text)
    }

    /// The IRI as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The UUID of the twin with this id.
    pub fn uuid(&self) -> Uuid {
        Self::uuid_of(&self.0)
    }

    /// The UUID of the twin with the id `text`: version 5, in the URL namespace.
    pub fn uuid_of(text: &str) -> Uuid {
        Uuid::new_v5(&Uuid::NAMESPACE_URL, text.as_bytes())
    }

    pub(crate) fn intern(&mut self, names: &mut Names) {
        names.intern(&mut self.0);
    }
}

impl TryFrom<String> for Iri {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        Self::parse(&text)
    }
}

impl Borrow<str> for Iri {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Iri {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl fmt::Debug for Iri {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "<{}>", self.0)
    }
}

/// A pool that lets a million twins share one copy of each name.
#[derive(Debug, Default)]
pub struct Names {
    pool: HashSet<ArcStr>,
    prune_at: usize,
}

impl Names {
    pub(crate) fn intern(&mut self, name: &mut ArcStr) {
        if let Some(shared) = self.pool.get(name) {
            name.clone_from(shared);
            return;
        }
        // Pruning each time the pool has doubled keeps it within twice the names in use.
        if self.pool.len() >= self.prune_at {
            self.pool.retain(|name| ArcStr::strong_count(name) != Some(1));
            self.prune_at = (self.pool.len() * 2).max(1024);
        }
        self.pool.insert(name.clone());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_absolute_iris_pass() {
        for good in ["urn:ngsi-ld:Car:1", "https://example.org/a/b#c", "my:entity:id", "urn:straße:1"] {
            assert_eq!(Iri::parse(good).unwrap().as_str(), good);
        }
        for bad in ["", "Car1", "/relative", "urn:a b", "urn:a\n", "urn:<x>", "1:x", "urn:100%"] {
            assert!(Iri::parse(bad).is_err(), "{bad:?}");
        }
    }

    #[test]
    fn the_uuid_is_version_5_in_the_url_namespace() {
        assert_eq!(Iri::uuid_of("http://python.org/").to_string(), "4c565f0d-3f5a-5890-b41b-20cf47701c5e");
    }

    #[test]
    fn the_pool_shares_names_and_forgets_unused_ones() {
        let mut names = Names::default();
        let (mut first, mut second) = (ArcStr::from("speed"), ArcStr::from("speed"));
        names.intern(&mut first);
        for number in 0..10_000 {
            names.intern(&mut ArcStr::from(number.to_string()));
        }
        names.intern(&mut second);
        assert!(ArcStr::ptr_eq(&first, &second));
        assert!(names.pool.len() <= 1025);
    }
}
