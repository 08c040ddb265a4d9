//! Which other sites' pages may call the server.

use std::time::Duration;

use axum::http::header::{CONTENT_RANGE, LINK, LOCATION, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderName, HeaderValue};
use tower_http::cors::{AllowHeaders, AllowMethods, AllowOrigin, CorsLayer};

use super::credential::TENANT_HEADER;

/// Reads `*`, or an origin as a browser sends it.
pub(crate) fn parse_origin(text: &str) -> Result<HeaderValue, &'static str> {
    const FAULT: &str = "give *, or a scheme and a host with no path, such as https://app.example.org";
    let origin = match url::Url::parse(text.trim()) {
        _ if text.trim() == "*" => "*".to_owned(),
        Ok(url) if url.origin().is_tuple() && url.path() == "/" && !text.contains('*') => {
            url.origin().ascii_serialization()
        }
        _ => return Err(FAULT),
    };
    origin.try_into().map_err(|_| FAULT)
}

/// A page must send its credential itself. The browser's own, a cookie or a remembered password, is never allowed.
pub(super) fn layer(origins: &[HeaderValue]) -> CorsLayer {
    let is_open = origins.iter().any(|origin| origin == "*");
    let count = HeaderName::from_static("ngsild-results-count");
    CorsLayer::new()
        .allow_origin(if is_open { AllowOrigin::any() } else { AllowOrigin::list(origins.iter().cloned()) })
        .allow_methods(AllowMethods::mirror_request())
        .allow_headers(AllowHeaders::mirror_request())
        .expose_headers([LINK, LOCATION, RETRY_AFTER, WWW_AUTHENTICATE, CONTENT_RANGE, TENANT_HEADER, count])
        .max_age(Duration::from_secs(600))
}
