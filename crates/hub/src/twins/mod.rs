//! Reading, querying and writing twins.

mod discovery;
mod find;
mod header;
mod purge;
mod query;
mod reach;
mod shared;
mod write;

pub use discovery::{AttributeUsage, TypeUsage};
pub use header::HeaderChange;
pub use query::Query;
pub(crate) use query::{indexed, selecting};
pub use shared::Located;
pub use write::{Existing, Outcome, TwinWrite};
