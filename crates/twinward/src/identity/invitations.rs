//! Inviting people, and their registering.

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use twinward_hub::{Profile, Secret};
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
    /// `USER` by default.
    roles: Option<Vec<String>>,
    /// Where the roles' `domain` conditions hold; by default everywhere.
    domains: Option<Vec<String>>,
    /// Seconds until it expires: a week by default, 90 days at most.
    expires_in: Option<i64>,
}

/// An open invitation.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Invitation {
    uuid: String,
    email: String,
    tenant: String,
    roles: Vec<String>,
    domains: Vec<String>,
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
            tenant: invitation.tenant.to_string(),
            roles: texts(&invitation.standing.roles),
            domains: texts(&invitation.standing.domains),
            invited_by: invitation.issuer().to_string(),
            expires_at: time(invitation.expires_at),
            token: None,
        }
    }
}

/// Invite someone into the tenant addressed
#[utoipa::path(post, path = "/invitations", tag = "Users", request_body = NewInvitation, responses((status = 201, description = "Created", body = Invitation)))]
async fn invite(Signed(session): Signed, State(app): Shared, Typed(new): Typed<NewInvitation>) -> Answer {
    let new = twinward_hub::NewInvitation {
        email: new.email,
        standing: standing(new.roles, new.domains)?,
        lifetime: new.expires_in,
    };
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

/// With a password or a provider's token in the Authorization header, only `invitation` is sent.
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
    let form = twinward_hub::Registration {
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
