//! Signing in: access keys, and the caller's own description.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::header::CACHE_CONTROL;
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use twinward_hub::{KeyInfo, KeyRequest, Session};
use twinward_model::{DateTime, Domain, Invalid};
use twinward_policy::KeyScope;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{each, texts};
use crate::http::{Answer, App, NoParameters, Params, Router, Shared, Signed, Typed, no_content, parameters};

parameters!(
    SignIn = &[
        ("expiresIn", "Seconds until the key expires"),
        ("scopes", "A comma list of roles and `resource:action` pairs to limit the key to"),
        ("domains", "A comma list of domains to limit the key to"),
    ]
);

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(sign_in, sign_in_by_post))
        .routes(routes!(mint_key))
        .routes(routes!(revoke_key))
        .routes(routes!(revoke_all_keys))
        .routes(routes!(describe_caller))
        .routes(routes!(public_keys))
}

/// What a new key is limited to. It is never wider than the credential that mints it.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewKey {
    /// Seconds until it expires: a day by default, 90 days at most.
    expires_in: Option<i64>,
    /// Roles, and pairs such as `avatar:read`.
    scopes: Option<List>,
    /// The only domains whose twins it reaches.
    domains: Option<List>,
}

/// An array, or a comma list.
#[derive(Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected a string or an array of strings")]
#[schema(as = CommaListOrArray)]
enum List {
    Commas(String),
    Array(Vec<String>),
}

impl List {
    fn parse<T>(self, field: &str, parse: impl Fn(&str) -> Result<T, Invalid>) -> Result<Vec<T>, Invalid> {
        match self {
            Self::Commas(list) => each(field, &texts(list.split(',').map(str::trim)), parse),
            // It could mean "nothing" or "no limit", and the wrong guess would give too much.
            Self::Array(items) if items.is_empty() => {
                Err(Invalid::new("is empty; leave it out for no limit").at(field))
            }
            Self::Array(items) => each(field, &items, parse),
        }
    }
}

fn mint(app: &App, session: &Session, key: NewKey) -> Answer {
    let request = KeyRequest {
        lifetime: key.expires_in,
        scopes: key.scopes.map(|list| list.parse("scopes", KeyScope::parse)).transpose()?.unwrap_or_default(),
        domains: key.domains.map(|list| list.parse("domains", Domain::parse)).transpose()?,
    };
    Ok(([(CACHE_CONTROL, "no-store")], app.hub.mint_key(session, request)?.expose().to_owned())
        .into_response())
}

/// Exchange a login and password for an access key
#[utoipa::path(get, path = "/auth", tag = "Keys", params(SignIn), responses((status = 200, description = "The key", body = String)))]
async fn sign_in(Signed(session): Signed, State(app): Shared, params: Params<SignIn>) -> Answer {
    let list = |name| params.get(name).map(|list| List::Commas(list.to_owned()));
    let expires_in = params.number("expiresIn")?.map(|seconds| i64::try_from(seconds).unwrap_or(i64::MAX));
    mint(&app, &session, NewKey { expires_in, scopes: list("scopes"), domains: list("domains") })
}

/// Exchange a login and password for an access key, with its limits in the body
#[utoipa::path(post, path = "/auth", tag = "Keys", request_body = NewKey, responses((status = 200, description = "The key", body = String)))]
async fn sign_in_by_post(
    Signed(session): Signed,
    State(app): Shared,
    _: Params<NoParameters>,
    Typed(key): Typed<NewKey>,
) -> Answer {
    mint(&app, &session, key)
}

/// Mint an access key
///
/// One minted with another key lasts no longer than that key, and is revoked with it.
#[utoipa::path(post, path = "/auth/ak", tag = "Keys", request_body = NewKey, responses((status = 200, description = "The key", body = String)))]
async fn mint_key(
    Signed(session): Signed,
    State(app): Shared,
    _: Params<NoParameters>,
    Typed(key): Typed<NewKey>,
) -> Answer {
    mint(&app, &session, key)
}

/// Revoke an access key, and all keys minted from it
#[utoipa::path(delete, path = "/auth/ak/{jti}", tag = "Keys", params(("jti" = String, Path, description = "The key's `jti` claim")),
    responses((status = 204, description = "Revoked")))]
async fn revoke_key(Signed(session): Signed, State(app): Shared, Path(jti): Path<String>) -> Answer {
    app.hub.revoke_key(&session, jti).await?;
    Ok(no_content())
}

/// Revoke all of a user's access keys
#[utoipa::path(delete, path = "/users/{uuid}/ak", tag = "Keys", params(("uuid" = String, Path)), responses((status = 204, description = "Revoked")))]
async fn revoke_all_keys(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    app.hub.revoke_all_keys(&session, uuid.parse()?).await?;
    Ok(no_content())
}

/// The caller.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Me {
    uuid: String,
    login: String,
    /// The tenant addressed.
    tenant: String,
    /// Whether the caller comes from another tenant.
    guest: bool,
    operator: bool,
    /// The roles in force: those that the user holds and that the key carries.
    roles: Vec<String>,
    domains: Vec<String>,
    groups: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<PresentedKey>,
}

/// The access key presented.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct PresentedKey {
    jti: String,
    expires_at: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    scopes: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    domains: Option<Vec<String>>,
}

/// Describe the caller
#[utoipa::path(get, path = "/auth/me", tag = "Keys", responses((status = 200, description = "The caller", body = Me)))]
async fn describe_caller(Signed(session): Signed, State(app): Shared) -> Answer {
    let me = app.hub.reader(&session)?.whoami()?;
    let key = |KeyInfo { id, expires_at, limits }| PresentedKey {
        jti: id,
        expires_at: DateTime::from(expires_at).to_string(),
        scopes: limits
            .actions
            .map(|actions| actions.iter().map(|(resource, action)| format!("{resource}:{action}")).collect()),
        domains: limits.domains.map(texts),
    };
    let me = Me {
        uuid: me.id.to_string(),
        login: me.login,
        tenant: me.tenant.to_string(),
        guest: me.is_guest,
        operator: me.is_operator,
        roles: texts(me.roles),
        domains: texts(me.domains),
        groups: texts(me.groups),
        key: me.key.map(key),
    };
    Ok(Json(me).into_response())
}

/// Get the public key that verifies this server's access keys
#[utoipa::path(get, path = "/.well-known/jwks.json", tag = "Keys", security(()),
    responses((status = 200, description = "A JSON Web Key Set", body = Object)))]
async fn public_keys(State(app): Shared) -> Json<serde_json::Value> {
    Json(app.hub.public_keys())
}
