use std::collections::BTreeSet;

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use twinward_model::TwinRef;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Created, List, Twins, created, each, page, texts};
use crate::http::{Answer, Params, Router, Shared, Signed, Typed, no_content, paging};

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(create_group, list_groups))
        .routes(routes!(read_group, delete_group))
        .routes(routes!(add_members, remove_members))
        .routes(routes!(list_group_twins, add_group_twins, remove_group_twins))
}

/// A group to create.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewGroup {
    /// By default the same as `desc`.
    name: Option<String>,
    #[serde(default)]
    desc: String,
    /// The UUIDs of its members.
    #[serde(default)]
    users: Vec<String>,
    /// The ids or UUIDs of twins that take it as their security group.
    #[serde(default)]
    avatars: Vec<String>,
}

/// A group.
#[derive(Serialize, ToSchema)]
struct Group {
    uuid: String,
    name: String,
    desc: String,
    /// Who may edit it, besides an ADMIN.
    owner: Option<String>,
    /// The provider whose tokens say who its members are. Such a group has no owner.
    #[serde(skip_serializing_if = "Option::is_none")]
    provider: Option<String>,
    users: Vec<String>,
}

impl From<twinward_hub::Group> for Group {
    fn from(group: twinward_hub::Group) -> Self {
        let (uuid, owner) = (group.id.to_string(), group.provider.is_none().then(|| group.maker.to_string()));
        let provider = group.provider.map(|id| id.to_string());
        Self { uuid, name: group.name, desc: group.description, owner, provider, users: texts(group.members) }
    }
}

/// Some users, by UUID.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Members {
    users: Vec<String>,
}

/// Create a group
#[utoipa::path(post, path = "/securitygroup", tag = "Groups", request_body = NewGroup, responses((status = 201, description = "Created", body = Created)))]
async fn create_group(Signed(session): Signed, State(app): Shared, Typed(group): Typed<NewGroup>) -> Answer {
    let group = twinward_hub::NewGroup {
        name: group.name.unwrap_or_else(|| group.desc.clone()),
        description: group.desc,
        members: each("users", &group.users, str::parse)?,
        twins: each("avatars", &group.avatars, TwinRef::parse)?,
    };
    Ok(created("/securitygroup", app.hub.create_group(&session, group).await?))
}

/// List the groups that the caller made, belongs to or administers
#[utoipa::path(get, path = "/securitygroup", tag = "Groups", params(List), responses((status = 200, description = "Groups, by name", body = [Group])))]
async fn list_groups(Signed(session): Signed, State(app): Shared, params: Params<List>) -> Answer {
    let paging = paging(&params)?;
    Ok(page(&params, paging, app.hub.user_reader(&session)?.groups(paging), Group::from))
}

/// Read a group
#[utoipa::path(get, path = "/securitygroup/{uuid}", tag = "Groups", params(("uuid" = String, Path)),
    responses((status = 200, description = "The group", body = Group)))]
async fn read_group(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    Ok(Json(Group::from(app.hub.user_reader(&session)?.group(uuid.parse()?)?)).into_response())
}

/// Delete a group that no twin has as its security group, and the permissions given to it
#[utoipa::path(delete, path = "/securitygroup/{uuid}", tag = "Groups", params(("uuid" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_group(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    app.hub.delete_group(&session, uuid.parse()?).await?;
    Ok(no_content())
}

/// Add members to a group
#[utoipa::path(post, path = "/securitygroup/{uuid}/users", tag = "Groups", params(("uuid" = String, Path)), request_body = Members,
    responses((status = 204, description = "Added")))]
async fn add_members(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    Typed(members): Typed<Members>,
) -> Answer {
    app.hub
        .change_group_members(
            &session,
            uuid.parse()?,
            each("users", &members.users, str::parse)?,
            BTreeSet::new(),
        )
        .await?;
    Ok(no_content())
}

/// Remove members from a group
#[utoipa::path(delete, path = "/securitygroup/{uuid}/users", tag = "Groups", params(("uuid" = String, Path)), request_body = Members,
    responses((status = 204, description = "Removed")))]
async fn remove_members(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    Typed(members): Typed<Members>,
) -> Answer {
    app.hub
        .change_group_members(
            &session,
            uuid.parse()?,
            BTreeSet::new(),
            each("users", &members.users, str::parse)?,
        )
        .await?;
    Ok(no_content())
}

/// List the twins that have this security group and that the caller administers
#[utoipa::path(get, path = "/securitygroup/{uuid}/avatars", tag = "Groups", params(("uuid" = String, Path), List),
    responses((status = 200, description = "Their UUIDs", body = [String])))]
async fn list_group_twins(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    params: Params<List>,
) -> Answer {
    let paging = paging(&params)?;
    Ok(page(&params, paging, app.hub.user_reader(&session)?.group_twins(uuid.parse()?, paging)?, |uuid| uuid))
}

/// Make this the security group of some twins
#[utoipa::path(post, path = "/securitygroup/{uuid}/avatars", tag = "Groups", params(("uuid" = String, Path)), request_body = Twins,
    responses((status = 204, description = "Done for all of them")))]
async fn add_group_twins(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    Typed(twins): Typed<Twins>,
) -> Answer {
    app.hub.change_group_twins(&session, uuid.parse()?, twins.parse()?, true).await?;
    Ok(no_content())
}

/// Take some twins out of this security group
#[utoipa::path(delete, path = "/securitygroup/{uuid}/avatars", tag = "Groups", params(("uuid" = String, Path)), request_body = Twins,
    responses((status = 204, description = "Done for all of them")))]
async fn remove_group_twins(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    Typed(twins): Typed<Twins>,
) -> Answer {
    app.hub.change_group_twins(&session, uuid.parse()?, twins.parse()?, false).await?;
    Ok(no_content())
}
