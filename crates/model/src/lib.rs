//! Twins, their names and the languages that select them.
//!
//! Nothing here knows who is asking, reads a clock or does I/O.

mod attribute;
pub mod context;
mod difference;
mod domain;
mod edit;
mod error;
mod geometry;
pub mod graph;
mod guests;
pub mod history;
mod ids;
pub mod input;
mod iri;
pub mod json;
pub mod limits;
pub mod query;
pub mod reasoning;
pub mod reserved;
mod scope;
mod text;
mod time;
pub mod tree;
mod twin;
mod value;

pub use attribute::{Attribute, Attributes, Details, Kind};
pub use difference::Difference;
pub use domain::Domain;
pub use edit::{Edit, EditError, Instances, Report};
pub use error::{Invalid, quote};
pub use geometry::Geometry;
pub use guests::{Guest, Guests};
pub use ids::{AclId, ActorId, GroupId, TenantName, UserId};
pub use iri::{Iri, Names};
pub use scope::{Scope, ScopePattern};
pub use text::decode_text;
pub use time::{DateTime, Timestamp};
pub use twin::{Entity, Header, Twin, TwinRef};
pub use value::Value;
