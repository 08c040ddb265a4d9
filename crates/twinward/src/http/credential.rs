use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{FromRequestParts, OriginalUri, Request};
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, HeaderValue};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use twinward_hub::{Credential, Error, Session};
use twinward_model::{Invalid, TenantName, json};
use twinward_policy::RequestContext;

use super::admission::Sender;
use super::observe::Observed;
use super::{App, Problem};
use crate::insight::read_who;

pub(super) const TENANT_HEADER: HeaderName = HeaderName::from_static("ngsild-tenant");
const CONTEXT_HEADER: HeaderName = HeaderName::from_static("twinward-context");
const VIEW_AS_HEADER: HeaderName = HeaderName::from_static("twinward-view-as");
const CONTEXT_BYTES: usize = 8192;

/// The request's session. Handlers take it first, so that nothing else is done for a stranger.
pub(crate) struct Signed(pub(crate) Session);

impl FromRequestParts<Arc<App>> for Signed {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Problem> {
        let Visitor { credential, tenant, address } = Visitor::read(parts, app)?;
        let is_password = matches!(credential, Credential::Password(..));
        let session = app.hub.sign_in(credential, tenant, address).await;
        let session =
            session.map_err(|refusal| app.admission.admit(Sender::at(address)).err().unwrap_or(refusal))?;
        let sender = session
            .user()
            .map_or(Sender::at(address), if is_password { Sender::Password } else { Sender::Bearer });
        let session = match single_header(&parts.headers, &CONTEXT_HEADER)? {
            Some(header) => in_context(app, session, header).map_err(|fault| fault.at("Twinward-Context"))?,
            None => session,
        };
        if let Some(observed) = parts.extensions.get::<Arc<Observed>>() {
            _ = (observed.session.set(session.clone()), observed.address.set(address));
        }
        app.admission.admit(sender)?;
        let Some(other) = single_header(&parts.headers, &VIEW_AS_HEADER)? else { return Ok(Self(session)) };
        let path = parts.extensions.get::<OriginalUri>().map_or(parts.uri.path(), |uri| uri.path());
        let (who, request) =
            (read_who(&app.hub.user_reader(&session)?, other)?, format!("{} {path}", parts.method));
        Ok(Self(app.hub.view_as(&session, &who, &request).await?))
    }
}

/// The sender of a request to a route that is open to all, with whatever they present, unchecked.
pub(crate) struct Visitor {
    pub(crate) credential: Credential,
    pub(crate) tenant: Option<TenantName>,
    pub(crate) address: IpAddr,
}

impl Visitor {
    fn read(parts: &Parts, app: &App) -> Result<Self, Problem> {
        let tenant = single_header(&parts.headers, &TENANT_HEADER)?.map(TenantName::parse).transpose();
        let tenant = tenant.map_err(|fault| fault.at("NGSILD-Tenant"))?;
        let header = single_header(&parts.headers, &AUTHORIZATION).ok();
        let credential = header.and_then(|header| header.map_or(Some(Credential::Anonymous), credential));
        let malformed =
            Error::Unauthenticated("the Authorization header is neither Basic nor Bearer, or is malformed");
        Ok(Self { credential: credential.ok_or(malformed)?, tenant, address: app.admission.address(parts)? })
    }
}

impl FromRequestParts<Arc<App>> for Visitor {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Problem> {
        let visitor = Self::read(parts, app)?;
        app.admission.admit(Sender::at(visitor.address))?;
        Ok(visitor)
    }
}

/// Where the request comes from.
pub(crate) struct Address(pub(crate) IpAddr);

impl FromRequestParts<Arc<App>> for Address {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Problem> {
        app.admission.address(parts).map(Self)
    }
}

impl Signed {
    /// The session, for an extractor that runs after this one.
    pub(crate) fn earlier(parts: &Parts) -> Result<Session, Problem> {
        let session = parts.extensions.get::<Arc<Observed>>().and_then(|observed| observed.session.get());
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

/// The header is the caller's own JSON, or a JWT that a service has signed.
fn in_context(app: &App, session: Session, header: &str) -> Result<Session, Invalid> {
    if header.len() > CONTEXT_BYTES {
        return Err(Invalid::new(format!("is longer than {CONTEXT_BYTES} bytes")));
    }
    // The Base64 of `{"`.
    if header.starts_with("eyJ") {
        return app.hub.vouch_for(session, header);
    }
    let json =
        json::parse(header.as_bytes()).map_err(|error| Invalid::new(format!("is not JSON: {error}")))?;
    Ok(session.in_context(RequestContext::parse(json)?))
}

fn credential(header: &str) -> Option<Credential> {
    // Thing'in's manual sends a key with no scheme.
    let (scheme, value) = header.split_once(' ').unwrap_or(("Bearer", header));
    if scheme.eq_ignore_ascii_case("Bearer") {
        return Some(Credential::Bearer(value.trim().to_owned().into()));
    }
    let pair = BASE64_STANDARD.decode(value.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("Basic"))?;
    let (login, password) = str::from_utf8(&pair).ok()?.split_once(':')?;
    Some(Credential::Password(login.to_owned(), password.to_owned().into()))
}
