//! What happens around every request: admission, catching up with other nodes, uniform errors, the tenant's echo, the metrics, the audit log, and one line of log.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use axum::body::HttpBody;
use axum::extract::{MatchedPath, Request, State};
use axum::http::header::{CONNECTION, CONTENT_LENGTH, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use percent_encoding::percent_decode_str;
use tokio::sync::OwnedSemaphorePermit;
use twinward_hub::{Answered, Series, Served, Session};
use twinward_model::TwinRef;

use super::credential::TENANT_HEADER;
use super::problem::PROBLEM_JSON;
use super::{JSON, Problem, Shared};

const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
/// The routes that are about one twin start so, and their first variable names it.
const TWIN_ROUTES: [&str; 8] = [
    "/ngsi-ld/v1/entities/{",
    "/ngsi-ld/v1/temporal/entities/{",
    "/avatars/{",
    "/avatars/update/",
    "/twins/{id}/access",
    "/twins/{id}/explanation",
    "/twins/{id}/who-can",
    "/console/twins/{",
];

const READING_POSTS: [&str; 4] = ["/query", "/find", "/count", "/access/v1/"];

/// What the extractors learn of a request.
#[derive(Default)]
pub(super) struct Observed {
    pub(super) session: OnceLock<Session>,
    pub(super) address: OnceLock<std::net::IpAddr>,
    pub(super) body_bytes: OnceLock<u64>,
    /// The share of the capacity that its body takes until it is answered.
    pub(super) body_share: OnceLock<Vec<OwnedSemaphorePermit>>,
}

pub(super) async fn around_request(State(app): Shared, mut request: Request, next: Next) -> Response {
    let (started, observed) = (Instant::now(), Arc::<Observed>::default());
    request.extensions_mut().insert(Arc::clone(&observed));
    let method = METHODS.into_iter().find(|known| request.method() == known).unwrap_or("other");
    let route = request.extensions().get::<MatchedPath>().cloned();
    let route = route.as_ref().map(MatchedPath::as_str);
    let twin = route.and_then(|route| twin_in(route, request.uri().path()));
    let tenant = request.headers().get(TENANT_HEADER).cloned();
    let is_ngsi_ld = request.uri().path().starts_with("/ngsi-ld/");
    let has_body = !request.body().is_end_stream();

    let answer = async {
        let _place = app.capacity.take_request()?;
        app.hub.confirm().await?;
        Ok::<_, Problem>(next.run(request).await)
    };
    let mut response = as_problem(answer.await.into_response()).await;
    let headers = response.headers_mut();
    headers.extend(tenant.map(|tenant| (TENANT_HEADER, tenant)));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if has_body && observed.body_bytes.get().is_none() {
        // The rest of the body stands in the way of a next request.
        headers.insert(CONNECTION, HeaderValue::from_static("close"));
    }
    if is_ngsi_ld && headers.get(CONTENT_TYPE).is_some_and(|media| media == PROBLEM_JSON) {
        headers.insert(CONTENT_TYPE, HeaderValue::from_static(JSON));
    }

    // The route's template stands for the path and the query, which hold users' data.
    let (session, status, duration) = (observed.session.get(), response.status().as_u16(), started.elapsed());
    let served = Served {
        series: Series { method, route: route.unwrap_or_default().into(), status },
        twin,
        duration,
        request_bytes: observed.body_bytes.get().copied().unwrap_or(0),
        response_bytes: response.body().size_hint().exact().unwrap_or(0),
    };
    app.hub.count(session, &served);
    if let Some(session) = session {
        let route = route.unwrap_or_default();
        let is_read =
            ["GET", "HEAD"].contains(&method) || READING_POSTS.iter().any(|part| route.contains(part));
        let (detail, address) =
            (response.extensions().get::<Problem>().map(Problem::detail), observed.address.get().copied());
        let answered = Answered {
            request: (method, route),
            twin: served.twin.as_ref(),
            is_read,
            status,
            detail,
            address,
        };
        app.hub.audit_request(session, answered);
    }
    tracing::info!(
        method,
        route,
        status,
        micros = u64::try_from(duration.as_micros()).ok(),
        tenant = session.map(|session| session.tenant().as_str()),
        user = session.and_then(Session::user).map(tracing::field::display),
        "request"
    );
    response
}

fn twin_in(route: &str, path: &str) -> Option<TwinRef> {
    TWIN_ROUTES.iter().find(|start| route.starts_with(**start))?;
    let (_, segment) =
        route.split('/').zip(path.split('/')).find(|(template, _)| template.starts_with('{'))?;
    TwinRef::parse(&percent_decode_str(segment).decode_utf8().ok()?).ok()
}

/// The router's own refusals are plain text or empty.
async fn as_problem(response: Response) -> Response {
    let media_type = response.headers().get(CONTENT_TYPE).map(HeaderValue::as_bytes).unwrap_or_default();
    if media_type.ends_with(b"json")
        || media_type.starts_with(b"text/html")
        || !response.status().is_client_error()
    {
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
