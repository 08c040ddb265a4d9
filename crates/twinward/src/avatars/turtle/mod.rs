//! Avatars as Turtle, in and out. `docs/avatars.md` has the mapping.

mod literal;
mod parse;
mod write;

pub(crate) use parse::Graph;
pub(super) use write::write;

pub(crate) const TURTLE: &str = "text/turtle";

const HAS_VALUE: &str = "https://uri.etsi.org/ngsi-ld/hasValue";
const HAS_OBJECT: &str = "https://uri.etsi.org/ngsi-ld/hasObject";

/// Thing'in's predicates that say something about the avatar itself, and so name no attribute.
const OWN_PREDICATES: [&str; 12] = [
    "uuid",
    "owner",
    "visibility",
    "label",
    "acl",
    "group",
    "source",
    "creationDate",
    "lastUpdated",
    "hasProperty",
    "hasRelationship",
    "obfuscation",
];
