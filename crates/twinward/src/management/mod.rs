//! The management API: keys, tenants, users, groups and the role policy.

mod groups;
mod keys;
mod tenants;
mod users;

use axum::Json;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use twinward_hub::{Page, Paging};
use twinward_model::Invalid;
use utoipa::ToSchema;

use crate::http::{self, JSON, PAGING, Router, Values, page_headers, parameters};

parameters!(List = PAGING);

pub(crate) fn routes() -> Router {
    Router::new()
        .merge(keys::routes())
        .merge(tenants::routes())
        .merge(users::routes())
        .merge(groups::routes())
}

/// The id of what was created.
#[derive(Serialize, ToSchema)]
struct Created {
    uuid: String,
}

fn created(collection: &str, uuid: impl ToString) -> Response {
    let uuid = uuid.to_string();
    http::created(collection, &uuid.clone(), Json(Created { uuid }))
}

fn page<T, Shown: Serialize>(
    params: &Values,
    paging: Paging,
    page: Page<T>,
    show: impl Fn(T) -> Shown,
) -> Response {
    let headers = page_headers(params, paging, &page, JSON);
    (headers, Json(page.items.into_iter().map(show).collect::<Vec<_>>())).into_response()
}

/// Parses each item of the list `field`.
fn each<T, C: FromIterator<T>>(
    field: &str,
    texts: &[String],
    parse: impl Fn(&str) -> Result<T, Invalid>,
) -> Result<C, Invalid> {
    texts.iter().map(|text| parse(text)).collect::<Result<_, _>>().map_err(|fault| fault.at(field))
}

fn texts<T: ToString>(items: impl IntoIterator<Item = T>) -> Vec<String> {
    items.into_iter().map(|item| item.to_string()).collect()
}
