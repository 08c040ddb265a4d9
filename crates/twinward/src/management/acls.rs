//! Access control lists. Their names are read in the request's JSON-LD context, as an entity's are.

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use twinward_model::context::Context;
use twinward_model::json::Object;
use twinward_policy::{AclSource, AclText};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{List, Twins, page};
use crate::http::{
    self, Answer, Body, Params, Problem, Router, Shared, Signed, Typed, decode, heavy, no_content, paging,
};
use crate::ngsi_ld::{DOCUMENT, Exchange};
use crate::target::{read_governed, show_class};

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(create_acl, list_acls))
        .routes(routes!(read_acl, replace_acl, delete_acl))
        .routes(routes!(list_acl_twins, attach_acl, detach_acl))
}

/// An ACL. The first statement whose condition holds applies, and only that one.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Acl {
    /// Set by the server, as are `owner` and `timestamp`.
    uuid: Option<String>,
    owner: Option<String>,
    /// When it was last written, in milliseconds since the epoch.
    timestamp: Option<i64>,
    #[serde(default)]
    desc: String,
    /// `types`, `scopes` or both: the twins that it governs without being attached to them.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    target: Option<Object>,
    /// Each has a `condition`, and `rules` of `effect`, `action`, `resources` and `params`.
    #[schema(value_type = Vec<Object>)]
    statements: Value,
}

/// The ACL that was written.
#[derive(Serialize, ToSchema)]
struct WrittenAcl {
    uuid: String,
    /// What is valid in it, but unlikely to be meant.
    warnings: Vec<String>,
}

async fn read(exchange: &Exchange, body: &Body) -> Result<AclText, Problem> {
    let (object, context) = exchange.object(body, DOCUMENT).await?;
    let acl: Acl = decode(Value::Object(object))?;
    let target = acl
        .target
        .map(|it| read_governed(&it, &context.terms))
        .transpose()
        .map_err(|fault| fault.at("target"))?;
    Ok(heavy(|| AclText::check(acl.desc, target, acl.statements, &context.terms))?)
}

fn show(source: AclSource, context: &Context) -> Acl {
    Acl {
        uuid: Some(source.id.to_string()),
        owner: Some(source.maker.to_string()),
        timestamp: Some(source.modified_at.milliseconds()),
        desc: source.text.description,
        target: source.text.target.map(|class| show_class(&class, context)),
        statements: source.text.statements,
    }
}

/// Create an ACL
#[utoipa::path(post, path = "/acl", tag = "ACLs", request_body = Acl, responses((status = 201, description = "Created", body = WrittenAcl)))]
async fn create_acl(Signed(session): Signed, State(app): Shared, exchange: Exchange, body: Body) -> Answer {
    session.require_user()?;
    let (id, warnings) = app.hub.create_acl(&session, read(&exchange, &body).await?).await?;
    let uuid = id.to_string();
    Ok(http::created("/acl", &uuid.clone(), Json(WrittenAcl { uuid, warnings })))
}

/// Replace an ACL, as its owner
#[utoipa::path(put, path = "/acl/{uuid}", tag = "ACLs", params(("uuid" = String, Path)), request_body = Acl,
    responses((status = 200, description = "Replaced", body = WrittenAcl)))]
async fn replace_acl(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    session.require_user()?;
    let warnings = app.hub.replace_acl(&session, uuid.parse()?, read(&exchange, &body).await?).await?;
    Ok(Json(WrittenAcl { uuid, warnings }).into_response())
}

/// List the caller's ACLs; for an ADMIN, all
#[utoipa::path(get, path = "/acl", tag = "ACLs", params(List), responses((status = 200, description = "The ACLs", body = [Acl])))]
async fn list_acls(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<List>,
    exchange: Exchange,
) -> Answer {
    session.require_user()?;
    let (paging, context) = (paging(&params)?, exchange.linked_context().await?.terms);
    Ok(page(&params, paging, app.hub.reader(&session)?.acls(paging)?, |acl| show(acl, &context)))
}

/// Read an ACL, as its owner
#[utoipa::path(get, path = "/acl/{uuid}", tag = "ACLs", params(("uuid" = String, Path)), responses((status = 200, description = "The ACL", body = Acl)))]
async fn read_acl(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    exchange: Exchange,
) -> Answer {
    session.require_user()?;
    let context = exchange.linked_context().await?.terms;
    Ok(Json(show(app.hub.reader(&session)?.acl(uuid.parse()?)?, &context)).into_response())
}

/// Delete an ACL that is attached to no twin
#[utoipa::path(delete, path = "/acl/{uuid}", tag = "ACLs", params(("uuid" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_acl(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    app.hub.delete_acl(&session, uuid.parse()?).await?;
    Ok(no_content())
}

/// List the twins that have this ACL attached and that the caller administers
#[utoipa::path(get, path = "/acl/{uuid}/avatars", tag = "ACLs", params(("uuid" = String, Path), List),
    responses((status = 200, description = "Their UUIDs", body = [String])))]
async fn list_acl_twins(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    params: Params<List>,
) -> Answer {
    let paging = paging(&params)?;
    Ok(page(&params, paging, app.hub.user_reader(&session)?.acl_twins(uuid.parse()?, paging)?, |uuid| uuid))
}

/// Attach an ACL to some twins
#[utoipa::path(post, path = "/acl/{uuid}/avatars", tag = "ACLs", params(("uuid" = String, Path)), request_body = Twins,
    responses((status = 204, description = "Attached to all of them")))]
async fn attach_acl(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    Typed(twins): Typed<Twins>,
) -> Answer {
    app.hub.change_acl_twins(&session, uuid.parse()?, twins.parse()?, true).await?;
    Ok(no_content())
}

/// Detach an ACL from some twins, as their owner
#[utoipa::path(delete, path = "/acl/{uuid}/avatars", tag = "ACLs", params(("uuid" = String, Path)), request_body = Twins,
    responses((status = 204, description = "Detached from all of them")))]
async fn detach_acl(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    Typed(twins): Typed<Twins>,
) -> Answer {
    app.hub.change_acl_twins(&session, uuid.parse()?, twins.parse()?, false).await?;
    Ok(no_content())
}
