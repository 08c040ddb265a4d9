//! Explanations, who-can, what-if, the policy as a document, and the audit log.

mod audit;
mod explain;
pub(crate) mod policy;
mod what_if;
mod words;

pub(crate) use audit::{kind_name, read_audit_filter};
pub(crate) use what_if::read_cell;
pub(crate) use words::{
    ability_text, holders_text, operation_name, read_operation, read_who, short, who_text,
};

use crate::http::Router;

pub(crate) fn routes() -> Router {
    Router::new()
        .merge(explain::routes())
        .merge(what_if::routes())
        .merge(policy::routes())
        .merge(audit::routes())
}
