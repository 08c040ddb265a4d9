//! Routes for load balancers and monitors. They need no credential and reveal no data.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde_json::{Value, json};
use utoipa_axum::routes;

use crate::http::{Router, Shared};

pub(crate) fn routes() -> Router {
    Router::new().routes(routes!(health))
}

/// Tell whether the server can commit writes
#[utoipa::path(get, path = "/health", tag = "Operations", security(()), responses(
    (status = 200, description = "It can", body = Object),
    (status = 503, description = "The last commit failed", body = Object),
))]
async fn health(State(app): Shared) -> (StatusCode, Json<Value>) {
    let (status, word) = if app.hub.is_healthy() {
        (StatusCode::OK, "ok")
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, "failing")
    };
    (status, Json(json!({"status": word})))
}
