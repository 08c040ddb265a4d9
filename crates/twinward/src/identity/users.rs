use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use twinward_hub::{Departing, PasswordChange, Profile, RoleChange, Secret, UserChange, UserInfo};
use twinward_model::{Domain, Invalid};
use twinward_policy::Role;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{present, standing, time};
use crate::http::{
    Address, Answer, Parameter, Params, Router, Shared, Signed, Typed, no_content, paging, parameters,
};
use crate::management::{Created, List, created, each, page, texts};

const HEIR: &[Parameter] =
    &[("heir", "The member who inherits the user's twins and groups; by default the oldest ADMIN")];
parameters!(Delete = HEIR);
parameters!(
    DeleteIdentity =
        &[("issuer", "The `iss` of the user's tokens"), ("subject", "The `sub` of the user's tokens")],
    HEIR
);

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(create_user, list_users, delete_identity))
        .routes(routes!(read_user, change_user, delete_user))
        .routes(routes!(change_password))
        .routes(routes!(grant_role, withdraw_role))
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
    /// The UUIDs of their actors.
    actors: Option<Vec<String>>,
    /// Whether they lead the tenant's creators or followers.
    team_admin: Option<bool>,
    given_name: Option<String>,
    family_name: Option<String>,
    email: Option<String>,
}

/// A member of the tenant.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct User {
    uuid: String,
    login: String,
    /// Those that this tenant has given.
    roles: Vec<String>,
    /// The further ones that they held when they last came through a provider.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    provider_roles: Vec<String>,
    domains: Vec<String>,
    actors: Vec<String>,
    team_admin: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    given_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    family_name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    email: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    identities: Vec<Identity>,
    disabled: bool,
    operator: bool,
    created_at: String,
}

/// Who a user is at a provider.
#[derive(Serialize, ToSchema)]
struct Identity {
    provider: String,
    subject: String,
}

impl From<UserInfo> for User {
    fn from(user: UserInfo) -> Self {
        let Profile { given_name, family_name, email } = user.profile;
        Self {
            uuid: user.id.to_string(),
            login: user.login,
            roles: texts(user.standing.roles),
            provider_roles: texts(user.provider_roles),
            domains: texts(user.standing.domains),
            actors: texts(user.standing.actors),
            team_admin: user.standing.is_team_admin,
            given_name,
            family_name,
            email,
            identities: user
                .identities
                .into_iter()
                .map(|(id, subject)| Identity { provider: id.to_string(), subject })
                .collect(),
            disabled: user.is_disabled,
            operator: user.is_operator,
            created_at: time(user.created_at),
        }
    }
}

/// Create a member of the tenant addressed
#[utoipa::path(post, path = "/users", tag = "Users", request_body = NewUser, responses((status = 201, description = "Created", body = Created)))]
async fn create_user(Signed(session): Signed, State(app): Shared, Typed(user): Typed<NewUser>) -> Answer {
    let standing = standing(Role::USER, [user.roles, user.domains, user.actors], user.team_admin)?;
    let profile = Profile { given_name: user.given_name, family_name: user.family_name, email: user.email };
    let user = twinward_hub::NewUser { login: user.login, password: user.password, standing, profile };
    Ok(created("/users", app.hub.create_user(&session, user).await?))
}

/// List the members that the caller may list
#[utoipa::path(get, path = "/users", tag = "Users", params(List), responses((status = 200, description = "Users, by login", body = [User])))]
async fn list_users(Signed(session): Signed, State(app): Shared, params: Params<List>) -> Answer {
    let paging = paging(&params)?;
    Ok(page(&params, paging, app.hub.user_reader(&session)?.users(paging)?, User::from))
}

/// Read a member
#[utoipa::path(get, path = "/users/{uuid}", tag = "Users", params(("uuid" = String, Path)), responses((status = 200, description = "The user", body = User)))]
async fn read_user(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    Ok(Json(User::from(app.hub.user_reader(&session)?.user(uuid.parse()?)?)).into_response())
}

/// Remove a member from the tenant, with their keys and the permissions given to them
#[utoipa::path(delete, path = "/users/{uuid}", tag = "Users", params(("uuid" = String, Path), Delete), responses((status = 204, description = "Deleted")))]
async fn delete_user(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    params: Params<Delete>,
) -> Answer {
    app.hub.delete_user(&session, Departing::User(uuid.parse()?), params.parse("heir", str::parse)?).await?;
    Ok(no_content())
}

