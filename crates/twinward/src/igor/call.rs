//! A call to an entry point: a GET with parameters, or a POST with a JSON object or a form.
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::{HeaderMap, Method};
use axum::response::{IntoResponse, Redirect};
use percent_encoding::percent_decode_str;
use twinward_hub::{Hub, Session};
use twinward_model::json::{self, Json};
use twinward_model::{Invalid, quote};

use super::site::refuse_forgery;
use crate::http::{Address, Answer, App, Body, JSON, NO_STORE, Problem, Signed, origin};

pub(super) struct Call {
    pub(super) app: Arc<App>,
    pub(super) session: Session,
    pub(super) address: IpAddr,
    steps: Vec<String>,
    arguments: BTreeMap<String, String>,
    method: Method,
    headers: HeaderMap,
    media_type: String,
}

fn decoded(text: &str) -> Result<String, Problem> {
    percent_decode_str(text)
        .decode_utf8()
        .map(String::from)
        .map_err(|_| Problem::invalid_request("the URL is not UTF-8"))
}

impl FromRequest<Arc<App>> for Call {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, Problem> {
        let (mut parts, body) = request.into_parts();
        let Signed(session) = Signed::from_request_parts(&mut parts, app).await?;
        let Address(address) = Address::from_request_parts(&mut parts, app).await?;
        let (uri, method, headers) = (parts.uri.clone(), parts.method.clone(), parts.headers.clone());
        let body = Body::from_request(Request::from_parts(parts, body), app).await?;
        let is_form = body.media_type == "application/x-www-form-urlencoded";
        let form = str::from_utf8(if is_form { &body.bytes } else { &[] })
            .map_err(|_| Problem::invalid_request("the body is not UTF-8 text"))?;
        let mut arguments = BTreeMap::new();
        for pair in uri
            .query()
            .unwrap_or_default()
            .split('&')
            .chain(form.split('&'))
            .map(|pair| pair.replace('+', " "))
        {
            let (name, value) = pair.split_once('=').unwrap_or((&pair, ""));
            arguments.insert(decoded(name)?, decoded(value)?);
        }
        let steps = uri.path().split('/').skip(1).map(decoded).collect::<Result<_, _>>()?;
        let mut call = Self {
            app: Arc::clone(app),
            session,
            address,
            steps,
            arguments,
            method,
            headers,
            media_type: body.media_type.clone(),
        };
        if !is_form && !body.bytes.is_empty() {
            call.add_arguments(body.json(&[JSON])?)?;
        }
        Ok(call)
    }
}

impl Call {
    pub(super) fn hub(&self) -> &Hub {
        &self.app.hub
    }

    pub(super) fn steps(&self) -> Vec<&str> {
        self.steps.iter().map(String::as_str).collect()
    }

    pub(super) fn origin(&self) -> String {
        origin(&self.headers)
    }

    /// Asks the hub whether the caller may use this entry point.
    pub(super) fn enter(&self) -> Result<(), Problem> {
        Ok(self.hub().enter(&self.session, &self.steps())?)
    }

    /// To be asked before anything that changes state or gives out a token.
    pub(super) fn may_change(&self) -> Result<(), Problem> {
        self.return_to()?;
        refuse_forgery(&self.method, &self.headers, &self.media_type)
    }

    pub(super) fn add_arguments(&mut self, object: Json) -> Result<(), Invalid> {
        let Json::Object(members) = object else { return Err(json::expected("an object", &object)) };
        let given = members.into_iter().filter(|(_, value)| !value.is_null());
        self.arguments
            .extend(given.map(|(name, value)| {
                (name, value.as_str().map_or_else(|| value.to_string(), str::to_owned))
            }));
        Ok(())
    }

    /// An empty argument counts as none.
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.arguments.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    pub(super) fn owned(&self, name: &str) -> Option<String> {
        self.get(name).map(str::to_owned)
    }

    pub(super) fn required(&self, name: &str) -> Result<&str, Invalid> {
        self.get(name).ok_or_else(|| Invalid::new("is missing").at(name))
    }

    pub(super) fn flag(&self, name: &str) -> bool {
        self.get(name).is_some_and(|value| !["0", "false", "False"].contains(&value))
    }

    pub(super) fn number(&self, name: &str) -> Result<Option<i64>, Invalid> {
        let number = |text: &str| {
            text.parse().map_err(|_| Invalid::new(format!("{} is not a whole number", quote(text))).at(name))
        };
        self.get(name).map(number).transpose()
    }

    pub(super) fn json(&self, name: &str) -> Result<Option<Json>, Invalid> {
        let parse = |text: &str| {
            json::parse(text.as_bytes())
                .map_err(|fault| Invalid::new(format!("is not JSON: {fault}")).at(name))
        };
        self.get(name).map(parse).transpose()
    }

    fn return_to(&self) -> Result<Option<&str>, Invalid> {
        let is_local = |path: &str| {
            path.starts_with('/')
                && !path.starts_with("//")
                && path.bytes().all(|it| it.is_ascii_graphic() && it != b'\\')
        };
        match self.get("returnTo") {
            Some(path) if !is_local(path) => {
                Err(Invalid::new("must be a path on this server").at("returnTo"))
            }
            path => Ok(path),
        }
    }

    /// A string goes as text, no result as an empty answer or a redirect, and anything else as JSON.
    pub(super) fn reply(&self, result: Json) -> Answer {
        Ok(match result {
            Json::Null => self
                .return_to()?
                .map_or_else(|| ().into_response(), |path| Redirect::to(path).into_response()),
            Json::String(text) => (NO_STORE, text).into_response(),
            other => (NO_STORE, axum::Json(other)).into_response(),
        })
    }

    pub(super) fn unknown(&self) -> Problem {
        Problem::not_found(format!(
            "there is no entry point {}",
            quote(&format!("/{}", self.steps.join("/")))
        ))
    }
}
