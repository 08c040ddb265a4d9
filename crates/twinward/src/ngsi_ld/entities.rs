//! Creating, replacing, merging and deleting entities.

use axum::extract::{Path, State};
use axum::routing::put;
use twinward_hub::{Existing, Outcome, Session, TwinWrite};
use twinward_model::context::Context;
use twinward_model::input::Reader;
use twinward_model::{DateTime, Edit, Iri, TwinRef};
use utoipa_axum::routes;

use super::exchange::{DOCUMENT, Exchange, PATCH};
use super::filter::{FILTER, any_filter, filter};
use super::path_id;
use super::query::{self, LOCAL, ONE_ENTITY, of_wanted_type};
use super::shape::{Form, form};
use crate::http::{
    Answer, App, Body, Params, Problem, Router, Shared, Signed, Values, created, no_content, parameters,
};

parameters!(pub(super) Local = LOCAL);
parameters!(pub(super) OnEntity = ONE_ENTITY, LOCAL);
parameters!(
    Merge = ONE_ENTITY,
    LOCAL,
    &[
        ("format", "`keyValues` reads each attribute as a bare value, which keeps the attribute's type"),
        ("options", "The same words as `format`"),
        ("observedAt", "The new `observedAt` of each merged attribute that has one"),
        ("lang", "The language of bare values that land in a LanguageProperty"),
    ]
);
parameters!(
    Purge = FILTER,
    &[
        ("drop", "Delete these attributes instead of the entities"),
        ("keep", "Delete all other attributes instead of the entities"),
    ]
);

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(create_entity, query::query_entities, purge_entities))
        .routes(routes!(query::retrieve_entity, replace_entity, merge_entity, delete_entity))
        .routes(routes!(query::query_entities_by_post))
        .route("/entities", put(without_id).patch(without_id))
}

/// `/entities/` with an empty id, once its trailing slash is gone.
async fn without_id(_: Signed) -> Problem {
    Problem::bad_data("id: is missing from the path")
}

/// Does one write to an entity that exists, provided that it passes the `type` parameter.
pub(super) async fn write(
    app: &App,
    session: &Session,
    (id, params, context): (Iri, &Values, &Context),
    write: impl FnOnce(TwinRef) -> TwinWrite,
) -> Result<Outcome, Problem> {
    if params.get("type").is_some() {
        of_wanted_type(&app.hub.reader(session)?, &id, params, context)?;
    }
    Ok(app.hub.write_twin(session, write(id.into())).await?)
}

/// Create an entity, owned by the caller
#[utoipa::path(post, path = "/entities", tag = "Entities", params(Local), request_body = Object,
    responses((status = 201, description = "Created")))]
async fn create_entity(
    Signed(session): Signed,
    State(app): Shared,
    _: Params<Local>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let (object, context) = exchange.object(&body, DOCUMENT).await?;
    let fragment = Reader::new(&context.terms).entity(object)?;
    let id = fragment.id()?;
    app.hub
        .write_twin(&session, TwinWrite::Create(id.clone(), fragment.complete_entity()?, Existing::Refuse))
        .await?;
    Ok(created("/ngsi-ld/v1/entities", id.as_str(), ()))
}

/// Replace an entity's types, scopes and attributes
#[utoipa::path(put, path = "/entities/{id}", tag = "Entities", params(("id" = String, Path), OnEntity),
    request_body = Object, responses((status = 204, description = "Replaced")))]
async fn replace_entity(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    params: Params<OnEntity>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let id = path_id(&id)?;
    let (object, context) = exchange.object(&body, DOCUMENT).await?;
    let edit = Edit::Replace(Reader::new(&context.terms).entity(object)?.about(&id)?.complete_entity()?);
    write(&app, &session, (id, &params, &context.terms), |id| TwinWrite::Edit(id, edit)).await?;
    Ok(no_content())
}

/// Merge into an entity, at any depth
#[utoipa::path(patch, path = "/entities/{id}", tag = "Entities", params(("id" = String, Path), Merge),
    request_body = Object, responses((status = 204, description = "Merged")))]
async fn merge_entity(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    params: Params<Merge>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let id = path_id(&id)?;
    let (object, context) = exchange.object(&body, PATCH).await?;
    let options = params.words("options", &["normalized", "concise", "keyValues", "simplified"])?;
    let reader = Reader {
        context: &context.terms,
        key_values: form(&params, &options)? == Form::KeyValues,
        language: params.get("lang"),
        observed_at: params.parse("observedAt", DateTime::parse)?,
    };
    let edit = Edit::Merge(reader.entity(object)?.about(&id)?);
    write(&app, &session, (id, &params, &context.terms), |id| TwinWrite::Edit(id, edit)).await?;
    Ok(no_content())
}

/// Delete an entity
///
/// Its history and its permissions stay, and its id stays reserved for its administrators.
#[utoipa::path(delete, path = "/entities/{id}", tag = "Entities", params(("id" = String, Path), OnEntity),
    responses((status = 204, description = "Deleted")))]
async fn delete_entity(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    params: Params<OnEntity>,
    exchange: Exchange,
) -> Answer {
    let id = path_id(&id)?;
    write(&app, &session, (id, &params, &exchange.linked_context().await?.terms), TwinWrite::Delete).await?;
    Ok(no_content())
}

/// Delete the entities that match a query and that the caller administers
#[utoipa::path(delete, path = "/entities", tag = "Entities", params(Purge), responses((status = 204, description = "Purged")))]
async fn purge_entities(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<Purge>,
    exchange: Exchange,
) -> Answer {
    let context = exchange.linked_context().await?.terms;
    let names = |parameter| params.list(parameter, |name| context.attribute_name(name));
    let edit = match (params.get("drop"), params.get("keep")) {
        (None, None) => None,
        (Some(_), None) => Some(Edit::Drop(names("drop")?)),
        (None, Some(_)) => Some(Edit::Keep(names("keep")?)),
        (Some(_), Some(_)) => return Err(Problem::bad_data("drop and keep cannot be combined")),
    };
    // Trimming entities that are named one by one cannot reach further than was meant.
    let is_named = edit.is_some() && params.get("id").is_some();
    let filter = if is_named {
        any_filter(&params, &context, Vec::new())
    } else {
        filter(&params, &context, Vec::new())
    }?;
    app.hub.purge(&session, filter, edit).await?;
    Ok(no_content())
}