/// Remove the member whom a provider knows by this issuer and subject
#[utoipa::path(delete, path = "/users", tag = "Users", params(DeleteIdentity), responses((status = 204, description = "Deleted")))]
async fn delete_identity(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<DeleteIdentity>,
) -> Answer {
    let required =
        |name| params.get(name).map(str::to_owned).ok_or_else(|| Invalid::new("is missing").at(name));
    let who = Departing::Identity { issuer: required("issuer")?, subject: required("subject")? };
    app.hub.delete_user(&session, who, params.parse("heir", str::parse)?).await?;
    Ok(no_content())
}

/// What to change of a member. `null` removes a name or the email.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
struct ChangedUser {
    #[serde(deserialize_with = "present")]
    given_name: Option<Option<String>>,
    #[serde(deserialize_with = "present")]
    family_name: Option<Option<String>>,
    #[serde(deserialize_with = "present")]
    email: Option<Option<String>>,
    #[serde(deserialize_with = "present")]
    roles: Option<Vec<String>>,
    /// With none, the roles hold everywhere.
    #[serde(deserialize_with = "present")]
    domains: Option<Vec<String>>,
    /// For an ADMIN.
    team_admin: Option<bool>,
    /// Shuts them out of this tenant, with their keys and subscriptions, until it is `false` again.
    disabled: Option<bool>,
    /// For the operator. A change revokes the user's keys.
    operator: Option<bool>,
}

/// Change a member
#[utoipa::path(patch, path = "/users/{uuid}", tag = "Users", params(("uuid" = String, Path)), request_body = ChangedUser,
    responses((status = 204, description = "Changed")))]
async fn change_user(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    Typed(new): Typed<ChangedUser>,
) -> Answer {
    let change = UserChange {
        given_name: new.given_name,
        family_name: new.family_name,
        email: new.email,
        roles: new
            .roles
            .map(|roles| each("roles", &roles, Role::parse))
            .transpose()?
            .map(RoleChange::Replace),
        domains: new.domains.map(|domains| each("domains", &domains, Domain::parse)).transpose()?,
        is_team_admin: new.team_admin,
        is_disabled: new.disabled,
        is_operator: new.operator,
    };
    app.hub.change_user(&session, uuid.parse()?, change).await?;
    Ok(no_content())
}

/// Grant a role to a member
#[utoipa::path(put, path = "/users/{uuid}/roles/{role}", tag = "Roles", params(("uuid" = String, Path), ("role" = String, Path)),
    responses((status = 204, description = "Granted")))]
async fn grant_role(
    Signed(session): Signed,
    State(app): Shared,
    Path((uuid, role)): Path<(String, String)>,
) -> Answer {
    let change = UserChange { roles: Some(RoleChange::Grant(Role::parse(&role)?)), ..UserChange::default() };
    app.hub.change_user(&session, uuid.parse()?, change).await?;
    Ok(no_content())
}

/// Withdraw a role from a member, and so from their keys
#[utoipa::path(delete, path = "/users/{uuid}/roles/{role}", tag = "Roles", params(("uuid" = String, Path), ("role" = String, Path)),
    responses((status = 204, description = "Withdrawn")))]
async fn withdraw_role(
    Signed(session): Signed,
    State(app): Shared,
    Path((uuid, role)): Path<(String, String)>,
) -> Answer {
    let change =
        UserChange { roles: Some(RoleChange::Withdraw(Role::parse(&role)?)), ..UserChange::default() };
    app.hub.change_user(&session, uuid.parse()?, change).await?;
    Ok(no_content())
}

/// A new password.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewPassword {
    #[schema(value_type = String, format = Password)]
    password: Secret,
    /// Needed for one's own.
    #[schema(value_type = Option<String>, format = Password)]
    current_password: Option<Secret>,
    /// Lets the user's keys, subscriptions and tasks go on. By default they end.
    #[serde(default)]
    keep_keys: bool,
}

/// Change one's own password, or as the operator anyone's
#[utoipa::path(put, path = "/users/{uuid}/password", tag = "Users", params(("uuid" = String, Path)), request_body = NewPassword,
    responses((status = 204, description = "Changed")))]
async fn change_password(
    Signed(session): Signed,
    Address(address): Address,
    State(app): Shared,
    Path(uuid): Path<String>,
    Typed(new): Typed<NewPassword>,
) -> Answer {
    let change =
        PasswordChange { password: new.password, current: new.current_password, keeps_keys: new.keep_keys };
    app.hub.change_password(&session, uuid.parse()?, change, address).await?;
    Ok(no_content())
}
