//! What happens around every request: uniform errors, the tenant's echo, and one line of log.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use axum::extract::{MatchedPath, Request};
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use twinward_hub::Session;

use super::credential::TENANT_HEADER;
use super::problem::PROBLEM_JSON;
use super::{JSON, Problem};

/// Filled in once the request has signed in, for the log.
#[derive(Clone, Default)]
pub(super) struct SignedIn(pub(super) Arc<OnceLock<Session>>);

pub(super) async fn around_request(mut request: Request, next: Next) -> Response {
    let (started, signed_in) = (Instant::now(), SignedIn::default());
    request.extensions_mut().insert(signed_in.clone());
    let (method, route) = (request.method().clone(), request.extensions().get::<MatchedPath>().cloned());
    let tenant = request.headers().get(TENANT_HEADER).cloned();
    let is_ngsi_ld = request.uri().path().starts_with("/ngsi-ld/");

    let mut response = as_problem(next.run(request).await).await;
    let headers = response.headers_mut();
    headers.extend(tenant.map(|tenant| (TENANT_HEADER, tenant)));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if is_ngsi_ld && headers.get(CONTENT_TYPE).is_some_and(|media| media == PROBLEM_JSON) {
        headers.insert(CONTENT_TYPE, HeaderValue::from_static(JSON));
    }

    // The route's template stands for the path and the query, which hold users' data.
    let session = signed_in.0.get();
    tracing::info!(
        method = method.as_str(),
        route = route.as_ref().map(MatchedPath::as_str),
        status = response.status().as_u16(),
        micros = u64::try_from(started.elapsed().as_micros()).ok(),
        tenant = session.map(|session| session.tenant().as_str()),
        user = session.and_then(|session| session.require_user().ok()).map(tracing::field::display),
        "request"
    );
    response
}

/// The router's own refusals are plain text or empty.
async fn as_problem(response: Response) -> Response {
    let is_json =
        response.headers().get(CONTENT_TYPE).is_some_and(|media| media.as_bytes().ends_with(b"json"));
    if is_json || !response.status().is_client_error() {
        return response;
    }
    let (mut parts, body) = response.into_parts();
    let problem = if parts.status == StatusCode::METHOD_NOT_ALLOWED {
        Problem::new(parts.status, "MethodNotAllowed", "the Allow header lists this route's methods")
    } else {
        let text = axum::body::to_bytes(body, 4096).await.unwrap_or_default();
        Problem::new(parts.status, "BadRequestData", String::from_utf8_lossy(&text))
    };
    parts.headers.remove(CONTENT_LENGTH);
    parts.headers.remove(CONTENT_TYPE);
    (parts.headers, problem).into_response()
}
