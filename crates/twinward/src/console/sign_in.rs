//! Signing in and out. The browser keeps an access key in a cookie that no script can read.

use aws_lc_rs::{constant_time, digest};
use axum::extract::{Path, RawQuery, Request, State};
use axum::http::header::{AUTHORIZATION, SET_COOKIE};
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use axum::response::{AppendHeaders, IntoResponse, Redirect};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use twinward_hub::{Credential, KeyRequest, Secret, Session};
use twinward_model::TenantName;

use super::form::{Field, Fields, Form};
use super::page::{Content, Frame, Link, Page, Panel};
use crate::http::cookies::{SECURE_PREFIX, cookie, cookie_value};
use crate::http::{Answer, App, Body, Problem, Shared, Visitor, origin};
use crate::management::parse_uuid;

pub(super) const KEY_COOKIE: &str = "twinward-console";
pub(super) const VIEW_COOKIE: &str = "twinward-view-as";
/// A random value, from which the sign-in form gets its token.
const VISITOR_COOKIE: &str = "twinward-visitor";
/// Says that the console, and no other client, began a sign-in at a provider.
const RETURN_COOKIE: &str = "twinward-return";
pub(super) const LIFETIME: i64 = 12 * 3600;
/// Browsers drop a longer cookie without a word.
const COOKIE_BYTES: usize = 4000;

fn full_name(headers: &HeaderMap, name: &str) -> String {
    format!("{}{name}", if origin(headers).starts_with("https") { SECURE_PREFIX } else { "" })
}

pub(super) fn kept(headers: &HeaderMap, name: &str) -> Option<String> {
    cookie_value(headers, &full_name(headers, name)).filter(|value| !value.is_empty())
}

pub(super) fn keep(headers: &HeaderMap, name: &str, value: &str, seconds: i64) -> (HeaderName, String) {
    (SET_COOKIE, cookie(&full_name(headers, name), value, seconds))
}

/// The token of every form. Only who knows the cookie can compute it, and it tells nothing of that.
pub(super) fn token(headers: &HeaderMap, cookie: &str) -> Option<String> {
    kept(headers, cookie).map(|value| token_of(&value))
}

fn token_of(value: &str) -> String {
    BASE64.encode(digest::digest(&digest::SHA256, format!("form {value}").as_bytes()))
}

pub(super) fn check_token(headers: &HeaderMap, fields: &Fields, cookie: &str) -> Result<(), Problem> {
    let is_right = |token: String| {
        constant_time::verify_slices_are_equal(token.as_bytes(), fields.get("token").as_bytes()).is_ok()
    };
    match token(headers, cookie).is_some_and(is_right)
        && headers.get("sec-fetch-site").is_none_or(|site| site == "same-origin")
    {
        true => Ok(()),
        false => Err(Problem::new(
            StatusCode::FORBIDDEN,
            "AccessDenied",
            "this form is out of date, or comes from another site; send it again",
        )),
    }
}

/// The cookie is the console's only credential, whatever password the browser remembers.
pub(super) async fn key_from_cookie(mut request: Request) -> Request {
    let header = kept(request.headers(), KEY_COOKIE)
        .and_then(|key| HeaderValue::try_from(format!("Bearer {key}")).ok());
    request.headers_mut().remove(AUTHORIZATION);
    request.headers_mut().extend(header.map(|header| (AUTHORIZATION, header)));
    request
}

pub(crate) fn awaits_provider(headers: &HeaderMap) -> bool {
    kept(headers, RETURN_COOKIE).is_some()
}

/// Gives the browser a key, and sends it to the first page.
pub(crate) fn enter(app: &App, session: &Session, headers: &HeaderMap) -> Answer {
    let key = app.hub.mint_key(session, KeyRequest { lifetime: Some(LIFETIME), ..KeyRequest::default() })?;
    if key.expose().len() > COOKIE_BYTES {
        return Err(Problem::bad_data(
            "your domains and actors are too many for a browser's cookie; use the API",
        ));
    }
    let cookies = [(KEY_COOKIE, key.expose(), LIFETIME), (VIEW_COOKIE, "", 0), (RETURN_COOKIE, "", 0)];
    Ok((
        AppendHeaders(cookies.map(|(name, value, seconds)| keep(headers, name, value, seconds))),
        Redirect::to("/console/twins"),
    )
        .into_response())
}

fn tenant_in(fields: &Fields) -> Result<Option<TenantName>, Problem> {
    Ok(fields.given("tenant").map(TenantName::parse).transpose().map_err(|fault| fault.at("tenant"))?)
}

fn page(app: &App, headers: &HeaderMap, fields: &Fields, problem: Option<Problem>) -> Answer {
    let visitor = kept(headers, VISITOR_COOKIE)
        .map_or_else(|| Secret::random().map(|it| it.expose().to_owned()), Ok)?;
    let form = Form::new("sign-in", "Sign in").inline().with([
        Field::text("login", "Login").required(),
        Field::password("Password").required(),
        Field::text("tenant", "Tenant").hint("Leave it empty for your own").value(fields.get("tenant")),
    ]);
    let providers =
        app.hub.browser_providers(&tenant_in(fields).ok().flatten().unwrap_or(TenantName::DEFAULT));
    let links = providers
        .into_iter()
        .map(|(id, name)| Link::new(&format!("Sign in with {name}"), format!("/console/sign-in/{id}")));
    let panel = Panel { links: links.collect(), ..Panel::new("", Content::Form(form)) };
    let mut page = Page::new("Sign in", "See your twins, and who else can.", [panel]);
    page.refill(fields, problem.as_ref().map(Problem::detail));
    let frame = Frame { token: token_of(&visitor), ..Frame::default() };
    Ok(([keep(headers, VISITOR_COOKIE, &visitor, LIFETIME)], frame.respond(page, problem)).into_response())
}

pub(super) async fn show(
    _: Visitor,
    State(app): Shared,
    headers: HeaderMap,
    RawQuery(query): RawQuery,
) -> Answer {
    page(&app, &headers, &Fields::parse(query.unwrap_or_default().as_bytes()), None)
}

pub(super) async fn submit(visitor: Visitor, State(app): Shared, headers: HeaderMap, body: Body) -> Answer {
    let fields = Fields::parse(&body.bytes);
    let attempt = async {
        check_token(&headers, &fields, VISITOR_COOKIE)?;
        let credential = Credential::Password(
            fields.get("login").trim().to_owned(),
            fields.get("password").to_owned().into(),
        );
        enter(&app, &app.hub.sign_in(credential, tenant_in(&fields)?, visitor.address).await?, &headers)
    };
    attempt.await.or_else(|problem| page(&app, &headers, &fields, Some(problem)))
}

pub(super) async fn go_to_provider(headers: HeaderMap, Path(provider): Path<String>) -> Answer {
    let start = Redirect::to(&format!("/auth/providers/{}/login", parse_uuid(&provider)?));
    Ok(([keep(&headers, RETURN_COOKIE, "console", 600)], start).into_response())
}
