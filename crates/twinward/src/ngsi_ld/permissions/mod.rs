//! Stellio's permission routes. Their default context is the authorization context.

mod wire;

use axum::extract::{Path, State};
use twinward_hub::{PermissionFilter, PermissionListing, Reader, Session};
use twinward_model::context::AUTHORIZATION_URL;
use twinward_model::query::TypeSelection;
use twinward_model::{Invalid, Iri};
use twinward_policy::{Right, Subject};
use utoipa_axum::routes;
use wire::{PermissionBody, Presentation};

use super::exchange::{DOCUMENT, Exchange, PATCH, Reply, with_headers};
use super::filter::scope_selection;
use super::path_id;
use crate::http::{
    Answer, App, Body, NoParameters, PAGING, Parameter, Params, Problem, Router, Shared, Signed, Values,
    created, heavy, no_content, page_headers, paging, parameters,
};

const PRESENTATION: &[Parameter] = &[
    ("details", "`true` describes the assignee, the assigner and a target entity"),
    ("detailsPick", "The only attributes of the target entity to show"),
    ("sysAttrs", "`true` adds `createdAt` and `modifiedAt`"),
    ("options", "`sysAttrs` does the same"),
];

parameters!(One = PRESENTATION);
parameters!(
    List = PRESENTATION,
    PAGING,
    &[
        ("action", "The least right to list; `admin` by default, so send `read` to list all"),
        ("targetId", "A comma list of target entities"),
        ("targetType", "A type selection on the target's types, or on those of a target entity"),
        ("targetScopeQ", "A scope selection on the target's scopes"),
        ("assignee", "Exactly this assignee"),
        ("assigner", "Exactly this assigner"),
    ]
);

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(create_permission, list_administered_permissions))
        .routes(routes!(list_assigned_permissions))
        .routes(routes!(retrieve_permission, update_permission, delete_permission))
}

/// Give a right on a target that the caller administers
#[utoipa::path(post, path = "/auth/permissions", tag = "Permissions", request_body = PermissionBody,
    responses((status = 201, description = "Created"), (status = 303, description = "The permission at `Location` already gives this")))]
async fn create_permission(
    Signed(session): Signed,
    State(app): Shared,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let (object, context) = exchange.by_default(AUTHORIZATION_URL).object(&body, DOCUMENT).await?;
    let (id, members) = PermissionBody::read(object, &context.terms)?;
    let missing = |member| Invalid::new("is missing").at(member);
    let target = members.target.ok_or_else(|| missing("target"))?;
    let assignee = members.assignee.ok_or_else(|| missing("assignee"))?;
    let id = app
        .hub
        .create_permission(&session, id, target, assignee, members.right.ok_or_else(|| missing("action"))?)
        .await?;
    Ok(created("/ngsi-ld/v1/auth/permissions", id.as_str(), ()))
}

/// Change a permission, and become its assigner
#[utoipa::path(patch, path = "/auth/permissions/{id}", tag = "Permissions", params(("id" = String, Path)),
    request_body = PermissionBody, responses((status = 204, description = "Changed")))]
async fn update_permission(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    _: Params<NoParameters>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let id = path_id(&id)?;
    let (object, context) = exchange.by_default(AUTHORIZATION_URL).object(&body, PATCH).await?;
    let (_, change) = PermissionBody::read(object, &context.terms)?;
    app.hub.change_permission(&session, id, change).await?;
    Ok(no_content())
}

/// Take a permission back
#[utoipa::path(delete, path = "/auth/permissions/{id}", tag = "Permissions", params(("id" = String, Path)),
    responses((status = 204, description = "Deleted")))]
async fn delete_permission(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    _: Params<NoParameters>,
) -> Answer {
    app.hub.delete_permission(&session, path_id(&id)?).await?;
    Ok(no_content())
}

/// Retrieve a permission that is assigned to the caller, or whose target they administer
#[utoipa::path(get, path = "/auth/permissions/{id}", tag = "Permissions", params(("id" = String, Path), One),
    responses((status = 200, description = "The permission", body = PermissionBody)))]
async fn retrieve_permission(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    params: Params<One>,
    exchange: Exchange,
) -> Answer {
    let (reader, reply) = begin(&app, &session, exchange).await?;
    let presentation = Presentation::parse(&params, &reply, &reader)?;
    reply.send(&presentation.show(&*reader.permission(&path_id(&id)?)?)?)
}

/// List the permissions whose target the caller administers
#[utoipa::path(get, path = "/auth/permissions", tag = "Permissions", params(List),
    responses((status = 200, description = "Permissions, oldest first", body = [PermissionBody])))]
async fn list_administered_permissions(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<List>,
    exchange: Exchange,
) -> Answer {
    let (reader, reply) = begin(&app, &session, exchange).await?;
    heavy(|| list(&reader, PermissionListing::Administered, &params, &reply))
}

/// List the permissions given to the caller, their groups, their roles or everyone
#[utoipa::path(get, path = "/auth/permissions/assigned", tag = "Permissions", params(List),
    responses((status = 200, description = "Permissions, oldest first", body = [PermissionBody])))]
async fn list_assigned_permissions(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<List>,
    exchange: Exchange,
) -> Answer {
    let (reader, reply) = begin(&app, &session, exchange).await?;
    heavy(|| list(&reader, PermissionListing::Assigned, &params, &reply))
}

async fn begin(app: &App, session: &Session, exchange: Exchange) -> Result<(Reader, Reply), Problem> {
    session.require_user()?;
    let reply = exchange.by_default(AUTHORIZATION_URL).plain_reply().await?;
    Ok((app.hub.reader(session)?, reply))
}

fn list(reader: &Reader, listing: PermissionListing, params: &Values, reply: &Reply) -> Answer {
    let filter = PermissionFilter {
        target_ids: params.list("targetId", Iri::parse)?,
        target_types: params.parse("targetType", |text| TypeSelection::parse(text, &reply.context.terms))?,
        target_scopes: params.parse("targetScopeQ", scope_selection)?,
        assignee: params.parse("assignee", Subject::parse)?,
        assigner: params.parse("assigner", Subject::parse)?,
        right: params.parse("action", crate::target::read_right)?.unwrap_or(Right::Admin),
    };
    let (presentation, paging) = (Presentation::parse(params, reply, reader)?, paging(params)?);
    let page = reader.permissions(listing, &filter, paging)?;
    let shown: Result<Vec<_>, _> =
        page.items.iter().map(|permission| presentation.show(permission)).collect();
    with_headers(reply.send(&shown?), &page_headers(params, paging, &page, reply.media_type))
}
