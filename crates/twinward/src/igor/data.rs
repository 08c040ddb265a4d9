//! `/data` and `/evaluate`.
use axum::extract::{OriginalUri, State};
use axum::http::header::{ACCEPT, CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::http::{HeaderMap, Method};
use axum::response::{IntoResponse, Response};
use percent_encoding::percent_decode_str;
use serde_json::json;
use twinward_hub::{CapabilityFilter, Match, Paging, Session};
use twinward_model::json::Json;
use twinward_model::tree::{Address, Element, Request, XPath};
use twinward_model::{Invalid, quote};
use utoipa_axum::routes;

use super::files::INERT;
use super::site::refuse_forgery;
use crate::delegation::show_capability;
use crate::http::{Answer, App, Body, JSON, Problem, Router, Shared, Signed, heavy, negotiate};

const XML: &str = "application/xml";
const TEXT: &str = "text/plain";
const ACCESS_NAMESPACE: &str = "http://jackjansen.nl/igor/authentication";

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(read_root))
        .routes(routes!(read_elements, write_elements))
        .routes(routes!(evaluate))
}

/// The value of `.VARIANT`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Variant {
    One,
    Multi,
    Content,
    Reference,
}

/// Also tells whether capabilities are to be shown.
fn variant(query: &str) -> Result<(Variant, bool), Invalid> {
    let named =
        url::form_urlencoded::parse(query.as_bytes()).find(|(name, _)| name == ".VARIANT").map(|(_, it)| it);
    Ok(match named.as_deref().unwrap_or_default() {
        "" => (Variant::One, false),
        "raw" => (Variant::One, true),
        "multi" => (Variant::Multi, false),
        "multiraw" => (Variant::Multi, true),
        "content" => (Variant::Content, false),
        "ref" => (Variant::Reference, false),
        other => {
            return Err(Invalid::new(format!(
                "{} is not raw, multi, multiraw, content or ref",
                quote(other)
            ))
            .at(".VARIANT"));
        }
    })
}

/// Igor takes the first type of its own order that is admitted at all.
fn media_type(headers: &HeaderMap) -> Result<&'static str, Problem> {
    let admitted = [XML, JSON, TEXT]
        .into_iter()
        .find(|it| headers.contains_key(ACCEPT) && negotiate(headers, &[it]).is_ok());
    admitted.map_or_else(|| negotiate(headers, &[XML, JSON, TEXT]), Ok)
}

fn reply(media_type: &'static str, text: String) -> Response {
    let media_type = if media_type == TEXT { "text/plain; charset=utf-8" } else { media_type };
    ([(CONTENT_TYPE, media_type), (CONTENT_SECURITY_POLICY, INERT)], text + "\n").into_response()
}

fn show(media_type: &'static str, element: &Element) -> String {
    match media_type {
        XML => element.to_xml(),
        JSON => json!({element.name.as_str(): element.to_json()}).to_string(),
        _ => element.all_text(),
    }
}

fn show_all(media_type: &'static str, variant: Variant, mut matches: Vec<Match>) -> Result<String, Problem> {
    if variant == Variant::Reference {
        matches.iter_mut().for_each(|it| it.element = Element::leaf("ref", &it.reference));
    }
    Ok(match (variant, media_type, matches.as_slice()) {
        (Variant::Multi, JSON, _) => {
            let item =
                |it: &Match| json!({it.element.name.as_str(): it.element.to_json(), "ref": it.reference});
            Json::from_iter(matches.iter().map(item)).to_string()
        }
        (Variant::Multi, XML, _) => {
            let item =
                |it: Match| Element::holding("item", [Element::leaf("ref", &it.reference), it.element]);
            Element::holding("items", matches.into_iter().map(item)).to_xml()
        }
        (Variant::Multi, ..) => return Err(Problem::bad_data(".VARIANT: multi is given in JSON or XML")),
        (_, _, []) => return Err(Problem::not_found("no element is there")),
        (Variant::Content, JSON, [only]) => only.element.to_json().to_string(),
        (_, _, [only]) => show(media_type, &only.element),
        (_, TEXT, _) => Vec::from_iter(matches.iter().map(|it| it.element.all_text())).join("\n"),
        _ => return Err(Problem::bad_data("the path selects several elements; add .VARIANT=multi")),
    })
}

