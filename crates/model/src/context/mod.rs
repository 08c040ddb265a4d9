//! JSON-LD contexts: the mapping between the short names in a request and the IRIs that are stored.
//!
//! A context is processed once, into the term table [`Context`]. The core context is always applied
//! last, so no user context can change what its terms mean.

mod builtin;
mod phrase;
mod process;

use std::borrow::Cow;
use std::sync::{Arc, LazyLock};

pub use builtin::{AUTHORIZATION_URL, CORE_URL, DEFAULT_VOCABULARY, SPECIFIC_ACCESS_POLICY};
use foldhash::HashMap;
pub use phrase::Phrase;
pub use process::{Documents, Unresolved};

use crate::json::Json;
use crate::{Invalid, Iri, quote};

/// A processed context.
#[derive(Debug)]
pub struct Context {
    terms: HashMap<Box<str>, Term>,
    /// For each IRI that has terms, the shortest.
    names: HashMap<Iri, Box<str>>,
    prefixes: Vec<(Box<str>, Iri)>,
}

#[derive(Debug, Clone)]
enum Term {
    Name {
        iri: Iri,
        is_prefix: bool,
    },
    /// An alias of `@id` or `@type`, by its core term.
    Keyword(&'static str),
    /// Defined as `null`, or as something that cannot name a type or an attribute.
    Unusable,
}

/// What the key of a JSON member stands for.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Key {
    iri: Iri,
    term: Option<&'static str>,
}

impl Key {
    /// The core context's term for it, such as `id`, `value` or `observedAt`.
    pub fn term(&self) -> Option<&'static str> {
        self.term
    }

    /// The full name.
    pub(crate) fn into_iri(self) -> Iri {
        self.iri
    }
}

impl Context {
    /// The core context alone.
    pub fn core() -> Arc<Self> {
        static CORE: LazyLock<Arc<Context>> =
            LazyLock::new(|| Arc::new(Context::with_terms(HashMap::default())));
        Arc::clone(&CORE)
    }

    /// Processes the value of an `@context` member, with the remote documents fetched so far.
    pub fn process(context: &Json, documents: &Documents) -> Result<Self, Unresolved> {
        process::terms(context, documents).map(|terms| Self::with_terms(terms.into_iter().collect()))
    }

    fn with_terms(mut terms: HashMap<Box<str>, Term>) -> Self {
        terms.extend(builtin::core_terms());
        let mut ranked: Vec<_> = terms.iter().collect();
        // Core terms rank first: an alias of `location` must not rename it in answers.
        ranked.sort_by_key(|(name, _)| (!builtin::is_core_term(name), name.len(), *name));
        let (mut names, mut prefixes) = (HashMap::default(), Vec::new());
        for (name, term) in ranked {
            if let Term::Name { iri, is_prefix } = term {
                names.entry(iri.clone()).or_insert_with(|| name.clone());
                prefixes.extend(is_prefix.then(|| (name.clone(), iri.clone())));
            }
        }
        Self { terms, names, prefixes }
    }

    /// Whether the URL is that of some version of the core context.
    pub fn is_core_url(url: &str) -> bool {
        builtin::definitions_at(url).is_some_and(|added| added.is_empty())
    }

    /// How many terms are defined.
    pub fn term_count(&self) -> usize {
        self.terms.len()
    }

    /// The IRI of a type, an attribute or a vocabulary term.
    pub fn expand(&self, name: &str) -> Result<Iri, Invalid> {
        match self.terms.get(name) {
            Some(Term::Name { iri, .. }) => return Ok(iri.clone()),
            Some(Term::Keyword(_)) => {
                return Err(Invalid::new(format!("{} is a keyword, not a name", quote(name))));
            }
            Some(Term::Unusable) => {
                return Err(Invalid::new(format!("the context maps {} to no IRI", quote(name))));
            }
            None => {}
        }
        if let Some((prefix, suffix)) = name.split_once(':') {
            return match self.terms.get(prefix) {
                Some(Term::Name { iri, is_prefix: true }) if !suffix.starts_with("//") => {
                    Iri::parse(&format!("{iri}{suffix}"))
                }
                _ => Iri::parse(name),
            };
        }
        if !is_plain_name(name) {
            return Err(Invalid::new(format!(
                "{} is not a valid name: use letters, digits and _ - . / # @ $ + *, not starting with @",
                quote(name)
            )));
        }
        Iri::parse(&format!("{}{name}", builtin::DEFAULT_VOCABULARY))
    }

    /// The IRI of an attribute, which cannot be one of the entity's own members.
    pub fn attribute_name(&self, name: &str) -> Result<Iri, Invalid> {
        let key = self.key(name)?;
        if matches!(
            key.term,
            Some("id" | "type" | "scope" | "createdAt" | "modifiedAt" | "deletedAt" | "expiresAt")
        ) {
            return Err(Invalid::new(format!("{} is a member of the entity, not an attribute", quote(name))));
        }
        Ok(key.iri)
    }

    /// What the key of a JSON member stands for, however it is spelled.
    pub fn key(&self, key: &str) -> Result<Key, Invalid> {
        let keyword = match (key, self.terms.get(key)) {
            ("@context", _) => return Err(Invalid::new("is allowed only at the top of an entity").at(key)),
            ("@id", _) => "id",
            ("@type", _) => "type",
            (_, Some(Term::Keyword(keyword))) => keyword,
            _ => {
                let iri = self.expand(key)?;
                return Ok(Key { term: builtin::core_term_for(&iri), iri });
            }
        };
        Ok(Key { iri: Iri::trusted(keyword), term: Some(keyword) })
    }

    /// The shortest name that expands to `iri`.
    pub fn compact<'a>(&'a self, iri: &'a str) -> Cow<'a, str> {
        if let Some(name) = self.names.get(iri) {
            return Cow::Borrowed(name);
        }
        let unmapped = iri.strip_prefix(builtin::DEFAULT_VOCABULARY);
        if let Some(name) = unmapped.filter(|name| is_plain_name(name) && !self.terms.contains_key(*name)) {
            return Cow::Borrowed(name);
        }
        let prefixed = self.prefixes.iter().filter_map(|(prefix, base)| {
            let suffix =
                iri.strip_prefix(base.as_str()).filter(|it| !it.is_empty() && !it.starts_with("//"))?;
            Some(format!("{prefix}:{suffix}")).filter(|name| !self.terms.contains_key(name.as_str()))
        });
        prefixed.min_by_key(String::len).map_or(Cow::Borrowed(iri), Cow::Owned)
    }
}

/// Whether a name that no term defines may go under the default vocabulary.
fn is_plain_name(name: &str) -> bool {
    let is_allowed =
        |c: char| c.is_alphanumeric() || "_-./#@$+*".contains(c) || !c.is_ascii() && !c.is_whitespace();
    !name.is_empty() && !name.starts_with('@') && name.chars().all(is_allowed)
}

#[cfg(test)]
mod tests;
