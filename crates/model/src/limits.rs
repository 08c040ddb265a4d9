//! Bounds on what one input may hold. `docs/limits.md` lists them for users.

/// Nesting of arrays and objects in any JSON document.
pub const JSON_DEPTH: usize = 64;
/// Values of any kind in any JSON document.
pub(crate) const JSON_VALUES: usize = 1_500_000;
/// Bytes in an id, a name or a scope.
pub const NAME_BYTES: usize = 2048;
/// Attribute instances on one twin, or sub-attribute instances on one attribute.
pub(crate) const INSTANCES: usize = 10_000;
/// Types on one twin, and scopes on one twin.
pub(crate) const TYPES_OR_SCOPES: usize = 256;
/// Guest tenants of one twin, and guest users.
pub const GUESTS: usize = 1000;
/// Bytes of names and values in one twin.
pub(crate) const TWIN_BYTES: usize = 16 << 20;

/// Bytes that a template of a reasoner may come to.
pub(crate) const FILLED_BYTES: usize = 1 << 20;

/// Bytes in one query expression.
pub(crate) const QUERY_BYTES: usize = 64 << 10;
/// Terms and list items in one query expression.
pub const QUERY_TERMS: usize = 2000;
/// Nesting of parentheses and braces in one query expression.
pub(crate) const QUERY_DEPTH: usize = 16;
/// Bytes in a regular expression.
pub(crate) const PATTERN_BYTES: usize = 4096;
/// Regular expressions in one query expression.
pub const PATTERNS: usize = 32;
/// Regular expressions in one ACL.
pub const ACL_PATTERNS: usize = 64;
/// Bytes of memory for one compiled regular expression.
pub(crate) const COMPILED_PATTERN_BYTES: usize = 4 << 20;
/// Positions in the geometry of a query.
pub(crate) const QUERY_POSITIONS: usize = 50_000;
/// The product of the numbers of positions, when two stored geometries are compared.
pub(crate) const POSITION_PAIRS: usize = 1_000_000;
/// Blocks in one find query.
pub(crate) const FIND_BLOCKS: usize = 16;
/// Keys in one `orderBy`.
pub(crate) const SORT_KEYS: usize = 8;
/// Steps that one query may take; a step is about one comparison.
pub const QUERY_STEPS: u64 = 100_000_000;

/// Bytes in one remote context document.
pub const CONTEXT_BYTES: usize = 4 << 20;
/// Objects and URLs that one `@context` may be made of.
pub(crate) const CONTEXT_PARTS: usize = 64;
/// Remote contexts naming remote contexts, and terms defined through other terms.
pub(crate) const CONTEXT_DEPTH: usize = 10;
/// Term definitions in one `@context`, over all its parts.
pub(crate) const CONTEXT_TERMS: usize = 100_000;
/// Levels of elements in the document tree, and steps in a path.
pub(crate) const TREE_DEPTH: usize = 32;
/// XML attributes on one element.
pub(crate) const XML_ATTRIBUTES: usize = 64;
/// Bytes in one XPath.
pub(crate) const XPATH_BYTES: usize = 16 << 10;
/// Operators, calls and predicates in one XPath.
pub(crate) const XPATH_TERMS: usize = 128;
/// The work of one XPath: a step for each node that it visits, and for each 16 bytes of text that it takes.
pub(crate) const XPATH_STEPS: usize = 5_000_000;
/// XPaths in one action.
pub(crate) const ACTION_XPATHS: usize = 32;
