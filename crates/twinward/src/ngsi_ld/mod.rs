//! The NGSI-LD API, and Stellio's permission routes beside it.

mod attributes;
mod batch;
mod contexts;
mod discovery;
mod entities;
mod events;
mod exchange;
mod filter;
mod observers;
mod permissions;
mod query;
mod query_body;
mod render;
mod shape;
mod subjects;
mod subscriptions;
mod temporal;

use axum::http::StatusCode;
use axum::routing::any;
pub(crate) use exchange::{DOCUMENT, Exchange};
pub(crate) use subscriptions::compose;
use twinward_model::Iri;

use crate::http::{Problem, Router, Signed};

const UNIMPLEMENTED: [&str; 5] =
    ["csourceRegistrations", "csourceSubscriptions", "entityMaps", "snapshots", "info"];

pub(crate) fn routes() -> Router {
    let mut api = Router::new()
        .merge(entities::routes())
        .merge(attributes::routes())
        .merge(batch::routes())
        .merge(discovery::routes())
        .merge(temporal::routes())
        .merge(subscriptions::routes())
        .merge(contexts::routes())
        .merge(permissions::routes())
        .merge(subjects::routes());
    for part in UNIMPLEMENTED {
        let answer = any(async move |_: Signed| unimplemented(part));
        api = api.route(&format!("/{part}"), answer.clone()).route(&format!("/{part}/{{*rest}}"), answer);
    }
    Router::new().nest("/ngsi-ld/v1", api).merge(events::routes()).merge(observers::routes())
}

fn unimplemented(part: &str) -> Problem {
    Problem::new(
        StatusCode::NOT_IMPLEMENTED,
        "OperationNotSupported",
        format!("Twinward does not implement /{part}"),
    )
}

fn path_id(text: &str) -> Result<Iri, Problem> {
    Ok(Iri::parse(text).map_err(|fault| fault.at("id"))?)
}
