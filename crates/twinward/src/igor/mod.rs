//! Igor's API: the document tree, and the entry points beside it.
//!
//! Its clients take only 200 for success and 401 for a denial.
mod access_control;
mod built_in;
mod call;
mod data;
mod files;
mod internal;
mod site;

use axum::middleware::map_response;
use axum::response::{IntoResponse, Response};

use crate::http::{Problem, Router};

pub(crate) fn routes() -> Router {
    Router::new()
        .merge(data::routes())
        .merge(internal::routes())
        .merge(files::routes())
        .layer(map_response(in_igors_terms))
}

async fn in_igors_terms(mut response: Response) -> Response {
    response
        .extensions_mut()
        .remove::<Problem>()
        .map_or(response, |problem| problem.without_403().into_response())
}
