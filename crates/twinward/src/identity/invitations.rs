//! Inviting people, and their registering.

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use twinward_hub::{Founding, Profile, Secret};
use twinward_model::{Invalid, TenantName};
use twinward_policy::Role;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{standing, time};
use crate::http::{
    self, Answer, NO_STORE, Params, Router, Shared, Signed, Typed, Visitor, no_content, paging,
};
use crate::management::{List, page, parse_uuid, texts};

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(invite, list_invitations))
        .routes(routes!(withdraw_invitation))
        .routes(routes!(validate_invitation))
        .routes(routes!(register))
}

/// An invitation to make.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewInvitation {
    email: String,
    /// Lets them found a tenant of their own, instead of joining this one. For the operator.
    #[serde(default)]
    founder: bool,
    /// By default `USER`, or from a team admin their own role.
    roles: Option<Vec<String>>,
    /// Where the roles' `domain` conditions hold; by default everywhere.
    domains: Option<Vec<String>>,
    /// The UUIDs of their actors.
    actors: Option<Vec<String>>,
    /// For an ADMIN.
    team_admin: Option<bool>,
    /// Seconds until it expires: a week by default, 90 days at most.
    expires_in: Option<i64>,
}

/// An open invitation.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Invitation {
    uuid: String,
    email: String,
    /// `null` if it is for founding one.
    tenant: Option<String>,
    founder: bool,
    roles: Vec<String>,
    domains: Vec<String>,
    actors: Vec<String>,
    team_admin: bool,
    invited_by: String,
    expires_at: String,
    /// What to send to the invitee. It is shown only when the invitation is made.
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
}

impl Invitation {
    fn of(invitation: &twinward_hub::Invitation) -> Self {
        Self {
            uuid: invitation.id.to_string(),
            email: invitation.email.clone(),
            tenant: (!invitation.is_for_founder).then(|| invitation.tenant.to_string()),
            founder: invitation.is_for_founder,
            roles: texts(&invitation.standing.roles),
            domains: texts(&invitation.standing.domains),
            actors: texts(&invitation.standing.actors),
            team_admin: invitation.standing.is_team_admin,
            invited_by: invitation.issuer().to_string(),
            expires_at: time(invitation.expires_at),
            token: None,
        }
    }
}

/// Invite someone into the tenant addressed, or to found one
#[utoipa::path(post, path = "/invitations", tag = "Users", request_body = NewInvitation, responses((status = 201, description = "Created", body = Invitation)))]
async fn invite(Signed(session): Signed, State(app): Shared, Typed(new): Typed<NewInvitation>) -> Answer {
    let (lists, me) = ([new.roles, new.domains, new.actors], app.hub.user_reader(&session)?.whoami()?);
    if new.founder && (lists.iter().any(Option::is_some) || new.team_admin.is_some()) {
        return Err(Invalid::new("a founder chooses their own role, and holds nothing else")
            .at("founder")
            .into());
    }
    let role =
        me.roles.into_iter().find(|role| me.is_team_admin && role.is_team_role()).unwrap_or(Role::USER);
    let standing = (!new.founder).then(|| standing(role, lists, new.team_admin)).transpose()?;
    let new = twinward_hub::NewInvitation { email: new.email, standing, lifetime: new.expires_in };
    let (invitation, token) = app.hub.invite(&session, new).await?;
    let shown = Invitation { token: Some(token.expose().to_owned()), ..Invitation::of(&invitation) };
    Ok(http::created("/invitations", &invitation.id.to_string(), (NO_STORE, Json(shown))))
}

/// List the open invitations that the caller made or could have made
#[utoipa::path(get, path = "/invitations", tag = "Users", params(List), responses((status = 200, description = "Oldest first", body = [Invitation])))]
async fn list_invitations(Signed(session): Signed, State(app): Shared, params: Params<List>) -> Answer {
    let paging = paging(&params)?;
    Ok(page(&params, paging, app.hub.reader(&session)?.invitations(paging)?, |it| Invitation::of(&it)))
}

/// Withdraw an invitation
#[utoipa::path(delete, path = "/invitations/{uuid}", tag = "Users", params(("uuid" = String, Path)), responses((status = 204, description = "Withdrawn")))]
async fn withdraw_invitation(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
) -> Answer {
    app.hub.withdraw_invitation(&session, parse_uuid(&uuid)?).await?;
    Ok(no_content())
}

/// An invitation's token.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Presented {
    #[schema(value_type = String)]
    invitation: Secret,
}

/// Tell what an invitation offers, or why it cannot be used, without using it
#[utoipa::path(post, path = "/invitations/validate", tag = "Users", security(()), request_body = Presented,
    responses((status = 200, description = "It can be used", body = Invitation)))]
async fn validate_invitation(_: Visitor, State(app): Shared, Typed(presented): Typed<Presented>) -> Answer {
    Ok(Json(Invitation::of(&*app.hub.validate_invitation(&presented.invitation)?)).into_response())
}

/// With a password or a provider's token in the Authorization header, no login, password or name is sent.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Registration {
    /// Needed unless the tenant's registration is open.
    #[schema(value_type = Option<String>)]
    invitation: Option<Secret>,
    /// With an invitation it is that one's email, and can be left out.
    login: Option<String>,
    #[schema(value_type = Option<String>, format = Password)]
    password: Option<Secret>,
    given_name: Option<String>,
    family_name: Option<String>,
    /// With a founder's invitation, the name of the new tenant.
    #[schema(value_type = Option<String>)]
    tenant: Option<TenantName>,
    /// With it, `FOLLOWER` or `ACTIVITY-CREATOR`.
    role: Option<String>,
}

/// The new member.
#[derive(Serialize, ToSchema)]
struct Registered {
    uuid: String,
    tenant: String,
}

/// Join a tenant: as a new user, with an account's password, or with a provider's token
#[utoipa::path(post, path = "/register", tag = "Users", security((), ("password" = []), ("accessKey" = [])), request_body = Registration,
    responses((status = 201, description = "Registered", body = Registered)))]
async fn register(visitor: Visitor, State(app): Shared, Typed(form): Typed<Registration>) -> Answer {
    let profile = Profile { given_name: form.given_name, family_name: form.family_name, email: None };
    let founding = match (form.tenant, form.role) {
        (Some(tenant), Some(role)) => {
            Some(Founding { tenant, role: Role::parse(&role).map_err(|fault| fault.at("role"))? })
        }
        (None, None) => None,
        _ => return Err(Invalid::new("tenant and role go together").into()),
    };
    let form = twinward_hub::Registration {
        founding,
        invitation: form.invitation,
        login: form.login,
        password: form.password,
        profile,
    };
    let (id, tenant) = app.hub.register(visitor.credential, visitor.tenant, form, visitor.address).await?;
    Ok(http::created(
        "/users",
        &id.to_string(),
        Json(Registered { uuid: id.to_string(), tenant: tenant.to_string() }),
    ))
}
