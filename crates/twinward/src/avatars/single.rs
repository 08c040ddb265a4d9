//! One avatar at a time.

use axum::extract::{Path, State};
use axum::http::HeaderMap;
use serde_json::json;
use twinward_hub::{Session, TwinWrite};
use twinward_model::TwinRef;
use twinward_model::json::Json;
use utoipa_axum::routes;

use super::read::{self, Verb};
use super::show::Avatar;
use super::turtle::TURTLE;
use super::{document, send};
use crate::http::{
    Answer, App, Body, NoParameters, Params, Problem, Router, Shared, Signed, created, no_content,
};

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(create_avatar))
        .routes(routes!(read_avatar, delete_avatar))
        .routes(routes!(set_avatar))
        .routes(routes!(unset_avatar))
        .routes(routes!(replace_avatar))
}

async fn write(
    app: &App,
    session: &Session,
    verb: Verb,
    uuid: Option<&str>,
    body: &Body,
) -> Result<TwinRef, Problem> {
    session.require_writer()?;
    let avatar = match document(body)? {
        Json::Array(avatars) if body.media_type == TURTLE => match <[Json; 1]>::try_from(avatars) {
            Ok([avatar]) => avatar,
            Err(all) => {
                return Err(Problem::bad_data(format!(
                    "the Turtle describes {} avatars, not one; see /batch/avatars",
                    all.len()
                )));
            }
        },
        avatar => avatar,
    };
    let (name, write) =
        read::write(verb, uuid.map(TwinRef::parse).transpose()?, avatar, &app.hub.reader(session)?)?;
    app.hub.write_twin(session, write).await?;
    Ok(name)
}

/// Create an avatar, which is private unless it says otherwise
#[utoipa::path(post, path = "/avatars", tag = "Avatars", request_body(content((Object = "application/json"), (String = "text/turtle"))),
    responses((status = 201, description = "Its `uuid` and `iri`", body = Object)))]
async fn create_avatar(
    Signed(session): Signed,
    State(app): Shared,
    _: Params<NoParameters>,
    body: Body,
) -> Answer {
    let name = write(&app, &session, Verb::Create, None, &body).await?;
    Ok(created(
        "/avatars",
        &name.uuid().to_string(),
        axum::Json(json!({"uuid": name.uuid(), "iri": name.to_string()})),
    ))
}

/// Read an avatar
#[utoipa::path(get, path = "/avatars/{uuid}", tag = "Avatars", params(("uuid" = String, Path)),
    responses((status = 200, description = "The avatar", content((Object = "application/json"), (String = "text/turtle")))))]
async fn read_avatar(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    _: Params<NoParameters>,
    headers: HeaderMap,
) -> Answer {
    let reader = app.hub.reader(&session)?;
    let view = reader.twin(&TwinRef::parse(&uuid)?)?;
    send(&headers, &reader, std::slice::from_ref(&view), || Avatar { view: &view, reader: &reader })
}

/// Delete an avatar
#[utoipa::path(delete, path = "/avatars/{uuid}", tag = "Avatars", params(("uuid" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_avatar(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    _: Params<NoParameters>,
) -> Answer {
    app.hub.write_twin(&session, TwinWrite::Delete(TwinRef::parse(&uuid)?)).await?;
    Ok(no_content())
}

/// Add to an avatar; what is not named stays
#[utoipa::path(put, path = "/avatars/update/set/{uuid}", tag = "Avatars", params(("uuid" = String, Path)),
    request_body(content((Object = "application/json"), (String = "text/turtle"))), responses((status = 204, description = "Changed")))]
async fn set_avatar(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    body: Body,
) -> Answer {
    write(&app, &session, Verb::Set, Some(&uuid), &body).await.map(|_| no_content())
}

/// Remove the attributes, edges, classes and labels named
#[utoipa::path(put, path = "/avatars/update/unset/{uuid}", tag = "Avatars", params(("uuid" = String, Path)),
    request_body(content((Object = "application/json"), (String = "text/turtle"))), responses((status = 204, description = "Changed")))]
async fn unset_avatar(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    body: Body,
) -> Answer {
    write(&app, &session, Verb::Unset, Some(&uuid), &body).await.map(|_| no_content())
}

/// Replace an avatar's attributes, edges and labels, but for those that the caller may not change
#[utoipa::path(put, path = "/avatars/update/replace/{uuid}", tag = "Avatars", params(("uuid" = String, Path)),
    request_body(content((Object = "application/json"), (String = "text/turtle"))), responses((status = 204, description = "Replaced")))]
async fn replace_avatar(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    body: Body,
) -> Answer {
    write(&app, &session, Verb::Replace, Some(&uuid), &body).await.map(|_| no_content())
}
