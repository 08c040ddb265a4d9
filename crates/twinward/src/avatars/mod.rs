//! Thing'in's API: the same twins, seen as avatars, in JSON and in Turtle.

mod aspects;
mod batch;
mod find;
mod labels;
mod names;
mod read;
mod show;
mod single;
mod tasks;
mod triggers;
pub(crate) mod turtle;

use axum::extract::Request;
use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use axum::middleware::map_request;
use axum::response::IntoResponse;
use serde::Serialize;
pub(crate) use tasks::read_edit as read_task_edit;
pub(crate) use triggers::compose;
use turtle::{Graph, TURTLE};
use twinward_hub::Reader;
use twinward_model::json::Json;
use twinward_policy::View;

use crate::http::{Answer, Body, Bounded, JSON, Problem, Router, heavy, negotiate};

pub(crate) fn routes() -> Router {
    Router::new()
        .merge(single::routes())
        .merge(batch::routes())
        .route_layer(map_request(refuse_expiry))
        .merge(find::routes())
        .merge(labels::routes())
        .merge(triggers::routes())
        .merge(tasks::routes())
        .merge(aspects::routes())
}

/// Ignoring these headers would keep for ever what was meant to go.
async fn refuse_expiry(request: Request) -> Result<Request, Problem> {
    match ["expire_date", "expire_after"].into_iter().find(|name| request.headers().contains_key(*name)) {
        Some(name) => {
            Err(Problem::bad_data(format!("{name}: is not supported; set expiresAt through NGSI-LD")))
        }
        None => Ok(request),
    }
}

/// The body as JSON. Turtle becomes the array of avatars that it describes, so both take the same path.
fn document(body: &Body) -> Result<Json, Problem> {
    if body.media_type != TURTLE {
        return body.json(&[JSON, TURTLE]);
    }
    heavy(|| {
        let graph = Graph::parse(&body.bytes)?;
        if graph.has_schema() {
            return Err(Problem::bad_data(
                "the Turtle defines classes or properties; load an ontology at /ontologies",
            ));
        }
        let avatars =
            graph.avatars().map(|(iri, avatar)| avatar.map(Json::Object).map_err(|fault| fault.at(iri)));
        Ok(avatars.collect::<Result<_, _>>()?)
    })
}

/// Answers with the views as Turtle, or with what `json` makes of them, as the request prefers.
fn send<T: Serialize>(
    headers: &HeaderMap,
    reader: &Reader,
    views: &[View],
    json: impl FnOnce() -> T,
) -> Answer {
    let (media_type, mut bytes) = (negotiate(headers, &[JSON, TURTLE])?, Bounded::default());
    if media_type == TURTLE {
        turtle::write(reader, views, &mut bytes).map_err(Problem::too_many_results)?;
        return Ok(([(CONTENT_TYPE, "text/turtle; charset=utf-8")], bytes.0).into_response());
    }
    serde_json::to_writer(&mut bytes, &json()).map_err(Problem::too_many_results)?;
    Ok(([(CONTENT_TYPE, JSON)], bytes.0).into_response())
}
