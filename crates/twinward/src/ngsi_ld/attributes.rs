//! Writing some attributes of an entity, or one.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::json;
use twinward_hub::{Outcome, TwinWrite};
use twinward_model::input::Reader;
use twinward_model::{Edit, Instances};
use utoipa_axum::routes;

use super::entities::{OnEntity, write};
use super::exchange::{DOCUMENT, Exchange, PATCH};
use super::path_id;
use super::query::{LOCAL, ONE_ENTITY};
use super::shape::dataset_id;
use crate::http::{Answer, Body, Params, Router, Shared, Signed, no_content, parameters};

parameters!(
    Append = ONE_ENTITY,
    LOCAL,
    &[("options", "`noOverwrite` leaves existing instances as they are")]
);
parameters!(
    Delete = ONE_ENTITY,
    LOCAL,
    &[
        ("datasetId", "The instance to delete; by default the one without a `datasetId`"),
        ("deleteAll", "`true` deletes every instance"),
    ]
);

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(append_attributes, update_attributes)).routes(routes!(
        patch_attribute,
        replace_attribute,
        delete_attribute
    ))
}

fn report(outcome: Outcome) -> Response {
    match outcome {
        Outcome::Changed(report) if !report.not_updated.is_empty() => {
            let skipped = report
                .not_updated
                .iter()
                .map(|(name, reason)| json!({"attributeName": name, "reason": reason}));
            let body = json!({"updated": report.updated, "notUpdated": skipped.collect::<Vec<_>>()});
            (StatusCode::MULTI_STATUS, Json(body)).into_response()
        }
        _ => no_content(),
    }
}

/// Add attributes, replacing the instances that exist
#[utoipa::path(post, path = "/entities/{id}/attrs", tag = "Attributes", params(("id" = String, Path), Append),
    request_body = Object,
    responses((status = 204, description = "All were written"), (status = 207, description = "Some were skipped", body = Object)))]
async fn append_attributes(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    params: Params<Append>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let id = path_id(&id)?;
    let overwrite = params.words("options", &["noOverwrite"])?.is_empty();
    let (object, context) = exchange.object(&body, DOCUMENT).await?;
    let edit =
        Edit::Append { body: Reader::new(&context.terms).entity(object)?.about(&id)?.complete()?, overwrite };
    write(&app, &session, (id, &params, &context.terms), |id| TwinWrite::Edit(id, edit)).await.map(report)
}

/// Replace, add or delete each instance named
#[utoipa::path(patch, path = "/entities/{id}/attrs", tag = "Attributes", params(("id" = String, Path), OnEntity),
    request_body = Object,
    responses((status = 204, description = "All were written"), (status = 207, description = "Some were skipped", body = Object)))]
async fn update_attributes(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    params: Params<OnEntity>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let id = path_id(&id)?;
    let (object, context) = exchange.object(&body, PATCH).await?;
    let edit = Edit::Update(Reader::new(&context.terms).entity(object)?.about(&id)?);
    write(&app, &session, (id, &params, &context.terms), |id| TwinWrite::Edit(id, edit)).await.map(report)
}

/// Replace some members of one instance
#[utoipa::path(patch, path = "/entities/{id}/attrs/{name}", tag = "Attributes",
    params(("id" = String, Path), ("name" = String, Path), OnEntity),
    request_body = Object, responses((status = 204, description = "Changed")))]
async fn patch_attribute(
    Signed(session): Signed,
    State(app): Shared,
    Path((id, name)): Path<(String, String)>,
    params: Params<OnEntity>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let id = path_id(&id)?;
    let (instance, context) = exchange.document(&body, PATCH).await?;
    let edit = Edit::PatchAttribute(Box::new(Reader::new(&context.terms).instance(&name, instance)?));
    write(&app, &session, (id, &params, &context.terms), |id| TwinWrite::Edit(id, edit)).await.map(report)
}

/// Replace one instance
#[utoipa::path(put, path = "/entities/{id}/attrs/{name}", tag = "Attributes",
    params(("id" = String, Path), ("name" = String, Path), OnEntity),
    request_body = Object, responses((status = 204, description = "Replaced")))]
async fn replace_attribute(
    Signed(session): Signed,
    State(app): Shared,
    Path((id, name)): Path<(String, String)>,
    params: Params<OnEntity>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let id = path_id(&id)?;
    let (instance, context) = exchange.document(&body, DOCUMENT).await?;
    let edit = Edit::ReplaceAttribute(Reader::new(&context.terms).instance(&name, instance)?.complete()?);
    write(&app, &session, (id, &params, &context.terms), |id| TwinWrite::Edit(id, edit)).await.map(report)
}

/// Delete one instance, all instances, or the entity's `scope`
#[utoipa::path(delete, path = "/entities/{id}/attrs/{name}", tag = "Attributes",
    params(("id" = String, Path), ("name" = String, Path), Delete), responses((status = 204, description = "Deleted")))]
async fn delete_attribute(
    Signed(session): Signed,
    State(app): Shared,
    Path((id, name)): Path<(String, String)>,
    params: Params<Delete>,
    exchange: Exchange,
) -> Answer {
    let id = path_id(&id)?;
    let context = exchange.linked_context().await?.terms;
    let one = Instances::One(params.parse("datasetId", dataset_id)?.flatten());
    let edit = match context.key(&name)?.term() {
        Some("scope") => Edit::DeleteScopes,
        _ => Edit::DeleteAttribute(
            context.attribute_name(&name)?,
            if params.flag("deleteAll")? { Instances::All } else { one },
        ),
    };
    write(&app, &session, (id, &params, &context), |id| TwinWrite::Edit(id, edit)).await.map(report)
}
