//! Aspects: declared indexes on attributes.

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::Deserialize;
use serde_json::{Value, json};
use twinward_hub::{Aspect, AspectKind};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::http::{Answer, Params, Router, Shared, Signed, Typed, no_content, paging};
use crate::management::parse_uuid;
use crate::management::{Created, List, created, page};
use crate::ngsi_ld::Exchange;

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(create_aspect, list_aspects)).routes(routes!(read_aspect, delete_aspect))
}

/// An index to build.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewAspect {
    /// An IRI, or a name in the linked context.
    attribute: String,
    /// `range` or `geo`.
    #[serde(rename = "type")]
    #[schema(value_type = String)]
    kind: AspectKind,
}

fn show(aspect: &Aspect) -> Value {
    json!({"uuid": aspect.id, "attribute": aspect.attribute, "type": aspect.kind, "uses": aspect.uses()})
}

/// Index an attribute, as an ADMIN
#[utoipa::path(post, path = "/aspects", tag = "Aspects", request_body = NewAspect, responses((status = 201, description = "Built", body = Created)))]
async fn create_aspect(
    Signed(session): Signed,
    State(app): Shared,
    exchange: Exchange,
    Typed(new): Typed<NewAspect>,
) -> Answer {
    let attribute = exchange
        .linked_context()
        .await?
        .terms
        .attribute_name(&new.attribute)
        .map_err(|fault| fault.at("attribute"))?;
    Ok(created("/aspects", app.hub.create_aspect(&session, attribute, new.kind).await?))
}

/// List the aspects
#[utoipa::path(get, path = "/aspects", tag = "Aspects", params(List), responses((status = 200, description = "Aspects, by attribute", body = [Object])))]
async fn list_aspects(Signed(session): Signed, State(app): Shared, params: Params<List>) -> Answer {
    let paging = paging(&params)?;
    Ok(page(&params, paging, app.hub.user_reader(&session)?.aspects(paging)?, |aspect| show(&aspect)))
}

/// Read an aspect
#[utoipa::path(get, path = "/aspects/{uuid}", tag = "Aspects", params(("uuid" = String, Path)), responses((status = 200, description = "The aspect", body = Object)))]
async fn read_aspect(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    Ok(Json(show(&*app.hub.user_reader(&session)?.aspect(parse_uuid(&uuid)?)?)).into_response())
}

/// Drop an index, as an ADMIN
#[utoipa::path(delete, path = "/aspects/{uuid}", tag = "Aspects", params(("uuid" = String, Path)), responses((status = 204, description = "Dropped")))]
async fn delete_aspect(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    app.hub.delete_aspect(&session, parse_uuid(&uuid)?).await?;
    Ok(no_content())
}
