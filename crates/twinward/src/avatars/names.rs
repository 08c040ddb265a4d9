//! Thing'in has no contexts. A key is an IRI, or a plain word, which means what it does in NGSI-LD's core.

use twinward_model::Iri;
use twinward_model::context::Context;

/// The namespace of Thing'in's own terms.
pub(super) const IOT: &str = "http://orange-labs.fr/fog/ont/iot.owl#";
const NGSI_LD: &str = "https://uri.etsi.org/ngsi-ld/";

/// The key under which an attribute or an edge is shown.
pub(super) fn key(name: &Iri) -> String {
    let core = Context::core();
    let word = core.compact(name.as_str());
    // Keys that start with `_` are the avatar's own fields, which no attribute may pose as.
    let is_word = name.as_str().starts_with(NGSI_LD) && !word.contains(':') && !word.starts_with('_');
    if is_word { word.into_owned() } else { name.to_string() }
}
