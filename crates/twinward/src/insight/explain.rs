//! Why, and who.

use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde_json::json;
use twinward_model::context::Context;
use twinward_model::json::{self, Json};
use twinward_model::{Invalid, TwinRef};
use twinward_policy::{AttributeRights, Clarity, Operation, RequestContext};
use utoipa_axum::routes;

use super::words::{held_by, operation_name, read_operation, read_who, short};
use crate::http::{Answer, Params, Router, Shared, Signed, heavy, parameters};
use crate::ngsi_ld::Exchange;

parameters!(
    Question = &[
        ("action", "`read` by default, `find`, `update`, `delete` or `admin`"),
        ("subject", "A user's UUID or login, `public`, `tenant:NAME` or `token:CID`; by default the caller"),
        ("context", "The request context to assume, as JSON"),
    ]
);
parameters!(Narrowing = &[("attribute", "Lists only those who see or may change this attribute")]);

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(explain)).routes(routes!(who_can))
}

fn show_attribute(rights: &AttributeRights, reasons: Option<&[String]>, context: &Context) -> (String, Json) {
    let shown = json!({"seen": rights.clarity, "writable": rights.is_writable, "reasons": reasons});
    (short(&rights.name, context), crate::http::without_nulls(shown))
}

/// Explain a decision: the door, each route, each ACL, and the rules behind each attribute
#[utoipa::path(get, path = "/twins/{id}/explanation", tag = "Insight", params(("id" = String, Path), Question), responses((status = 200, description = "The verdict and its reasons", body = Object)))]
async fn explain(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    params: Params<Question>,
    exchange: Exchange,
) -> Answer {
    let (context, reader) = (exchange.linked_context().await?.terms, app.hub.reader(&session)?);
    let operation = params.parse("action", read_operation)?.unwrap_or(Operation::Read);
    let who = params.get("subject").map(|text| read_who(&reader, text)).transpose()?;
    let read = |text: &str| {
        RequestContext::parse(
            json::parse(text.as_bytes()).map_err(|it| Invalid::new(format!("is not JSON: {it}")))?,
        )
    };
    let (name, assumed) = (TwinRef::parse(&id)?, params.parse("context", read)?);
    let explanation = heavy(|| reader.explain(&name, operation, who.as_ref(), assumed))?;
    let steps = explanation
        .steps
        .iter()
        .map(|step| json!({"stage": step.stage, "passes": step.passes, "text": step.text}));
    let attributes = explanation
        .attributes
        .iter()
        .map(|(rights, reasons)| show_attribute(rights, Some(reasons), &context));
    let shown = json!({
        "allowed": explanation.verdict.is_ok(), "summary": explanation.summary,
        "steps": Json::from_iter(steps), "attributes": Json::from_iter(attributes),
    });
    Ok(axum::Json(shown).into_response())
}

/// List who may do what with a twin that the caller administers
#[utoipa::path(get, path = "/twins/{id}/who-can", tag = "Insight", params(("id" = String, Path), Narrowing), responses((status = 200, description = "Each caller's actions and attributes", body = [Object])))]
async fn who_can(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    params: Params<Narrowing>,
    exchange: Exchange,
) -> Answer {
    let (context, reader, name) =
        (exchange.linked_context().await?.terms, app.hub.user_reader(&session)?, TwinRef::parse(&id)?);
    let (wanted, mut matrix) =
        (params.parse("attribute", |name| context.attribute_name(name))?, heavy(|| reader.who_can(&name))?);
    if let Some(wanted) = wanted {
        if !matrix.attributes.contains(&wanted) {
            return Err(crate::http::Problem::not_found(format!("the entity has no attribute {wanted}")));
        }
        matrix.rows.retain_mut(|(_, rights)| {
            rights
                .attributes
                .retain(|it| it.name == wanted && (it.is_writable || it.clarity != Clarity::Hidden));
            !rights.attributes.is_empty()
        });
    }
    let rows = matrix.rows.iter().map(|(holders, rights)| {
        let attributes = rights.attributes.iter().map(|it| show_attribute(it, None, &context));
        held_by(
            holders,
            [
                ("actions", rights.operations.iter().copied().map(operation_name).collect()),
                ("attributes", attributes.collect()),
            ],
        )
    });
    Ok(axum::Json(Json::from_iter(rows)).into_response())
}
