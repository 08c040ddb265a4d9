use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use twinward_hub::{Profile, Secret, UserInfo};
use twinward_model::Domain;
use twinward_policy::{Role, Standing};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Created, List, created, each, page, texts};
use crate::http::{Answer, Params, Router, Shared, Signed, Typed, no_content, paging, parameters};

parameters!(
    Delete = &[("heir", "The member who inherits the user's twins and groups; by default the oldest ADMIN")]
);

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(create_user, list_users)).routes(routes!(read_user, delete_user))
}

/// A user to create.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewUser {
    /// Unique across all tenants, whatever its case.
    login: String,
    /// At least 8 characters.
    #[schema(value_type = String, format = Password)]
    password: Secret,
    /// `USER` by default.
    roles: Option<Vec<String>>,
    /// Where the roles' `domain` conditions hold; by default everywhere.
    domains: Option<Vec<String>>,
    given_name: Option<String>,
    family_name: Option<String>,
}

/// A member of the tenant.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct User {
    uuid: String,
    login: String,
    roles: Vec<String>,
    domains: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    given_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    family_name: Option<String>,
}

impl From<UserInfo> for User {
    fn from(UserInfo { id, login, standing, profile }: UserInfo) -> Self {
        let Profile { given_name, family_name } = profile;
        Self {
            uuid: id.to_string(),
            login,
            roles: texts(standing.roles),
            domains: texts(standing.domains),
            given_name,
            family_name,
        }
    }
}

/// Create a member of the tenant addressed
#[utoipa::path(post, path = "/users", tag = "Users", request_body = NewUser, responses((status = 201, description = "Created", body = Created)))]
async fn create_user(Signed(session): Signed, State(app): Shared, Typed(user): Typed<NewUser>) -> Answer {
    let standing = Standing {
        roles: each("roles", &user.roles.unwrap_or_else(|| texts([Role::USER])), Role::parse)?,
        domains: each("domains", &user.domains.unwrap_or_default(), Domain::parse)?,
    };
    let profile = Profile { given_name: user.given_name, family_name: user.family_name };
    let user = twinward_hub::NewUser { login: user.login, password: user.password, standing, profile };
    Ok(created("/users", app.hub.create_user(&session, user).await?))
}

/// List the members that the caller may list
#[utoipa::path(get, path = "/users", tag = "Users", params(List), responses((status = 200, description = "Users, by login", body = [User])))]
async fn list_users(Signed(session): Signed, State(app): Shared, params: Params<List>) -> Answer {
    session.require_user()?;
    let paging = paging(&params)?;
    Ok(page(&params, paging, app.hub.reader(&session)?.users(paging)?, User::from))
}

/// Read a member
#[utoipa::path(get, path = "/users/{uuid}", tag = "Users", params(("uuid" = String, Path)), responses((status = 200, description = "The user", body = User)))]
async fn read_user(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    session.require_user()?;
    Ok(Json(User::from(app.hub.reader(&session)?.user(uuid.parse()?)?)).into_response())
}

/// Delete a member, with their keys and the permissions given to them
#[utoipa::path(delete, path = "/users/{uuid}", tag = "Users", params(("uuid" = String, Path), Delete), responses((status = 204, description = "Deleted")))]
async fn delete_user(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    params: Params<Delete>,
) -> Answer {
    app.hub.delete_user(&session, uuid.parse()?, params.parse("heir", str::parse)?).await?;
    Ok(no_content())
}
