//! Turns the value of `@context` into term definitions.
//!
//! The `json-ld` crate runs the W3C algorithm. It sets no bound on its recursion or on the size of its
//! output, so this module resolves remote references itself and checks those bounds first.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use json_ld::context_processing::{Options, Process};
use json_ld::syntax::{Keyword, Parse, TryFromJson};

use super::{Term, builtin};
use crate::json::{self, Json, Object};
use crate::{Invalid, Iri, limits, quote};

/// Remote context documents, by URL.
pub type Documents = HashMap<String, Arc<Json>>;

/// Why a context has no term table yet.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Unresolved {
    /// Add the document at this URL and try again.
    Needs(String),
    /// The context is faulty.
    Invalid(Invalid),
}

impl From<Invalid> for Unresolved {
    fn from(fault: Invalid) -> Self {
        Self::Invalid(fault.at("@context"))
    }
}

pub(super) fn terms(context: &Json, documents: &Documents) -> Result<HashMap<Box<str>, Term>, Unresolved> {
    let mut flat = Flattened { documents, parts: Vec::new(), visited: 0, terms: 0 };
    flat.add(context, None, 0)?;
    let mut parts = flat.parts;
    parts.insert(0, builtin::core_definitions());
    check_growth(&parts)?;
    let outcome = catch_unwind(AssertUnwindSafe(|| run_algorithm(parts)));
    Ok(outcome.unwrap_or_else(|_| Err(Invalid::new("holds an invalid term definition")))?)
}

/// A context as a plain sequence of objects.
struct Flattened<'a> {
    documents: &'a Documents,
    parts: Vec<Object>,
    visited: usize,
    terms: usize,
}

impl Flattened<'_> {
    fn add(&mut self, context: &Json, base: Option<&str>, depth: usize) -> Result<(), Unresolved> {
        for part in json::one_or_many(context) {
            self.visited += 1;
            if self.visited > limits::CONTEXT_PARTS {
                return Err(Invalid::new(format!("has more than {} parts", limits::CONTEXT_PARTS)).into());
            }
            match part {
                Json::Null => self.parts.clear(),
                Json::String(reference) => self.add_remote(reference, base, depth)?,
                Json::Object(object) => self.add_object(object, base, depth)?,
                other => return Err(json::expected("a URL or an object", other).into()),
            }
        }
        Ok(())
    }

    fn add_remote(&mut self, reference: &str, base: Option<&str>, depth: usize) -> Result<(), Unresolved> {
        let url = resolve(reference, base)?;
        if let Some(definitions) = builtin::definitions_at(url.as_str()) {
            self.parts.push(definitions);
            return Ok(());
        }
        if depth == limits::CONTEXT_DEPTH {
            return Err(Invalid::new(format!(
                "remote contexts nest deeper than {depth}, or in a loop, at {url}"
            ))
            .into());
        }
        let document = self.documents.get(url.as_str()).ok_or_else(|| Unresolved::Needs(url.to_string()))?;
        let context =
            document.get("@context").ok_or_else(|| Invalid::new(format!("{url} has no @context member")))?;
        self.add(context, Some(url.as_str()), depth + 1)
    }

    fn add_object(&mut self, object: &Object, base: Option<&str>, depth: usize) -> Result<(), Unresolved> {
        self.terms += object.len();
        if self.terms > limits::CONTEXT_TERMS {
            return Err(Invalid::new(format!("defines more than {} terms", limits::CONTEXT_TERMS)).into());
        }
        let mut merged = Object::new();
        if let Some(import) = object.get("@import") {
            let before = self.parts.len();
            self.add_remote(json::text(import)?, base, depth)?;
            merged.extend(self.parts.drain(before.min(self.parts.len())..).flatten());
        }
        for (term, definition) in object {
            // The core's own definitions win, so whatever a copy of them holds does no harm.
            if term == "@import"
                || term == "@propagate"
                || builtin::is_core_term(term) && definition.is_object()
            {
                continue;
            }
            if definition.get("@context").is_some() {
                return Err(Invalid::new("NGSI-LD does not allow scoped contexts").at(term).into());
            }
            merged.insert(term.clone(), definition.clone());
        }
        self.parts.push(merged);
        Ok(())
    }
}

