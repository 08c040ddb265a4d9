//! One request of a user who is signed in.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use percent_encoding::percent_decode_str;
use twinward_hub::{Credential, Paging, Reader, Session};

use super::form::{Fields, Form};
use super::page::{Frame, Link, Page};
use super::sign_in::{self, KEY_COOKIE, VIEW_COOKIE};
use crate::http::{Address, App, Problem, Signed, encode};
use crate::insight::read_who;

const PAGE: usize = 100;

pub(super) struct Visit {
    pub(super) app: Arc<App>,
    pub(super) session: Session,
    pub(super) headers: HeaderMap,
    pub(super) path: String,
    /// The step after `/console`, and the one after that.
    pub(super) section: String,
    pub(super) id: Option<String>,
    pub(super) query: Fields,
    address: IpAddr,
}

impl FromRequestParts<Arc<App>> for Visit {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Response> {
        let refuse = |problem: Problem| match problem.status() {
            StatusCode::UNAUTHORIZED => Redirect::to("/console/sign-in").into_response(),
            _ => Frame::default().respond(Page::default(), Some(problem)),
        };
        let Signed(session) = Signed::from_request_parts(parts, app).await.map_err(refuse)?;
        let Address(address) = Address::from_request_parts(parts, app).await.map_err(refuse)?;
        session.require_user().map_err(|error| refuse(error.into()))?;
        let mut steps = parts
            .uri
            .path()
            .split('/')
            .skip(2)
            .map(|step| percent_decode_str(step).decode_utf8_lossy().into_owned());
        Ok(Self {
            app: Arc::clone(app),
            session,
            headers: parts.headers.clone(),
            path: parts.uri.path().to_owned(),
            section: steps.next().unwrap_or_default(),
            id: steps.next(),
            query: Fields::parse(parts.uri.query().unwrap_or_default().as_bytes()),
            address,
        })
    }
}

impl Visit {
    pub(super) fn reader(&self) -> Result<Reader, Problem> {
        Ok(self.app.hub.user_reader(&self.session)?)
    }

    /// Whose view the user has taken, and what to call them.
    pub(super) fn viewed(&self) -> Option<(String, String)> {
        let fields = Fields::parse(sign_in::kept(&self.headers, VIEW_COOKIE)?.as_bytes());
        Some((fields.get("subject").to_owned(), fields.get("name").to_owned()))
    }

    /// The reader for twins, which is someone else's while the user views as them.
    pub(super) async fn twin_reader(&self) -> Result<Reader, Problem> {
        let Some((subject, _)) = self.viewed() else { return self.reader() };
        let who = read_who(&self.reader()?, &subject)?;
        Ok(self
            .app
            .hub
            .reader(&self.app.hub.view_as(&self.session, &who, &format!("GET {}", self.path)).await?)?)
    }

    /// What is made with the console's own key ends with it. With a password it does not.
    pub(super) async fn lasting(&self, password: &str) -> Result<Session, Problem> {
        if password.is_empty() {
            return Ok(self.session.clone());
        }
        let credential = Credential::Password(self.reader()?.whoami()?.login, password.to_owned().into());
        let session =
            self.app.hub.sign_in(credential, Some(self.session.tenant().clone()), self.address).await?;
        Some(session)
            .filter(|it| it.user() == self.session.user())
            .ok_or_else(|| Problem::bad_data("password: your account has none"))
    }

    pub(super) fn paging(&self) -> Paging {
        Paging { offset: self.query.get("offset").parse().unwrap_or(0), limit: PAGE, count: true }
    }

    /// This page with one parameter set.
    pub(super) fn link(&self, text: &str, name: &str, value: impl ToString) -> Link {
        let kept = self.query.pairs().filter(|(own, _)| ![name, "done"].contains(own));
        let query =
            String::from_iter(kept.map(|(name, value)| format!("{}={}&", encode(name), encode(value))));
        Link::new(text, format!("{}?{query}{name}={}", self.path, encode(&value.to_string())))
    }

    pub(super) fn neighbours(&self, has_more: bool) -> Vec<Link> {
        let offset = self.paging().offset;
        let previous = (offset > 0).then(|| self.link("Previous", "offset", offset.saturating_sub(PAGE)));
        previous
            .into_iter()
            .chain(has_more.then(|| self.link("Next", "offset", offset.saturating_add(PAGE))))
            .collect()
    }

    pub(super) fn render(&self, page: Page, problem: Option<Problem>) -> Response {
        let Ok((me, reader)) = self.reader().and_then(|reader| Ok((reader.whoami()?, reader))) else {
            return Redirect::to("/console/sign-in").into_response();
        };
        let leave = |verb, label| Form::new(verb, label).to("/console/session");
        let frame = Frame {
            navigation: super::pages::navigation(&reader, &self.section),
            account: Some((me.login, me.tenant.to_string(), leave("sign-out", "Sign out"))),
            viewing: self.viewed().map(|(_, name)| (name, leave("stop-viewing", "Back to my own view"))),
            is_done: self.query.pairs().any(|(name, _)| name == "done") && problem.is_none(),
            token: sign_in::token(&self.headers, KEY_COOKIE).unwrap_or_default(),
        };
        frame.respond(page, problem)
    }
}
