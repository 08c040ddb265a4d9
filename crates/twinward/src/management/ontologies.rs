//! The class hierarchy that `$inherit` and `$inheritance` follow.

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde_json::json;
use utoipa_axum::routes;

use super::Created;
use crate::avatars::turtle::{Graph, TURTLE};
use crate::http::{Answer, Body, Router, Shared, Signed, heavy, no_content};

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(load_ontology, list_ontologies)).routes(routes!(delete_ontology))
}

/// Load the `rdfs:subClassOf` links of an ontology, as an ADMIN
#[utoipa::path(post, path = "/ontologies", tag = "ACLs", request_body(content = String, content_type = "text/turtle"),
    responses((status = 201, description = "Loaded", body = Created)))]
async fn load_ontology(Signed(session): Signed, State(app): Shared, body: Body) -> Answer {
    body.require(&[TURTLE])?;
    let links = heavy(|| Graph::parse(&body.bytes).and_then(|graph| graph.subclass_links()))?;
    Ok(super::created("/ontologies", app.hub.load_ontology(&session, links).await?))
}

/// List the ontologies, each with its pairs of a class and its superclass
#[utoipa::path(get, path = "/ontologies", tag = "ACLs", responses((status = 200, description = "The ontologies", body = [Object])))]
async fn list_ontologies(Signed(session): Signed, State(app): Shared) -> Answer {
    let ontologies = app.hub.user_reader(&session)?.ontologies()?;
    Ok(Json(
        ontologies.iter().map(|(uuid, links)| json!({"uuid": uuid, "subClassOf": links})).collect::<Vec<_>>(),
    )
    .into_response())
}

/// Remove an ontology, as an ADMIN
#[utoipa::path(delete, path = "/ontologies/{uuid}", tag = "ACLs", params(("uuid" = String, Path)), responses((status = 204, description = "Removed")))]
async fn delete_ontology(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    let id = super::parse_uuid(&uuid)?;
    app.hub.delete_ontology(&session, id).await?;
    Ok(no_content())
}
