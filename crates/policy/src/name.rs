//! How an ACL names attributes. The reader's own context plays no part.

use std::collections::BTreeMap;

use twinward_model::context::{Context, DEFAULT_VOCABULARY};
use twinward_model::query::Pattern;
use twinward_model::{Invalid, Iri, quote};

/// Expands the names in an ACL, and remembers each answer, so that the ACL can be compiled again
/// without the context that it came with.
pub(crate) struct Expander<'a> {
    pub(crate) context: Option<&'a Context>,
    pub(crate) known: &'a mut BTreeMap<String, Iri>,
}

impl Expander<'_> {
    pub(crate) fn expand(&mut self, name: &str) -> Result<Iri, Invalid> {
        let iri = match self.context {
            Some(context) => context.expand(name)?,
            None => self.known.get(name).cloned().ok_or_else(|| Invalid::new("has no stored expansion"))?,
        };
        self.known.insert(name.to_owned(), iri.clone());
        Ok(iri)
    }
}

/// One name: a full IRI, a local name, Thing'in's underscore spelling, or a term of the ACL's context.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Name {
    text: String,
    underscored: String,
    pub(crate) expansion: Iri,
}

impl Name {
    pub(crate) fn parse(text: &str, expander: &mut Expander<'_>) -> Result<Self, Invalid> {
        Ok(Self { expansion: expander.expand(text)?, underscored: underscored(text), text: text.to_owned() })
    }

    pub(crate) fn matches(&self, attribute: &Iri) -> bool {
        let is_underscored = || {
            let bare = without_scheme(attribute.as_str());
            bare.len() >= self.underscored.len()
                && self.text.contains('_')
                && underscored(bare) == self.underscored
        };
        *attribute == self.expansion
            || attribute.as_str().ends_with(&self.text) && local_name(attribute) == self.text
            || attribute.as_str() == self.text
            || is_underscored()
    }

    /// Why the name is unlikely to fit any attribute.
    pub(crate) fn doubt(&self) -> Option<String> {
        let name = quote(&self.text);
        match self.text.split_once(':') {
            None if self.text.contains('.') && self.expansion.as_str().starts_with(DEFAULT_VOCABULARY) => {
                Some(format!("{name} is read as one name; an ACL cannot reach inside an attribute"))
            }
            Some((prefix, rest))
                if self.expansion.as_str() == self.text && prefix != "urn" && !rest.starts_with("//") =>
            {
                Some(format!("{name} has a prefix that the ACL's context does not define"))
            }
            _ => None,
        }
    }

    /// False only if no attribute can have both names.
    pub(crate) fn may_overlap(&self, other: &Self) -> bool {
        let ends_like = |first: &Self, second: &Self| {
            first.underscored.ends_with(&second.underscored) || first.matches(&second.expansion)
        };
        ends_like(self, other) || ends_like(other, self)
    }
}

/// A regular expression that must match the whole of one spelling of a name.
#[derive(Debug, Clone)]
pub(crate) struct NamePattern {
    text: String,
    pattern: Pattern,
    /// Whether it gives. Then it must not find its word in a host name, as `.*model.*` would.
    is_strict: bool,
}

impl NamePattern {
    pub(crate) fn parse(text: &str, is_strict: bool) -> Result<Self, Invalid> {
        Ok(Self { pattern: Pattern::whole(text)?, text: text.to_owned(), is_strict })
    }

    pub(crate) fn matches(&self, attribute: &Iri) -> bool {
        // Nobody writes the default vocabulary, so `.*fault.*` must not find its `default-context`.
        let may_mean_iri = !self.is_strict || self.text.contains([':', '#', '_']);
        let has_own_iri =
            may_mean_iri && !attribute.as_str().starts_with(DEFAULT_VOCABULARY) || self.text.contains('/');
        let matches_iri = || {
            self.pattern.matches(attribute.as_str())
                || self.pattern.matches(&underscored(without_scheme(attribute.as_str())))
        };
        self.pattern.matches(local_name(attribute)) || has_own_iri && matches_iri()
    }
}

impl PartialEq for NamePattern {
    fn eq(&self, other: &Self) -> bool {
        (&self.text, self.is_strict) == (&other.text, other.is_strict)
    }
}

fn local_name(iri: &Iri) -> &str {
    iri.as_str().rsplit(['/', '#', ':']).next().unwrap_or_default()
}

fn without_scheme(iri: &str) -> &str {
    iri.split_once(':').map_or(iri, |(_, rest)| rest.trim_start_matches('/'))
}

fn underscored(text: &str) -> String {
    text.chars().map(|character| if character.is_alphanumeric() { character } else { '_' }).collect()
}
