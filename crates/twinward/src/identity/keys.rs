//! Signing in: access keys, and the caller's own description.

use std::collections::BTreeSet;

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use serde_json::json;
use twinward_hub::{KeyInfo, KeyRequest, RevokedKey, Secret, Session};
use twinward_model::{Domain, Invalid};
use twinward_policy::{KeyLimits, KeyScope};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::time;
use crate::http::{
    Answer, App, Body, JSON, NO_STORE, NoParameters, Params, Router, Shared, Signed, Typed, no_content,
    paging, parameters,
};
use crate::management::{self, each, page, texts};

parameters!(
    SignIn = &[
        ("expiresIn", "Seconds until the key expires"),
        ("scopes", "A comma list of roles and `resource:action` pairs to limit the key to"),
        ("domains", "A comma list of domains to limit the key to"),
        ("audience", "The name of another deployment, to make the key good there and nowhere else"),
    ]
);

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(sign_in, sign_in_by_post))
        .routes(routes!(mint_key))
        .routes(routes!(mint_gateway_key))
        .routes(routes!(revoke_key))
        .routes(routes!(revoke_all_keys))
        .routes(routes!(describe_caller))
        .routes(routes!(introspect))
        .routes(routes!(list_revoked_keys))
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
    /// The name of another deployment, to make the key good there and nowhere else.
    audience: Option<String>,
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
        audience: key.audience,
    };
    Ok((NO_STORE, app.hub.mint_key(session, request)?.expose().to_owned()).into_response())
}

/// Exchange a password or a provider's token for an access key
#[utoipa::path(get, path = "/auth", tag = "Keys", params(SignIn), responses((status = 200, description = "The key", body = String)))]
async fn sign_in(Signed(session): Signed, State(app): Shared, params: Params<SignIn>) -> Answer {
    let list = |name| params.get(name).map(|list| List::Commas(list.to_owned()));
    let expires_in = params.number("expiresIn")?.map(|seconds| i64::try_from(seconds).unwrap_or(i64::MAX));
    let audience = params.get("audience").map(str::to_owned);
    mint(&app, &session, NewKey { expires_in, scopes: list("scopes"), domains: list("domains"), audience })
}

/// Exchange a password or a provider's token for an access key, with its limits in the body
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

/// What a gateway's key is limited to.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct NewGatewayKey {
    /// Seconds until it expires: a day by default, 90 days at most.
    expires_in: Option<i64>,
    /// The UUIDs of the actors to carry; by default all of the caller's.
    actors: Option<List>,
}

/// Mint a gateway's key, as an invited follower; it reaches twins, under their actors, and nothing else
#[utoipa::path(post, path = "/auth/gateway", tag = "Keys", request_body = NewGatewayKey, responses((status = 200, description = "The key", body = String)))]
async fn mint_gateway_key(
    Signed(session): Signed,
    State(app): Shared,
    _: Params<NoParameters>,
    Typed(key): Typed<NewGatewayKey>,
) -> Answer {
    let actors =
        key.actors.map(|list| list.parse("actors", str::parse)).transpose()?.map(BTreeSet::from_iter);
    Ok((NO_STORE, app.hub.mint_gateway_key(&session, key.expires_in, actors)?.expose().to_owned())
        .into_response())
}

/// Revoke an access key, and all keys minted from it
#[utoipa::path(delete, path = "/auth/ak/{jti}", tag = "Keys", params(("jti" = String, Path, description = "The key's `jti` claim")),
    responses((status = 204, description = "Revoked")))]
async fn revoke_key(Signed(session): Signed, State(app): Shared, Path(jti): Path<String>) -> Answer {
    app.hub.revoke_key(&session, jti).await?;
    Ok(no_content())
}

/// Revoke all of a member's access keys, and the tokens that their provider has issued so far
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
    /// The tenants of which the caller is a member; with a key, its own.
    tenants: Vec<String>,
    /// Whether the caller comes from another tenant or deployment.
    guest: bool,
    operator: bool,
    /// The roles in force: those that the user holds and that the key carries.
    roles: Vec<String>,
    domains: Vec<String>,
    groups: Vec<String>,
    actors: Vec<String>,
    team_admin: bool,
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
    let key = |KeyInfo { id, expires_at, limits, .. }| PresentedKey {
        jti: id,
        expires_at: time(expires_at),
        scopes: actions(&limits),
        domains: limits.domains.map(texts),
    };
    let me = Me {
        uuid: me.id.to_string(),
        login: me.login,
        tenant: me.tenant.to_string(),
        tenants: texts(me.tenants),
        guest: me.is_guest,
        operator: me.is_operator,
        roles: texts(me.roles),
        domains: texts(me.domains),
        groups: texts(me.groups),
        actors: texts(me.actors),
        team_admin: me.is_team_admin,
        key: me.key.map(key),
    };
    Ok(Json(me).into_response())
}

fn actions(limits: &KeyLimits) -> Option<Vec<String>> {
    Some(limits.actions.as_ref()?.iter().map(|(resource, action)| format!("{resource}:{action}")).collect())
}

/// The key to ask about, as JSON or as a form.
#[derive(Deserialize, ToSchema)]
struct Inspected {
    #[schema(value_type = String)]
    token: Secret,
}

/// Tell whether an access key would be accepted now, and what it carries, as in RFC 7662
///
/// The key of another tenant, or of a user whose keys the caller may not read, is not `active`.
#[utoipa::path(post, path = "/auth/ak/introspect", tag = "Keys", request_body = Inspected,
    responses((status = 200, description = "`active`, and if so the key's claims", body = Object)))]
async fn introspect(Signed(session): Signed, State(app): Shared, body: Body) -> Answer {
    const FORM: &str = "application/x-www-form-urlencoded";
    let fields = match body.media_type.as_str() {
        FORM => url::form_urlencoded::parse(&body.bytes).collect(),
        _ => body.json(&[JSON, FORM])?,
    };
    let Inspected { token } = crate::http::decode(fields)?;
    let described = app.hub.reader(&session)?.introspect(&token)?.map_or(json!({"active": false}), |key| {
        let scopes = [texts(&key.limits.standing.roles), actions(&key.limits).unwrap_or_default()].concat();
        crate::http::without_nulls(json!({
            "active": true, "token_type": "Bearer", "jti": key.id, "sub": key.user, "tenant": key.tenant,
            "iat": key.issued_at.seconds(), "exp": key.expires_at.seconds(), "scope": scopes.join(" "), "domains": key.limits.domains,
        }))
    });
    Ok((NO_STORE, Json(described)).into_response())
}

/// A key that was revoked by its id.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Revoked {
    jti: String,
    user: String,
    /// When it leaves this list.
    expires_at: String,
}

/// List the revoked keys that have not expired, of the users whose keys the caller may read
#[utoipa::path(get, path = "/auth/ak/revoked", tag = "Keys", params(management::List), responses((status = 200, description = "The keys", body = [Revoked])))]
async fn list_revoked_keys(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<management::List>,
) -> Answer {
    let paging = paging(&params)?;
    let show = |key: RevokedKey| Revoked {
        jti: key.id,
        user: key.user.to_string(),
        expires_at: time(key.expires_at),
    };
    Ok(page(&params, paging, app.hub.reader(&session)?.revoked_keys(paging)?, show))
}
