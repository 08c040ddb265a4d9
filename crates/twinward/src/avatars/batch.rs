//! Many avatars at once. Each stands or falls alone.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde::Serialize;
use twinward_hub::{Session, TwinWrite};
use twinward_model::TwinRef;
use twinward_model::json::{self, Json};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::document;
use super::read::{self, Verb};
use crate::http::{
    Answer, App, Body, JSON, NoParameters, Params, Problem, Router, Shared, Signed, batch, heavy,
};

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(create_avatars, delete_avatars))
        .routes(routes!(set_avatars))
        .routes(routes!(unset_avatars))
        .routes(routes!(replace_avatars))
}

/// What became of one item. They are listed in the order sent.
#[derive(Serialize, ToSchema)]
#[schema(as = AvatarOutcome)]
struct Item {
    uuid: Option<String>,
    /// Only if the request named it.
    #[serde(skip_serializing_if = "Option::is_none")]
    iri: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Problem>,
}

impl Item {
    fn named(name: Option<&Json>) -> Self {
        let text = name.and_then(Json::as_str);
        let name = text.and_then(|text| TwinRef::parse(text).ok());
        let iri = text.filter(|_| !matches!(name, Some(TwinRef::Uuid(_)))).map(str::to_owned);
        Self { uuid: name.map(|name| name.uuid().to_string()), iri, error: None }
    }
}

async fn run(
    app: &App,
    session: &Session,
    items: Vec<(Item, Result<TwinWrite, Problem>)>,
    success: StatusCode,
) -> Answer {
    let outcomes = batch::run(app, session, items).await?.into_iter();
    let items: Vec<_> = outcomes.map(|(item, outcome)| Item { error: outcome.err(), ..item }).collect();
    let status =
        if items.iter().any(|item| item.error.is_some()) { StatusCode::MULTI_STATUS } else { success };
    Ok((status, axum::Json(items)).into_response())
}

async fn write_all(app: &App, session: &Session, verb: Verb, body: &Body) -> Answer {
    session.require_writer()?;
    let (avatars, reader) =
        (batch::items(document(body)?, "an avatar", Json::is_object)?, app.hub.reader(session)?);
    let item = |avatar: Json| {
        let item = Item::named(avatar.get("_iri").or(avatar.get("_uuid")));
        (item, read::write(verb, None, avatar, &reader).map(|(_, write)| write).map_err(Problem::from))
    };
    let items = heavy(|| avatars.into_iter().map(item).collect());
    run(app, session, items, if verb == Verb::Create { StatusCode::CREATED } else { StatusCode::OK }).await
}

/// Create avatars
#[utoipa::path(post, path = "/batch/avatars", tag = "Avatars", request_body(content(([Object] = "application/json"), (String = "text/turtle"))),
    responses((status = 201, description = "All were created", body = [Item]), (status = 207, description = "Some failed", body = [Item])))]
async fn create_avatars(
    Signed(session): Signed,
    State(app): Shared,
    _: Params<NoParameters>,
    body: Body,
) -> Answer {
    write_all(&app, &session, Verb::Create, &body).await
}

/// Add to avatars, each named by its `_iri`
#[utoipa::path(put, path = "/batch/avatars/update/set", tag = "Avatars", request_body(content(([Object] = "application/json"), (String = "text/turtle"))),
    responses((status = 200, description = "All were changed", body = [Item]), (status = 207, description = "Some failed", body = [Item])))]
async fn set_avatars(Signed(session): Signed, State(app): Shared, body: Body) -> Answer {
    write_all(&app, &session, Verb::Set, &body).await
}

/// Remove from avatars, each named by its `_iri`
#[utoipa::path(put, path = "/batch/avatars/update/unset", tag = "Avatars", request_body(content(([Object] = "application/json"), (String = "text/turtle"))),
    responses((status = 200, description = "All were changed", body = [Item]), (status = 207, description = "Some failed", body = [Item])))]
async fn unset_avatars(Signed(session): Signed, State(app): Shared, body: Body) -> Answer {
    write_all(&app, &session, Verb::Unset, &body).await
}

/// Replace avatars, each named by its `_iri`
#[utoipa::path(put, path = "/batch/avatars/update/replace", tag = "Avatars", request_body(content(([Object] = "application/json"), (String = "text/turtle"))),
    responses((status = 200, description = "All were replaced", body = [Item]), (status = 207, description = "Some failed", body = [Item])))]
async fn replace_avatars(Signed(session): Signed, State(app): Shared, body: Body) -> Answer {
    write_all(&app, &session, Verb::Replace, &body).await
}

/// Delete avatars, by UUID
#[utoipa::path(delete, path = "/batch/avatars", tag = "Avatars", request_body = [String],
    responses((status = 200, description = "All were deleted", body = [Item]), (status = 207, description = "Some failed", body = [Item])))]
async fn delete_avatars(Signed(session): Signed, State(app): Shared, body: Body) -> Answer {
    let item = |name: &Json| {
        (
            Item::named(Some(name)),
            json::text(name).and_then(TwinRef::parse).map(TwinWrite::Delete).map_err(Problem::from),
        )
    };
    let names = batch::items(body.json(&[JSON])?, "a UUID", Json::is_string)?;
    run(&app, &session, names.iter().map(item).collect(), StatusCode::OK).await
}
