use std::net::SocketAddr;
use std::sync::Arc;

use axum::extract::{ConnectInfo, FromRequestParts, Request};
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, HeaderValue};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use twinward_hub::{Credential, Error, Session};
use twinward_model::{Invalid, TenantName, json};
use twinward_policy::RequestContext;

use super::observe::SignedIn;
use super::{App, Problem};

pub(super) const TENANT_HEADER: HeaderName = HeaderName::from_static("ngsild-tenant");
const CONTEXT_HEADER: HeaderName = HeaderName::from_static("twinward-context");
const CONTEXT_BYTES: usize = 8192;

/// The request's session. Handlers take it first, so that nothing else is done for a stranger.
pub(crate) struct Signed(pub(crate) Session);

impl FromRequestParts<Arc<App>> for Signed {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Problem> {
        let peer = parts.extensions.get::<ConnectInfo<SocketAddr>>();
        let address = peer.ok_or_else(|| Problem::internal("the connection has no address"))?.ip();
        let tenant = single_header(&parts.headers, &TENANT_HEADER)?.map(TenantName::parse).transpose();
        let tenant = tenant.map_err(|fault| fault.at("NGSILD-Tenant"))?;
        let credential = single_header(&parts.headers, &AUTHORIZATION).ok().and_then(|header| match header {
            Some(header) => credential(header),
            None => Some(Credential::Anonymous),
        });
        let malformed =
            Error::Unauthenticated("the Authorization header is neither Basic nor Bearer, or is malformed");
        let session = app.hub.sign_in(credential.ok_or(malformed)?, tenant, address).await?;
        let context = single_header(&parts.headers, &CONTEXT_HEADER)?.map(request_context).transpose();
        let session =
            session.in_context(context.map_err(|fault| fault.at("Twinward-Context"))?.unwrap_or_default());
        if let Some(SignedIn(slot)) = parts.extensions.get() {
            _ = slot.set(session.clone());
        }
        Ok(Self(session))
    }
}

impl Signed {
    /// The session, for an extractor that runs after this one.
    pub(crate) fn earlier(parts: &Parts) -> Result<Session, Problem> {
        let session = parts.extensions.get().and_then(|SignedIn(slot)| slot.get());
        session.cloned().ok_or_else(|| Problem::internal("a handler does not take its session first"))
    }
}

/// Takes the parameter `access_token` for the Authorization header, which a browser's `EventSource` cannot send.
pub(crate) async fn key_from_query(mut request: Request) -> Request {
    let key = request
        .uri()
        .query()
        .unwrap_or_default()
        .split('&')
        .find_map(|pair| pair.strip_prefix("access_token="));
    if let Some(header) = key.and_then(|key| HeaderValue::try_from(format!("Bearer {key}")).ok()) {
        request.headers_mut().append(AUTHORIZATION, header);
    }
    request
}

/// With two values, a proxy and this server could each believe a different one.
fn single_header<'a>(headers: &'a HeaderMap, name: &HeaderName) -> Result<Option<&'a str>, Invalid> {
    let mut values = headers.get_all(name).iter();
    match (values.next(), values.next()) {
        (None, _) => Ok(None),
        (Some(value), None) => {
            str::from_utf8(value.as_bytes()).map(Some).map_err(|_| Invalid::new("is not UTF-8").at(name))
        }
        _ => Err(Invalid::new("is sent more than once").at(name)),
    }
}

fn request_context(header: &str) -> Result<RequestContext, Invalid> {
    if header.len() > CONTEXT_BYTES {
        return Err(Invalid::new(format!("is longer than {CONTEXT_BYTES} bytes")));
    }
    RequestContext::parse(
        json::parse(header.as_bytes()).map_err(|error| Invalid::new(format!("is not JSON: {error}")))?,
    )
}

fn credential(header: &str) -> Option<Credential> {
    // Thing'in's manual sends a key with no scheme.
    let (scheme, value) = header.split_once(' ').unwrap_or(("Bearer", header));
    if scheme.eq_ignore_ascii_case("Bearer") {
        return Some(Credential::Key(value.trim().to_owned().into()));
    }
    let pair = BASE64_STANDARD.decode(value.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("Basic"))?;
    let (login, password) = str::from_utf8(&pair).ok()?.split_once(':')?;
    Some(Credential::Password(login.to_owned(), password.to_owned().into()))
}
