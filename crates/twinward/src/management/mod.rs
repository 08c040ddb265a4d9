//! The management API: tenants, groups, ACLs and the access headers of twins.

mod acls;
mod groups;
mod header;
mod ontologies;
mod tenants;

use axum::Json;
use axum::response::{IntoResponse, Response};
pub(crate) use header::read_field as read_header_field;
use serde::{Deserialize, Serialize};
use twinward_hub::{Page, Paging};
use twinward_model::{Invalid, TwinRef, quote};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::http::{self, JSON, PAGING, Router, Values, page_headers, parameters};

parameters!(pub(crate) List = PAGING);

pub(crate) fn routes() -> Router {
    Router::new()
        .merge(tenants::routes())
        .merge(groups::routes())
        .merge(acls::routes())
        .merge(header::routes())
        .merge(ontologies::routes())
}

/// The id of what was created.
#[derive(Serialize, ToSchema)]
pub(crate) struct Created {
    uuid: String,
}

pub(crate) fn created(collection: &str, uuid: impl ToString) -> Response {
    let uuid = uuid.to_string();
    http::created(collection, &uuid.clone(), Json(Created { uuid }))
}

/// Some twins, each by its id or its UUID.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct Twins {
    avatar_iri: Vec<String>,
    avatar_uuid: Vec<String>,
    avatars: Vec<String>,
}

impl Twins {
    fn parse(&self) -> Result<Vec<TwinRef>, Invalid> {
        let lists = [
            ("avatar_iri", &self.avatar_iri),
            ("avatar_uuid", &self.avatar_uuid),
            ("avatars", &self.avatars),
        ];
        let parsed: Result<Vec<Vec<_>>, _> =
            lists.into_iter().map(|(field, names)| each(field, names, TwinRef::parse)).collect();
        match parsed?.concat() {
            none if none.is_empty() => Err(Invalid::new("name some twins in avatar_iri or avatar_uuid")),
            twins => Ok(twins),
        }
    }
}

pub(crate) fn page<T, Shown: Serialize>(
    params: &Values,
    paging: Paging,
    page: Page<T>,
    show: impl Fn(T) -> Shown,
) -> Response {
    let headers = page_headers(params, paging, &page, JSON);
    (headers, Json(page.items.into_iter().map(show).collect::<Vec<_>>())).into_response()
}

/// Parses each item of the list `field`.
pub(crate) fn each<T, C: FromIterator<T>>(
    field: &str,
    texts: &[String],
    parse: impl Fn(&str) -> Result<T, Invalid>,
) -> Result<C, Invalid> {
    texts.iter().map(|text| parse(text)).collect::<Result<_, _>>().map_err(|fault| fault.at(field))
}

pub(crate) fn texts<T: ToString>(items: impl IntoIterator<Item = T>) -> Vec<String> {
    items.into_iter().map(|item| item.to_string()).collect()
}

pub(crate) fn parse_uuid(text: &str) -> Result<Uuid, Invalid> {
    text.parse().map_err(|_| Invalid::new(format!("{} is not a UUID", quote(text))))
}
