use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use twinward_hub::LabelKind;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::http::{
    Answer, JSON, PAGING, Params, Router, Shared, Signed, Typed, created, page_headers, paging, parameters,
};

parameters!(
    List = PAGING,
    &[
        ("name", "The start of the name"),
        ("keywords", "A comma list of words, of which the description must have one")
    ]
);

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(create_label, list_labels)).routes(routes!(read_label))
}

/// A registered word. An avatar can carry only those of the type `instance`.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Label {
    name: String,
    #[serde(default)]
    description: String,
    /// `instance` (default), `property` or `relationship`.
    #[serde(default, rename = "type")]
    #[schema(value_type = String)]
    kind: LabelKind,
}

impl From<twinward_hub::Label> for Label {
    fn from(twinward_hub::Label { name, description, kind }: twinward_hub::Label) -> Self {
        Self { name, description, kind }
    }
}

/// Register a label
#[utoipa::path(post, path = "/labels", tag = "Avatars", request_body = Label, responses((status = 201, description = "Registered", body = Label)))]
async fn create_label(Signed(session): Signed, State(app): Shared, Typed(label): Typed<Label>) -> Answer {
    let Label { name, description, kind } = label.clone();
    app.hub.create_label(&session, twinward_hub::Label { name, description, kind }).await?;
    Ok(created("/labels", &label.name, Json(&label)))
}

/// List labels
#[utoipa::path(get, path = "/labels", tag = "Avatars", params(List), responses((status = 200, description = "Labels, by name", body = [Label])))]
async fn list_labels(Signed(session): Signed, State(app): Shared, params: Params<List>) -> Answer {
    let (paging, keywords) = (paging(&params)?, params.list("keywords", |word| Ok(word.to_owned()))?);
    let page =
        app.hub.user_reader(&session)?.labels(params.get("name").unwrap_or_default(), &keywords, paging)?;
    let headers = page_headers(&params, paging, &page, JSON);
    Ok((headers, Json(page.items.into_iter().map(Label::from).collect::<Vec<_>>())).into_response())
}

/// Read a label
#[utoipa::path(get, path = "/labels/{name}", tag = "Avatars", params(("name" = String, Path)), responses((status = 200, description = "The label", body = Label)))]
async fn read_label(Signed(session): Signed, State(app): Shared, Path(name): Path<String>) -> Answer {
    Ok(Json(Label::from(app.hub.user_reader(&session)?.label(&name)?)).into_response())
}
