//! How a JSON-LD context travels: in a `Link` header with plain JSON, or in the body with JSON-LD.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::header::{CONTENT_TYPE, LINK};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use twinward_hub::Session;
use twinward_model::context::{CORE_URL, Context};
use twinward_model::json::{self, Json, Object};
use twinward_model::{Invalid, Iri};

use crate::http::{Answer, App, Body, Bounded, JSON, Problem, Signed, negotiate, origin};

pub(super) const JSON_LD: &str = "application/ld+json";
pub(super) const GEO_JSON: &str = "application/geo+json";
pub(crate) const DOCUMENT: &[&str] = &[JSON, JSON_LD];
pub(super) const PATCH: &[&str] = &[JSON, JSON_LD, "application/merge-patch+json"];
const CONTEXT_RELATION: &str = "http://www.w3.org/ns/json-ld#context";

/// The headers of an NGSI-LD request that bear on its context and on the form of its answer.
pub(crate) struct Exchange {
    app: Arc<App>,
    session: Session,
    headers: HeaderMap,
    link: Option<Iri>,
    default_context: &'static str,
}

/// A context, both as the request named it and processed.
#[derive(Clone)]
pub(crate) struct Named {
    pub(super) source: Json,
    pub(crate) terms: Arc<Context>,
}

/// Where an answer goes, and in which form.
pub(super) struct Reply {
    pub(super) media_type: &'static str,
    pub(super) context: Named,
    is_context_in_body: bool,
}

impl FromRequestParts<Arc<App>> for Exchange {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Problem> {
        let link = context_link(&parts.headers).map_err(|fault| fault.at("Link"))?;
        Ok(Self {
            app: Arc::clone(app),
            session: Signed::earlier(parts)?,
            headers: parts.headers.clone(),
            link,
            default_context: CORE_URL,
        })
    }
}

fn context_link(headers: &HeaderMap) -> Result<Option<Iri>, Invalid> {
    let mut urls = Vec::new();
    for value in headers.get_all(LINK) {
        let value = value.to_str().map_err(|_| Invalid::new("is not ASCII"))?;
        let links = value.split('<').skip(1).filter_map(|link| link.split_once('>'));
        let before = urls.len();
        urls.extend(
            links.filter(|(_, parameters)| parameters.contains(CONTEXT_RELATION)).map(|(url, _)| url),
        );
        if urls.len() == before && value.contains(CONTEXT_RELATION) {
            return Err(Invalid::new("the URL of the context must stand between < and >"));
        }
    }
    match urls.as_slice() {
        [] => Ok(None),
        [url] => Iri::parse(url.trim()).map(Some),
        _ => Err(Invalid::new("names more than one context; link one document that lists them all")),
    }
}

impl Exchange {
    pub(super) fn by_default(self, default_context: &'static str) -> Self {
        Self { default_context, ..self }
    }

    pub(super) fn origin(&self) -> String {
        origin(&self.headers)
    }

    /// The context of a request without a body.
    pub(crate) async fn linked_context(&self) -> Result<Named, Problem> {
        self.resolve(self.linked_source()).await
    }

    fn linked_source(&self) -> Json {
        self.link.as_ref().map_or(self.default_context, Iri::as_str).into()
    }

    pub(super) async fn resolve(&self, source: Json) -> Result<Named, Problem> {
        let terms = self.app.hub.context(&self.session, &source).await?;
        Ok(Named { source, terms })
    }

    /// Parses a body whose context is yet to be taken with [`Exchange::take_context`].
    pub(super) fn parse(&self, body: &Body, accepted: &[&str]) -> Result<Json, Problem> {
        let json = body.json(accepted)?;
        if body.media_type == JSON_LD && self.link.is_some() {
            return Err(Problem::bad_data(
                "Link: with application/ld+json, the context goes in the body alone",
            ));
        }
        Ok(json)
    }

