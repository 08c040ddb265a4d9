//! OpenID AuthZEN 1.0: the decision for gateways and other services.

mod evaluation;
mod request;
mod search;

use axum::extract::Request;
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use axum::http::{HeaderMap, HeaderName, StatusCode};
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Response};
use serde_json::json;
use twinward_model::json::Json;
use utoipa_axum::routes;

use crate::http::{Problem, Router, origin};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

pub(crate) fn routes() -> Router {
    Router::new()
        .merge(evaluation::routes())
        .merge(search::routes())
        .routes(routes!(describe))
        .route_layer(from_fn(as_authzen))
}

/// Echoes the request's id, and gives an error as a bare message.
async fn as_authzen(request: Request, next: Next) -> Response {
    let id = request.headers().get(REQUEST_ID).cloned();
    let mut response = next.run(request).await;
    if let Some(message) = response.extensions().get::<Problem>().map(|problem| problem.detail().to_owned()) {
        let (mut parts, _) = response.into_parts();
        _ = (parts.headers.remove(CONTENT_LENGTH), parts.headers.remove(CONTENT_TYPE));
        if parts.status == StatusCode::UNSUPPORTED_MEDIA_TYPE {
            parts.status = StatusCode::BAD_REQUEST;
        }
        response = (parts, axum::Json(message)).into_response();
    }
    response.headers_mut().extend(id.map(|id| (REQUEST_ID, id)));
    response
}

/// Tell where the AuthZEN endpoints are
#[utoipa::path(get, path = "/.well-known/authzen-configuration", tag = "AuthZEN", security(()), responses((status = 200, description = "The metadata", body = Object)))]
async fn describe(headers: HeaderMap) -> axum::Json<Json> {
    let origin = origin(&headers);
    let at = |path| format!("{origin}/access/v1/{path}");
    axum::Json(json!({
        "policy_decision_point": origin,
        "access_evaluation_endpoint": at("evaluation"),
        "access_evaluations_endpoint": at("evaluations"),
        "search_subject_endpoint": at("search/subject"),
        "search_resource_endpoint": at("search/resource"),
        "search_action_endpoint": at("search/action"),
    }))
}