fn resolve(reference: &str, base: Option<&str>) -> Result<Iri, Invalid> {
    match (iref::IriRef::new(reference), base.map(iref::Iri::new)) {
        (Ok(reference), Some(Ok(base))) => Iri::parse(reference.resolved(base).as_str()),
        _ => Iri::parse(reference),
    }
}

/// Bounds how deep terms are defined through each other, and how long their IRIs grow by it.
fn check_growth(parts: &[Object]) -> Result<(), Invalid> {
    let mut earlier = HashMap::new();
    for part in parts {
        let mut growth = Growth { part, earlier: &earlier, measured: HashMap::new() };
        for term in part.keys() {
            growth.measure(term, 0).map_err(|fault| fault.at(term))?;
        }
        let measured = growth.measured;
        earlier.extend(measured.into_iter().map(|(term, size)| (term, Size { depth: 0, ..size })));
    }
    Ok(())
}

#[derive(Clone, Copy, Default)]
struct Size {
    depth: usize,
    bytes: usize,
}

struct Growth<'a, 'b> {
    part: &'a Object,
    earlier: &'b HashMap<&'a str, Size>,
    measured: HashMap<&'a str, Size>,
}

impl<'a> Growth<'a, '_> {
    fn measure(&mut self, term: &'a str, depth: usize) -> Result<Size, Invalid> {
        let too_deep =
            || Invalid::new(format!("is defined in a loop or through over {} terms", limits::CONTEXT_DEPTH));
        let Some(definition) = self.part.get(term) else { return Ok(self.before(term)) };
        if let Some(size) = self.measured.get(term) {
            return Ok(*size);
        }
        if depth > limits::CONTEXT_DEPTH {
            return Err(too_deep());
        }
        let members = definition.as_object().into_iter().flat_map(Object::values);
        let mut size = Size::default();
        for text in members.chain([definition]).filter_map(Json::as_str).chain([term]) {
            let prefix = text.split_once(':').map_or("@vocab", |(prefix, _)| prefix);
            for (used, added) in [(text, 0), (prefix, text.len())] {
                let is_settled = used == term || term == "@vocab";
                let below = if is_settled { self.before(used) } else { self.measure(used, depth + 1)? };
                size = Size {
                    depth: size.depth.max(below.depth + 1),
                    bytes: size.bytes.max(below.bytes + added),
                };
            }
            if term == "@vocab" {
                break;
            }
        }
        if size.depth > limits::CONTEXT_DEPTH {
            return Err(too_deep());
        }
        if size.bytes > limits::NAME_BYTES {
            return Err(Invalid::new(format!("expands to more than {} bytes", limits::NAME_BYTES)));
        }
        self.measured.insert(term, size);
        Ok(size)
    }

    fn before(&self, term: &str) -> Size {
        self.earlier.get(term).copied().unwrap_or_default()
    }
}

fn run_algorithm(parts: Vec<Object>) -> Result<HashMap<Box<str>, Term>, Invalid> {
    let invalid = |error: &dyn std::fmt::Display| {
        Invalid::new(format!("is not valid JSON-LD: {}", quote(&error.to_string())))
    };
    let text = Json::from_iter(parts).to_string();
    let (tree, _) = json_ld::syntax::Value::parse_str(&text).map_err(|error| invalid(&error))?;
    let syntax = json_ld::syntax::context::Context::try_from_json(tree).map_err(|error| invalid(&error))?;
    let (mut vocabulary, empty) = ((), json_ld::Context::default());
    let processing =
        syntax.process_full(&mut vocabulary, &empty, &json_ld::NoLoader, None, Options::default(), ());
    // With nothing to load, the future never waits.
    let processed = futures_executor::block_on(processing).map_err(|error| invalid(&error))?.processed;
    let terms = processed.definitions().iter().map(|binding| {
        let definition = binding.definition();
        let term = match definition.value() {
            _ if definition.reverse_property() => Term::Unusable,
            Some(json_ld::Term::Keyword(Keyword::Id)) => Term::Keyword("id"),
            Some(json_ld::Term::Keyword(Keyword::Type)) => Term::Keyword("type"),
            Some(json_ld::Term::Id(id)) => Iri::parse(id.as_str())
                .map_or(Term::Unusable, |iri| Term::Name { iri, is_prefix: definition.prefix() }),
            _ => Term::Unusable,
        };
        (binding.term().as_str().into(), term)
    });
    Ok(terms.collect())
}