/// The capabilities that the caller may know of, where Igor keeps them. No write reaches them there.
fn capabilities(app: &App, session: &Session) -> Option<Element> {
    let known = app.hub.reader(session).ok()?.capabilities(&CapabilityFilter::Known, Paging::ALL).ok()?.items;
    let each = known.into_iter().map(|it| Element::from_json("capability", &show_capability(it)));
    Some(Element {
        attributes: vec![("xmlns".to_owned(), ACCESS_NAMESPACE.to_owned())],
        ..Element::holding("access", each)
    })
}

async fn serve(
    app: &App,
    session: &Session,
    (method, uri, headers): (Method, OriginalUri, HeaderMap),
    body: Body,
) -> Answer {
    let (query, media_type) = (uri.query().unwrap_or_default(), media_type(&headers)?);
    let text =
        str::from_utf8(&body.bytes).map_err(|_| Problem::invalid_request("the body is not UTF-8 text"))?;
    let request = heavy(|| {
        let address = Address::parse(uri.path().split_once("/data/").map_or("", |(_, rest)| rest))?;
        let method = if method == Method::HEAD { "GET" } else { method.as_str() };
        Request::parse(method, address, query, (&body.media_type, text.trim_start_matches('\u{feff}')))
    })?;
    match request {
        Request::Get(address) => heavy(|| {
            let ((variant, is_raw), mut matches) = (variant(query)?, app.hub.read_tree(session, &address)?);
            for root in matches.iter_mut().filter(|it| is_raw && it.reference == "/data") {
                root.element.children.extend(capabilities(app, session).map(Into::into));
            }
            Ok(reply(media_type, show_all(media_type, variant, matches)?))
        }),
        Request::Write(address, write) => {
            refuse_forgery(&method, &headers, &body.media_type)?;
            Ok(match app.hub.write_tree(session, address, write).await? {
                Some(reference) => reply(media_type, show(media_type, &Element::leaf("ref", &reference))),
                None => ().into_response(),
            })
        }
    }
}

/// Read the whole tree, as far as the caller may
#[utoipa::path(get, path = "/data", tag = "Igor", responses((status = 200, description = "XML, JSON or text")))]
async fn read_root(
    Signed(session): Signed,
    State(app): Shared,
    request: (Method, OriginalUri, HeaderMap),
    body: Body,
) -> Answer {
    serve(&app, &session, request, body).await
}

/// Read the elements that an XPath selects; `.VARIANT` chooses the form, and `.METHOD` makes it a write
#[utoipa::path(get, path = "/data/{*xpath}", tag = "Igor", params(("xpath" = String, Path)),
    responses((status = 200, description = "XML, JSON or text")))]
async fn read_elements(
    Signed(session): Signed,
    State(app): Shared,
    request: (Method, OriginalUri, HeaderMap),
    body: Body,
) -> Answer {
    serve(&app, &session, request, body).await
}

/// Replace or create an element (PUT), add one beside its namesakes (POST), or remove all that are selected (DELETE)
#[utoipa::path(method(put, post, delete), path = "/data/{*xpath}", tag = "Igor", params(("xpath" = String, Path)),
    request_body(content((Object = "application/json"), (String = "application/xml"), (String = "text/plain"))),
    responses((status = 200, description = "The path of the element, or for DELETE nothing")))]
async fn write_elements(
    Signed(session): Signed,
    State(app): Shared,
    request: (Method, OriginalUri, HeaderMap),
    body: Body,
) -> Answer {
    serve(&app, &session, request, body).await
}

/// Evaluate any XPath on what the caller may read
#[utoipa::path(get, path = "/evaluate/{*xpath}", tag = "Igor", params(("xpath" = String, Path)),
    responses((status = 200, description = "Its string value", body = String, content_type = "text/plain")))]
async fn evaluate(Signed(session): Signed, State(app): Shared, uri: OriginalUri) -> Answer {
    let text =
        percent_decode_str(uri.path().split_once("/evaluate/").map_or("", |(_, rest)| rest)).decode_utf8();
    let text = text.map_err(|_| Problem::invalid_request("the path is not UTF-8"))?;
    Ok(reply(TEXT, heavy(|| app.hub.evaluate(&session, &XPath::parse(&text)?))?))
}
