use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Context, Term, builtin};
use crate::json::{self, Json};
use crate::{Invalid, Iri};

/// Text in a query language, with the definitions of the terms in it.
///
/// It can be stored, and means the same later, whether its context has changed since or cannot be fetched.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Phrase {
    text: String,
    terms: BTreeMap<String, Definition>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Definition {
    Name(Iri),
    Prefix(Iri),
    Id,
    Type,
    Unusable,
}

impl Phrase {
    /// Keeps the definition of everything in `text` that could be a term.
    pub fn new(text: String, context: &Context) -> Self {
        let words = text.split(|c: char| c.is_whitespace() || "=!<>~;|,()[]{}\"".contains(c));
        let parts = words.flat_map(|word| {
            word.split('.').chain(word.split(':')).chain(word.split(['.', ':'])).chain([word])
        });
        let define = |word: &str| {
            let definition = match context.terms.get(word).filter(|_| !builtin::is_core_term(word))? {
                Term::Name { iri, is_prefix: false } => Definition::Name(iri.clone()),
                Term::Name { iri, is_prefix: true } => Definition::Prefix(iri.clone()),
                Term::Keyword(keyword) if *keyword == word => return None,
                Term::Keyword("id") => Definition::Id,
                Term::Keyword(_) => Definition::Type,
                Term::Unusable => Definition::Unusable,
            };
            Some((word.to_owned(), definition))
        };
        let terms = parts.chain(text.split('"')).filter_map(define).collect();
        Self { text, terms }
    }

    /// A JSON document as a phrase. Its keys and strings may hold terms, or whole queries.
    pub(crate) fn of_json(document: &Json, context: &Context) -> Self {
        fn strings(json: &Json) -> Vec<&str> {
            match json {
                Json::String(text) => vec![text],
                Json::Array(items) => items.iter().flat_map(strings).collect(),
                Json::Object(members) => {
                    members.keys().map(String::as_str).chain(members.values().flat_map(strings)).collect()
                }
                _ => Vec::new(),
            }
        }
        Self { text: document.to_string(), ..Self::new(strings(document).join("\""), context) }
    }

    /// The document that it was made from.
    pub fn json(&self) -> Result<Json, Invalid> {
        json::parse(self.text.as_bytes()).map_err(|error| Invalid::new(error.to_string()))
    }

    /// The terms that it uses beyond those of the core context, and what each stands for.
    pub fn terms(&self) -> impl Iterator<Item = (&str, &Iri)> {
        self.terms.iter().filter_map(|(term, definition)| match definition {
            Definition::Name(iri) | Definition::Prefix(iri) => Some((term.as_str(), iri)),
            _ => None,
        })
    }

    /// The text as written.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The context in which to parse the text.
    pub fn context(&self) -> Arc<Context> {
        let term = |definition: &Definition| match definition {
            Definition::Name(iri) => Term::Name { iri: iri.clone(), is_prefix: false },
            Definition::Prefix(iri) => Term::Name { iri: iri.clone(), is_prefix: true },
            Definition::Id => Term::Keyword("id"),
            Definition::Type => Term::Keyword("type"),
            Definition::Unusable => Term::Unusable,
        };
        let terms = self.terms.iter().map(|(name, definition)| (name.as_str().into(), term(definition)));
        if self.terms.is_empty() { Context::core() } else { Arc::new(Context::with_terms(terms.collect())) }
    }
}
