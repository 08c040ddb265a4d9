//! Reading, querying and writing twins.

mod discovery;
mod query;
mod write;

pub use discovery::{AttributeUsage, TypeUsage};
pub use query::Query;
pub(crate) use query::selecting;
pub use write::{Existing, Outcome, TwinWrite};
