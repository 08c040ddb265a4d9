//! Sending observations, real and simulated. They are read like any other entities.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use twinward_hub::Session;
use twinward_model::reasoning::{Message, Parse, Written};
use utoipa::ToSchema;
use utoipa_axum::routes;
use uuid::Uuid;

use super::read;
use crate::http::{self, Answer, App, Body, Params, Problem, Router, Shared, Signed, no_content, paging};
use crate::management::{Created, List, created, page, parse_uuid};
use crate::ngsi_ld::Exchange;

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(send_observation))
        .routes(routes!(create_simulation, list_simulations))
        .routes(routes!(read_simulation, replace_simulation, delete_simulation))
        .routes(routes!(send_simulation))
}

/// Send an observation to a topic
///
/// It has `type` and `topic`, and may have `attributes`, `producer`, `targetThings`, `occurredAt`, `expiresIn`, `guestTenants` and `guestUsers`.
#[utoipa::path(post, path = "/observations", tag = "Services", request_body = Object, responses((status = 201, description = "The `id` of its twin", body = Object)))]
async fn send_observation(
    Signed(session): Signed,
    State(app): Shared,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let (document, context) = read(&exchange, &body).await?;
    let id = app.hub.observe(&session, Message::parse(document, &context)?).await?;
    Ok(http::created("/ngsi-ld/v1/entities", id.as_str(), Json(json!({"id": id}))))
}

/// Observations that are written down to be sent later.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Simulation {
    /// Set by the server, as is `owner`.
    uuid: Option<String>,
    owner: Option<String>,
    name: String,
    /// Each as for `POST /observations`.
    #[schema(value_type = Vec<Object>)]
    observations: Value,
}

impl From<Arc<twinward_hub::Simulation>> for Simulation {
    fn from(simulation: Arc<twinward_hub::Simulation>) -> Self {
        Self {
            uuid: Some(simulation.id.to_string()),
            owner: Some(simulation.maker.to_string()),
            name: simulation.name.clone(),
            observations: simulation.observations.source().json().unwrap_or_default(),
        }
    }
}

async fn put(
    app: &App,
    session: &Session,
    id: Option<Uuid>,
    exchange: &Exchange,
    body: &Body,
) -> Result<Uuid, Problem> {
    let (simulation, context) = read::<Simulation>(exchange, body).await?;
    let observations =
        Written::new(&simulation.observations, &context).map_err(|fault| fault.at("observations"))?;
    Ok(app.hub.put_simulation(session, id, simulation.name, observations).await?)
}

/// Define a simulation, for observation types that the caller may send
#[utoipa::path(post, path = "/simulations", tag = "Services", request_body = Simulation, responses((status = 201, description = "Created", body = Created)))]
async fn create_simulation(
    Signed(session): Signed,
    State(app): Shared,
    exchange: Exchange,
    body: Body,
) -> Answer {
    Ok(created("/simulations", put(&app, &session, None, &exchange, &body).await?))
}

/// List the simulations that the caller's actors cover
#[utoipa::path(get, path = "/simulations", tag = "Services", params(List), responses((status = 200, description = "Simulations, by name", body = [Simulation])))]
async fn list_simulations(Signed(session): Signed, State(app): Shared, params: Params<List>) -> Answer {
    let paging = paging(&params)?;
    Ok(page(&params, paging, app.hub.user_reader(&session)?.simulations(paging)?, Simulation::from))
}

/// Read a simulation
#[utoipa::path(get, path = "/simulations/{uuid}", tag = "Services", params(("uuid" = String, Path)), responses((status = 200, description = "The simulation", body = Simulation)))]
async fn read_simulation(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    Ok(Json(Simulation::from(app.hub.user_reader(&session)?.simulation(parse_uuid(&uuid)?)?)).into_response())
}

/// Replace a simulation
#[utoipa::path(put, path = "/simulations/{uuid}", tag = "Services", params(("uuid" = String, Path)), request_body = Simulation, responses((status = 204, description = "Replaced")))]
async fn replace_simulation(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    put(&app, &session, Some(parse_uuid(&uuid)?), &exchange, &body).await.map(|_| no_content())
}

/// Delete a simulation
#[utoipa::path(delete, path = "/simulations/{uuid}", tag = "Services", params(("uuid" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_simulation(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    app.hub.delete_simulation(&session, parse_uuid(&uuid)?).await?;
    Ok(no_content())
}

/// Send all the observations of a simulation as the caller, or none
#[utoipa::path(post, path = "/simulations/{uuid}/observations", tag = "Services", params(("uuid" = String, Path)), responses((status = 201, description = "The ids of their twins", body = [String])))]
async fn send_simulation(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    Ok((StatusCode::CREATED, Json(app.hub.simulate(&session, parse_uuid(&uuid)?).await?)).into_response())
}
