//! Signing in at a provider with a browser.

use axum::Json;
use axum::extract::{Path, RawQuery, State};
use axum::http::header::{LOCATION, REFERRER_POLICY, SET_COOKIE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{AppendHeaders, IntoResponse};
use serde::Serialize;
use twinward_hub::{Callback, Error, KeyRequest, Secret};
use twinward_model::{Invalid, TenantName, quote};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::console;
use crate::http::cookies::{SECURE_PREFIX, cookie, cookie_value};
use crate::http::{Answer, NO_STORE, Params, Problem, Router, Shared, Visitor, parameters};
use crate::management::parse_uuid;

const ATTEMPT_COOKIE: &str = "twinward-sign-in";

parameters!(Start = &[("invitation", "The token of an invitation to accept on the way")]);
parameters!(
    Return = &[("code", "From the provider"), ("state", "From the provider"), ("iss", "From the provider")]
);

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(list_browser_providers))
        .routes(routes!(begin_sign_in))
        .routes(routes!(end_sign_in))
}

/// A provider at which a browser can sign in.
#[derive(Serialize, ToSchema)]
struct BrowserProvider {
    uuid: String,
    name: String,
}

/// List the providers at which a browser can sign in to the tenant addressed
#[utoipa::path(get, path = "/auth/providers", tag = "Providers", security(()), responses((status = 200, description = "The providers", body = [BrowserProvider])))]
async fn list_browser_providers(visitor: Visitor, State(app): Shared) -> Json<Vec<BrowserProvider>> {
    let providers = app.hub.browser_providers(&visitor.tenant.unwrap_or(TenantName::DEFAULT));
    Json(providers.into_iter().map(|(id, name)| BrowserProvider { uuid: id.to_string(), name }).collect())
}

/// Send a browser to sign in at a provider
#[utoipa::path(get, path = "/auth/providers/{uuid}/login", tag = "Providers", security(()), params(("uuid" = String, Path), Start),
    responses((status = 303, description = "To the provider, with a cookie to bring back")))]
async fn begin_sign_in(
    _: Visitor,
    State(app): Shared,
    Path(uuid): Path<String>,
    params: Params<Start>,
) -> Answer {
    let invitation = params.get("invitation").map(|token| Secret::from(token.to_owned()));
    let start = app.hub.authorize(parse_uuid(&uuid)?, invitation).await?;
    let name = format!("{}{ATTEMPT_COOKIE}", if start.returns_securely { SECURE_PREFIX } else { "" });
    let cookie = cookie(&name, start.attempt.expose(), start.lifetime);
    let headers = [(LOCATION, start.url), (SET_COOKIE, cookie), (REFERRER_POLICY, "no-referrer".to_owned())];
    Ok((StatusCode::SEE_OTHER, NO_STORE, headers).into_response())
}

/// Where a provider sends the browser back
#[utoipa::path(get, path = "/auth/callback", tag = "Providers", security(()), params(Return),
    responses((status = 200, description = "An access key", body = String)))]
async fn end_sign_in(
    visitor: Visitor,
    State(app): Shared,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Answer {
    // Providers add parameters of their own, which must be ignored.
    let query = query.unwrap_or_default();
    let parameter = |name| {
        url::form_urlencoded::parse(query.as_bytes())
            .find(|(key, _)| key == name)
            .map(|(_, value)| value.into_owned())
    };
    if let Some(error) = parameter("error") {
        return Err(Problem::unauthenticated(format!("the provider answered {}", quote(&error))));
    }
    let required = |name| parameter(name).ok_or_else(|| Invalid::new("is missing").at(name));
    let (state, code) = (required("state")?, required("code")?.into());
    let kept = |name: String| Some((cookie_value(&headers, &name)?, name));
    let (attempt, name) = kept([SECURE_PREFIX, ATTEMPT_COOKIE].concat())
        .or_else(|| kept(ATTEMPT_COOKIE.to_owned()))
        .ok_or(Error::Unauthenticated("this browser did not start that sign-in, or took too long"))?;
    let is_kept_securely = name.starts_with(SECURE_PREFIX);
    let callback =
        Callback { attempt: attempt.into(), is_kept_securely, state, code, issuer: parameter("iss") };
    let (session, forgotten) =
        (app.hub.complete_authorization(callback).await?, [(SET_COOKIE, cookie(&name, "", 0))]);
    app.hub.audit_sign_in(&session, visitor.address);
    if console::awaits_provider(&headers) {
        return Ok((AppendHeaders(forgotten), console::enter(&app, &session, &headers)?).into_response());
    }
    Ok((NO_STORE, forgotten, app.hub.mint_key(&session, KeyRequest::default())?.expose().to_owned())
        .into_response())
}
