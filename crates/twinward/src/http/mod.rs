//! What all APIs share: the router, credentials, bodies, parameters, errors and the request log.

mod admission;
pub(crate) mod batch;
mod body;
mod capacity;
pub(crate) mod connections;
pub(crate) mod cookies;
mod cors;
mod credential;
mod media;
mod observe;
mod openapi;
mod paging;
mod params;
mod problem;
pub(crate) mod tls;

use std::sync::Arc;

pub(crate) use admission::Admission;
use axum::extract::{Request, State};
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, HOST, LOCATION};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, Uri};
use axum::middleware::{from_fn_with_state, map_request};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
pub(crate) use body::{BODY_BYTES, Body, Bounded, Typed};
pub(crate) use capacity::Capacity;
pub(crate) use cors::parse_origin;
pub(crate) use credential::{Address, Signed, Visitor, key_from_query};
pub(crate) use media::{JSON, negotiate, ranked};
pub(crate) use paging::{MAX_LIMIT, PAGING, page_headers, paging};
pub(crate) use params::{NoParameters, Parameter, Parameters, Params, Values, encode, parameters};
pub(crate) use problem::Problem;
use tokio::sync::watch;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::normalize_path::NormalizePath;
use twinward_hub::Hub;
use twinward_model::json::Json;
pub(crate) use twinward_model::json::decode;

use crate::{
    authzen, avatars, console, delegation, identity, igor, insight, management, metrics, ngsi_ld, operations,
    teams,
};

/// For an answer that holds a credential.
pub(crate) const NO_STORE: [(HeaderName, &str); 1] = [(CACHE_CONTROL, "no-store")];
const SCHEME_HEADER: HeaderName = HeaderName::from_static("x-forwarded-proto");

pub(crate) struct App {
    pub(crate) hub: Arc<Hub>,
    pub(crate) admission: Admission,
    pub(crate) capacity: Capacity,
    /// Changes once, when the server is asked to stop.
    pub(crate) stopping: watch::Receiver<()>,
}

pub(crate) type Shared = State<Arc<App>>;
pub(crate) type Router = utoipa_axum::router::OpenApiRouter<Arc<App>>;
pub(crate) type Answer = Result<Response, Problem>;

pub(crate) fn service(
    app: Arc<App>,
    cors_origins: &[HeaderValue],
    is_tls: bool,
) -> NormalizePath<axum::Router> {
    let apis = Router::new()
        .merge(ngsi_ld::routes())
        .merge(avatars::routes())
        .merge(management::routes())
        .merge(identity::routes())
        .merge(teams::routes())
        .merge(delegation::routes())
        .merge(igor::routes())
        .merge(insight::routes())
        .merge(authzen::routes())
        .merge(metrics::routes())
        .merge(operations::routes());
    let (router, paths) = apis.split_for_parts();
    let description = openapi::document(paths);
    let mut router = router
        .route("/openapi.json", get(async || ([(CONTENT_TYPE, JSON)], description)))
        .merge(console::routes())
        .fallback(no_route)
        .layer(CatchPanicLayer::custom(|_| {
            Problem::internal("a request failed unexpectedly").into_response()
        }))
        .layer(from_fn_with_state(Arc::clone(&app), observe::around_request));
    if !cors_origins.is_empty() {
        router = router.layer(cors::layer(cors_origins));
    }
    if is_tls {
        router = router.layer(map_request(async |mut request: Request| {
            request.headers_mut().insert(SCHEME_HEADER, HeaderValue::from_static("https"));
            request
        }));
    }
    NormalizePath::trim_trailing_slash(router.with_state(app))
}

async fn no_route(uri: Uri) -> Problem {
    if uri.path().contains("//") {
        return Problem::bad_data(
            "an id or a name in the path is empty, or has a `/` that is not written as %2F",
        );
    }
    Problem::not_found("there is no such route; /openapi.json lists them")
}

pub(crate) fn no_content() -> Response {
    StatusCode::NO_CONTENT.into_response()
}

/// 201, with the path of the new member of `collection`.
pub(crate) fn created(collection: &str, id: &str, body: impl IntoResponse) -> Response {
    (StatusCode::CREATED, [(LOCATION, format!("{collection}/{}", encode(id)))], body).into_response()
}

/// Runs work that may take long, without holding up the other requests of this thread.
pub(crate) fn heavy<T>(work: impl FnOnce() -> T) -> T {
    tokio::task::block_in_place(work)
}

/// The scheme and host by which the request reached the server.
pub(crate) fn origin(headers: &HeaderMap) -> String {
    let scheme =
        if headers.get(SCHEME_HEADER).is_some_and(|scheme| scheme == "https") { "https" } else { "http" };
    let host = headers.get(HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
    host.map(|host| format!("{scheme}://{host}")).unwrap_or_default()
}

/// An object without the members that have no value.
pub(crate) fn without_nulls(mut object: Json) -> Json {
    if let Some(members) = object.as_object_mut() {
        members.retain(|_, value| !value.is_null());
    }
    object
}
