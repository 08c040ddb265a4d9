//! `/jsonldContexts`: the contexts that a tenant has stored or fetched.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use serde_json::{Value, json};
use twinward_hub::{ContextInfo, ContextKind};
use twinward_model::DateTime;
use utoipa_axum::routes;

use super::exchange::DOCUMENT;
use crate::http::{
    Answer, Body, NoParameters, Parameter, Params, Problem, Router, Shared, Signed, created, decode,
    negotiate, no_content, origin, parameters,
};

const PATH: &str = "/ngsi-ld/v1/jsonldContexts";
const DETAILS: &[Parameter] = &[("details", "`true` gives a description instead")];

parameters!(List = DETAILS, &[("kind", "`Hosted`, `Cached` or `ImplicitlyCreated`")]);
parameters!(Serve = DETAILS);
parameters!(Delete = &[("reload", "`true` loads a cached context again instead")]);

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(add_context, list_contexts)).routes(routes!(serve_context, delete_context))
}

fn url(context: &ContextInfo, headers: &HeaderMap) -> String {
    context.url.clone().unwrap_or_else(|| format!("{}{PATH}/{}", origin(headers), context.id))
}

fn describe(context: &ContextInfo, headers: &HeaderMap) -> Value {
    json!({"URL": url(context, headers), "localId": context.id, "kind": context.kind, "createdAt": DateTime::from(context.created_at)})
}

/// Store a context for the tenant
#[utoipa::path(post, path = "/jsonldContexts", tag = "Contexts", request_body = Object, responses((status = 201, description = "Stored")))]
async fn add_context(
    Signed(session): Signed,
    State(app): Shared,
    _: Params<NoParameters>,
    body: Body,
) -> Answer {
    let source = body.json(DOCUMENT)?.get_mut("@context").map(Value::take).filter(|source| !source.is_null());
    let source = source
        .ok_or_else(|| Problem::invalid_request("the body must be an object with an @context member"))?;
    Ok(created(PATH, &app.hub.host_context(&session, source).await?.to_string(), ()))
}

/// List the tenant's hosted contexts, and those that the caller's own requests brought
#[utoipa::path(get, path = "/jsonldContexts", tag = "Contexts", params(List), responses((status = 200, description = "Their URLs or descriptions", body = [Value])))]
async fn list_contexts(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<List>,
    headers: HeaderMap,
) -> Answer {
    let (kind, with_details) =
        (params.parse("kind", |text| decode::<ContextKind>(text.into()))?, params.flag("details")?);
    let listed = app
        .hub
        .contexts(&session)?
        .into_iter()
        .filter(|context| kind.is_none_or(|kind| kind == context.kind));
    let shown =
        listed.map(
            |context| {
                if with_details { describe(&context, &headers) } else { url(&context, &headers).into() }
            },
        );
    Ok(Json(shown.collect::<Value>()).into_response())
}

/// Serve a stored context
#[utoipa::path(get, path = "/jsonldContexts/{id}", tag = "Contexts", params(("id" = String, Path), Serve), responses((status = 200, description = "The document, or its description", body = Object)))]
async fn serve_context(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    params: Params<Serve>,
    headers: HeaderMap,
) -> Answer {
    let (with_details, context) = (params.flag("details")?, app.hub.context_named(&session, &id)?);
    match &context.document {
        _ if with_details => Ok(Json(describe(&context, &headers)).into_response()),
        Some(document) => {
            Ok(([(CONTENT_TYPE, negotiate(&headers, DOCUMENT)?)], document.to_string()).into_response())
        }
        None => Err(Problem::new(
            StatusCode::UNPROCESSABLE_ENTITY,
            "OperationNotSupported",
            "a cached context is served only from its own URL",
        )),
    }
}

/// Delete a context, or reload a cached one
#[utoipa::path(delete, path = "/jsonldContexts/{id}", tag = "Contexts", params(("id" = String, Path), Delete), responses((status = 204, description = "Done")))]
async fn delete_context(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    params: Params<Delete>,
) -> Answer {
    if params.flag("reload")? {
        app.hub.reload_context(&session, &id).await
    } else {
        app.hub.delete_context(&session, &id).await
    }?;
    Ok(no_content())
}
