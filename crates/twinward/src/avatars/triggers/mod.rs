//! Triggers: webhooks on the avatars of a domain, for a day at most. Each is a reaction.

mod notify;
mod wire;

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
pub(crate) use notify::compose;
use twinward_hub::ReactionKind;
use twinward_model::Iri;
use utoipa_axum::routes;
use uuid::Uuid;
use wire::{Trigger, show};

use crate::http::{Answer, Params, Router, Shared, Signed, Typed, no_content, paging};
use crate::management::parse_uuid;
use crate::management::{Created, List, created, page};

const ID_PREFIX: &str = "urn:twinward:trigger:";

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(create_trigger, list_triggers)).routes(routes!(read_trigger, delete_trigger))
}

fn id_of(uuid: Uuid) -> Iri {
    Iri::trusted(format!("{ID_PREFIX}{uuid}"))
}

fn uuid_in(id: &Iri) -> &str {
    id.as_str().trim_start_matches(ID_PREFIX)
}

/// Create a trigger, which runs as the caller
#[utoipa::path(post, path = "/triggers", tag = "Triggers", request_body = Trigger, responses((status = 201, description = "Created", body = Created)))]
async fn create_trigger(
    Signed(session): Signed,
    State(app): Shared,
    Typed(trigger): Typed<Trigger>,
) -> Answer {
    let (uuid, plan) = (Uuid::new_v4(), trigger.into_plan(app.hub.reader(&session)?.now())?);
    app.hub.create_reaction(&session, ReactionKind::Trigger, id_of(uuid), plan).await?;
    Ok(created("/triggers", uuid))
}

/// List the caller's triggers
#[utoipa::path(get, path = "/triggers", tag = "Triggers", params(List), responses((status = 200, description = "Triggers, in order of creation", body = [Object])))]
async fn list_triggers(Signed(session): Signed, State(app): Shared, params: Params<List>) -> Answer {
    let (paging, reader) = (paging(&params)?, app.hub.reader(&session)?);
    let triggers = reader.reactions(ReactionKind::Trigger, paging)?;
    Ok(page(&params, paging, triggers, |(reaction, progress)| show(&reaction, &progress, reader.now())))
}

/// Read a trigger and its state
#[utoipa::path(get, path = "/triggers/{uuid}", tag = "Triggers", params(("uuid" = String, Path)), responses((status = 200, description = "The trigger", body = Object)))]
async fn read_trigger(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    let reader = app.hub.reader(&session)?;
    let (reaction, progress) = reader.reaction(ReactionKind::Trigger, &id_of(parse_uuid(&uuid)?))?;
    Ok(Json(show(&reaction, &progress, reader.now())).into_response())
}

/// Delete a trigger, with all that it has not sent
#[utoipa::path(delete, path = "/triggers/{uuid}", tag = "Triggers", params(("uuid" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_trigger(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    app.hub.delete_reaction(&session, ReactionKind::Trigger, id_of(parse_uuid(&uuid)?)).await?;
    Ok(no_content())
}
