//! Batch operations. Each item stands or falls alone, and those that stand are committed together.

use std::collections::HashMap;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde_json::json;
use twinward_hub::{Existing, Outcome, Session, TwinWrite};
use twinward_model::input::{Fragment, Reader};
use twinward_model::json::{self, Json};
use twinward_model::{Edit, Invalid, Iri};
use utoipa_axum::routes;

use super::exchange::{DOCUMENT, Exchange};
use super::query::LOCAL;
use crate::http::{
    Answer, App, Body, Params, Problem, Router, Shared, Signed, batch, heavy, no_content, parameters,
};

/// Each context may take a fetch, so this bounds how long a batch can wait.
const CONTEXTS: usize = 256;

parameters!(Plain = LOCAL);
parameters!(
    Upsert = LOCAL,
    &[("options", "`replace` (default), or `update` to keep the attributes not named")]
);
parameters!(Update = LOCAL, &[("options", "`noOverwrite` leaves existing instances as they are")]);

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(batch_create))
        .routes(routes!(batch_upsert))
        .routes(routes!(batch_update))
        .routes(routes!(batch_merge))
        .routes(routes!(batch_delete))
}

/// An item's id as it was sent, and the write that it asks for.
type Item = (Json, Result<TwinWrite, Problem>);

/// Create entities
#[utoipa::path(post, path = "/entityOperations/create", tag = "Batches", params(Plain), request_body = [Object],
    responses((status = 201, description = "The ids", body = [String]), (status = 207, description = "Some failed", body = Object)))]
async fn batch_create(
    Signed(session): Signed,
    State(app): Shared,
    _: Params<Plain>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let write = |id, entity: Fragment| Ok(TwinWrite::Create(id, entity.complete_entity()?, Existing::Refuse));
    run(&app, &session, entities(&exchange, &body, write).await?).await
}

/// Create entities, or replace or update those that exist
#[utoipa::path(post, path = "/entityOperations/upsert", tag = "Batches", params(Upsert), request_body = [Object],
    responses(
        (status = 201, description = "The ids of those created", body = [String]),
        (status = 204, description = "All existed"),
        (status = 207, description = "Some failed", body = Object),
    ))]
async fn batch_upsert(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<Upsert>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let existing = match params.words("options", &["replace", "update"])?.as_slice() {
        [] | ["replace"] => Existing::Replace,
        ["update"] => Existing::Update,
        _ => return Err(Problem::invalid_request("options: choose either replace or update")),
    };
    let write = |id, entity: Fragment| Ok(TwinWrite::Create(id, entity.complete_entity()?, existing));
    run(&app, &session, entities(&exchange, &body, write).await?).await
}

/// Add attributes to entities
#[utoipa::path(post, path = "/entityOperations/update", tag = "Batches", params(Update), request_body = [Object],
    responses((status = 204, description = "All succeeded"), (status = 207, description = "Some failed", body = Object)))]
async fn batch_update(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<Update>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let overwrite = params.words("options", &["noOverwrite"])?.is_empty();
    let write = |id: Iri, entity: Fragment| {
        Ok(TwinWrite::Edit(id.into(), Edit::Append { body: entity.complete()?, overwrite }))
    };
    run(&app, &session, entities(&exchange, &body, write).await?).await
}

/// Merge into entities
#[utoipa::path(post, path = "/entityOperations/merge", tag = "Batches", params(Plain), request_body = [Object],
    responses((status = 204, description = "All succeeded"), (status = 207, description = "Some failed", body = Object)))]
async fn batch_merge(
    Signed(session): Signed,
    State(app): Shared,
    _: Params<Plain>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let write = |id: Iri, entity| Ok(TwinWrite::Edit(id.into(), Edit::Merge(entity)));
    run(&app, &session, entities(&exchange, &body, write).await?).await
}

/// Delete entities
#[utoipa::path(post, path = "/entityOperations/delete", tag = "Batches", params(Plain), request_body = [String],
    responses((status = 204, description = "All succeeded"), (status = 207, description = "Some failed", body = Object)))]
async fn batch_delete(Signed(session): Signed, State(app): Shared, _: Params<Plain>, body: Body) -> Answer {
    let item = |id: Json| {
        let write = json::text(&id)
            .and_then(Iri::parse)
            .map(|id| TwinWrite::Delete(id.into()))
            .map_err(|fault| fault.at("id").into());
        (id, write)
    };
    run(
        &app,
        &session,
        batch::items(body.json(DOCUMENT)?, "an id", Json::is_string)?.into_iter().map(item).collect(),
    )
    .await
}

async fn entities(
    exchange: &Exchange,
    body: &Body,
    write: impl Fn(Iri, Fragment) -> Result<TwinWrite, Invalid>,
) -> Result<Vec<Item>, Problem> {
    let mut documents = batch::items(exchange.parse(body, DOCUMENT)?, "an entity", Json::is_object)?;
    let (mut resolved, mut contexts) = (HashMap::new(), Vec::new());
    for document in &mut documents {
        contexts.push(match exchange.take_context(body, document) {
            Err(problem) => Err(problem),
            Ok(source) => match resolved.get(&source) {
                Some(known) => Result::clone(known),
                None if resolved.len() == CONTEXTS => {
                    Err(Problem::bad_data(format!("a batch may use at most {CONTEXTS} contexts")))
                }
                None => {
                    let context = exchange.resolve(source.clone()).await.map(|named| named.terms);
                    resolved.entry(source).or_insert(context).clone()
                }
            },
        });
    }
    let item = |(document, context): (Json, Result<std::sync::Arc<_>, Problem>)| {
        let object = if let Json::Object(object) = document { object } else { json::Object::new() };
        let id =
            object.get("id").or(object.get("@id")).filter(|id| id.is_string()).cloned().unwrap_or_default();
        let write = context.and_then(|context| {
            let fragment = Reader::new(&context).entity(object)?;
            Ok(write(fragment.id()?, fragment)?)
        });
        (id, write)
    };
    Ok(heavy(|| documents.into_iter().zip(contexts).map(item).collect()))
}

async fn run(app: &App, session: &Session, items: Vec<Item>) -> Answer {
    let (mut success, mut created, mut errors) = (Vec::new(), Vec::new(), Vec::new());
    for (id, outcome) in batch::run(app, session, items).await? {
        match outcome {
            Ok(Outcome::Changed(report)) if !report.not_updated.is_empty() => {
                let names: Vec<_> = report.not_updated.iter().map(|(name, _)| name.as_str()).collect();
                let problem = Problem::bad_data(format!(
                    "these exist, and were left as they are: {}",
                    names.join(", ")
                ));
                errors.push(json!({"entityId": id, "error": problem}));
            }
            Ok(outcome) => {
                created.extend((outcome == Outcome::Created).then(|| id.clone()));
                success.push(id);
            }
            Err(problem) => errors.push(json!({"entityId": id, "error": problem})),
        }
    }
    Ok(match (errors.is_empty(), created.is_empty()) {
        (true, true) => no_content(),
        (true, false) => (StatusCode::CREATED, axum::Json(created)).into_response(),
        (false, _) => (StatusCode::MULTI_STATUS, axum::Json(json!({"success": success, "errors": errors})))
            .into_response(),
    })
}
