//! The types that creators define.

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use twinward_hub::{TypeDefinition, TypeKind, TypeText};
use twinward_model::context::Context;
use twinward_model::{Invalid, Iri};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::read;
use crate::http::{
    self, Answer, Body, PAGING, Params, Router, Shared, Signed, decode, no_content, paging, parameters,
};
use crate::management::{each, page, parse_uuid};
use crate::ngsi_ld::Exchange;

parameters!(ListTypes = PAGING, &[("kind", "`thing`, `observation` or `notification`")]);

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(define_type, list_defined_types)).routes(routes!(
        read_defined_type,
        change_defined_type,
        delete_defined_type
    ))
}

/// A type. Defining one needs `kind` and `name`, which cannot be changed.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct DefinedType {
    #[serde(skip_deserializing)]
    #[schema(read_only)]
    uuid: String,
    /// The tenant of its maker.
    #[serde(skip_deserializing)]
    #[schema(read_only)]
    tenant: String,
    /// `thing`, `observation` or `notification`.
    #[schema(value_type = Option<String>)]
    kind: Option<TypeKind>,
    /// The type that its twins have. For a notification type send a word, of which the server makes an IRI.
    name: Option<String>,
    description: Option<String>,
    /// The names of the observation types that a thing type produces.
    produces: Option<Vec<String>>,
    /// Whether other creators see a thing type.
    published: Option<bool>,
}

impl DefinedType {
    fn of(definition: &TypeDefinition, context: &Context) -> Self {
        let name = |iri: &Iri| context.compact(iri.as_str()).into_owned();
        Self {
            uuid: definition.id.to_string(),
            tenant: definition.tenant.to_string(),
            kind: Some(definition.kind),
            name: Some(name(&definition.name)),
            description: Some(definition.text.description.clone()),
            produces: Some(definition.text.produces.iter().map(name).collect()),
            published: Some(definition.text.is_published),
        }
    }

    fn revision(self, context: &Context) -> Result<impl FnOnce(TypeText) -> TypeText + use<>, Invalid> {
        let produces =
            self.produces.map(|names| each("produces", &names, |name| context.expand(name))).transpose()?;
        Ok(move |old: TypeText| TypeText {
            description: self.description.unwrap_or(old.description),
            produces: produces.unwrap_or(old.produces),
            is_published: self.published.unwrap_or(old.is_published),
        })
    }
}

/// Define a thing, observation or notification type, as a creator
#[utoipa::path(post, path = "/types", tag = "Activities", request_body = DefinedType, responses((status = 201, description = "Created", body = DefinedType)))]
async fn define_type(Signed(session): Signed, State(app): Shared, exchange: Exchange, body: Body) -> Answer {
    let (mut new, context) = read::<DefinedType>(&exchange, &body).await?;
    let missing = |field| Invalid::new("is missing").at(field);
    let (kind, name) = (new.kind.ok_or(missing("kind"))?, new.name.take().ok_or(missing("name"))?);
    let text = new.revision(&context)?(TypeText::default());
    let defined = app.hub.create_type(&session, (kind, &name, &context), text).await?;
    Ok(http::created("/types", &defined.id.to_string(), Json(DefinedType::of(&defined, &context))))
}

/// List the caller's own types, the published thing types and all observation types
#[utoipa::path(get, path = "/types", tag = "Activities", params(ListTypes), responses((status = 200, description = "Oldest first", body = [DefinedType])))]
async fn list_defined_types(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<ListTypes>,
    exchange: Exchange,
) -> Answer {
    let (paging, context) = (paging(&params)?, exchange.linked_context().await?.terms);
    let types = app
        .hub
        .user_reader(&session)?
        .type_definitions(params.parse("kind", |kind| decode(kind.into()))?, paging)?;
    Ok(page(&params, paging, types, |definition| DefinedType::of(&definition, &context)))
}

/// Read a type
#[utoipa::path(get, path = "/types/{uuid}", tag = "Activities", params(("uuid" = String, Path)), responses((status = 200, description = "The type", body = DefinedType)))]
async fn read_defined_type(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    exchange: Exchange,
) -> Answer {
    let context = exchange.linked_context().await?.terms;
    let definition = app.hub.user_reader(&session)?.type_definition(parse_uuid(&uuid)?)?;
    Ok(Json(DefinedType::of(&definition, &context)).into_response())
}

/// Change the `description`, `produces` or `published` of a type
#[utoipa::path(patch, path = "/types/{uuid}", tag = "Activities", params(("uuid" = String, Path)), request_body = DefinedType, responses((status = 204, description = "Changed")))]
async fn change_defined_type(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let (change, context) = read::<DefinedType>(&exchange, &body).await?;
    if change.kind.is_some() || change.name.is_some() {
        return Err(Invalid::new("the kind and the name cannot be changed; define another type").into());
    }
    app.hub.change_type(&session, parse_uuid(&uuid)?, change.revision(&context)?).await?;
    Ok(no_content())
}

/// Delete a type; its twins stay
#[utoipa::path(delete, path = "/types/{uuid}", tag = "Activities", params(("uuid" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_defined_type(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
) -> Answer {
    app.hub.delete_type(&session, parse_uuid(&uuid)?).await?;
    Ok(no_content())
}