    /// Removes the `@context` from a document and returns it, or the linked one.
    pub(super) fn take_context(&self, body: &Body, document: &mut Json) -> Result<Json, Problem> {
        let own = document.as_object_mut().and_then(|object| object.shift_remove("@context"));
        match (own, body.media_type == JSON_LD) {
            (Some(context), true) => Ok(context),
            (None, false) => Ok(self.linked_source()),
            (None, true) => Err(Problem::bad_data("@context: is required in an application/ld+json body")),
            (Some(_), false) => Err(Problem::bad_data(
                "@context: send application/ld+json, or name the context in a Link header",
            )),
        }
    }

    /// A body, without its `@context`, and the context under which to read it.
    pub(super) async fn document(&self, body: &Body, accepted: &[&str]) -> Result<(Json, Named), Problem> {
        let mut document = self.parse(body, accepted)?;
        let source = self.take_context(body, &mut document)?;
        Ok((document, self.resolve(source).await?))
    }

    /// The same, for a body that must be an object.
    pub(crate) async fn object(&self, body: &Body, accepted: &[&str]) -> Result<(Object, Named), Problem> {
        let mut document = self.parse(body, accepted)?;
        let source = if document.is_object() { self.take_context(body, &mut document)? } else { Json::Null };
        match document {
            Json::Object(object) => Ok((object, self.resolve(source).await?)),
            other => Err(Problem::invalid_request(json::expected("an object", &other).at("body"))),
        }
    }

    pub(super) fn reply(&self, context: Named, offered: &[&'static str]) -> Result<Reply, Problem> {
        let media_type = negotiate(&self.headers, offered)?;
        let prefers_plain = self.headers.get("prefer").is_some_and(|preference| preference == "body=json");
        Ok(Reply {
            media_type,
            context,
            is_context_in_body: media_type == JSON_LD || media_type == GEO_JSON && !prefers_plain,
        })
    }

    /// The reply to a request without a body, in JSON or JSON-LD.
    pub(super) async fn plain_reply(&self) -> Result<Reply, Problem> {
        self.reply(self.linked_context().await?, DOCUMENT)
    }
}

impl Reply {
    /// The `@context` that each element of the answer must carry.
    pub(super) fn body_context(&self) -> Option<&Json> {
        self.is_context_in_body.then_some(&self.context.source)
    }

    /// Sends an object, or an array of them, adding the context to each.
    pub(super) fn send_json(&self, mut json: Json) -> Answer {
        if let Some(context) = self.body_context() {
            let elements = match &mut json {
                Json::Array(elements) => elements.as_mut_slice(),
                one => std::slice::from_mut(one),
            };
            for element in elements.iter_mut().filter_map(Json::as_object_mut) {
                element.insert("@context".to_owned(), context.clone());
            }
        }
        self.send(&json)
    }

    /// Sends a body that has taken care of [`Reply::body_context`] itself.
    pub(super) fn send(&self, body: &impl Serialize) -> Answer {
        self.send_with(|bytes| Ok(serde_json::to_writer(bytes, body)?))
    }

    /// The same for a body that writes itself.
    pub(super) fn send_with(&self, write: impl FnOnce(&mut Bounded) -> std::io::Result<()>) -> Answer {
        let mut bytes = Bounded::default();
        write(&mut bytes).map_err(Problem::too_many_results)?;
        let mut response: Response = ([(CONTENT_TYPE, self.media_type)], bytes.0).into_response();
        // A header can name one URL. Of a list, the first is the one that is not the core.
        let url = json::one_or_many(&self.context.source).iter().find_map(Json::as_str).unwrap_or(CORE_URL);
        let link = HeaderValue::try_from(link_to(url));
        if let (Ok(link), false) = (link, self.is_context_in_body) {
            response.headers_mut().append(LINK, link);
        }
        Ok(response)
    }
}

/// The value of a `Link` header that names a context.
pub(super) fn link_to(url: &str) -> String {
    format!(r#"<{url}>; rel="{CONTEXT_RELATION}"; type="{JSON_LD}""#)
}

/// Adds headers to an answer, beside any of the same name.
pub(super) fn with_headers(answer: Answer, headers: &HeaderMap) -> Answer {
    let mut response = answer?;
    for (name, value) in headers {
        response.headers_mut().append(name, value.clone());
    }
    Ok(response)
}
