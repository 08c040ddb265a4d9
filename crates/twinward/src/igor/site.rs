//! Keeps other sites from changing state through a browser, which sends a remembered password with any request.
use axum::http::header::{AUTHORIZATION, COOKIE, HOST, ORIGIN, REFERER};
use axum::http::{HeaderMap, Method, StatusCode};

use crate::http::Problem;

/// Refuses a request that changes state, if a page of another site could have caused it.
pub(super) fn refuse_forgery(method: &Method, headers: &HeaderMap, media_type: &str) -> Result<(), Problem> {
    let header = |name| headers.get(name).and_then(|value| value.to_str().ok());
    let is_foreign = match headers.get("sec-fetch-site") {
        Some(site) => site != "same-origin" && site != "none",
        None => [ORIGIN, REFERER]
            .into_iter()
            .filter(|name| headers.contains_key(name))
            .any(|name| header(name).and_then(|url| url.split('/').nth(2)) != header(HOST)),
    };
    // Before any other request a browser asks the server, and `--cors-origins` answers.
    let is_unasked = method == Method::GET
        || method == Method::POST && !["application/json", "application/xml"].contains(&media_type);
    let reason = match *method {
        Method::HEAD => "HEAD changes nothing",
        _ if is_foreign && is_unasked => "a page of another site may not change state this way",
        _ if headers.contains_key(COOKIE) && !headers.contains_key(AUTHORIZATION) => {
            "a cookie does not authorize a change"
        }
        _ => return Ok(()),
    };
    Err(Problem::new(StatusCode::FORBIDDEN, "AccessDenied", reason))
}
