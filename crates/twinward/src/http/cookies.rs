//! Cookies, which only sign-in and the console use. No API takes one.

use axum::http::HeaderMap;
use axum::http::header::COOKIE;

/// A browser lets no other host, and no page without TLS, set a cookie whose name starts so.
pub(crate) const SECURE_PREFIX: &str = "__Host-";

/// `Lax`, because the browser comes back from another site.
pub(crate) fn cookie(name: &str, value: &str, seconds: i64) -> String {
    let secure = if name.starts_with(SECURE_PREFIX) { "; Secure" } else { "" };
    format!("{name}={value}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}")
}

pub(crate) fn cookie_value(headers: &HeaderMap, name: &str) -> Option<String> {
    let pairs = headers
        .get_all(COOKIE)
        .iter()
        .filter_map(|line| str::from_utf8(line.as_bytes()).ok())
        .flat_map(|line| line.split(';'));
    pairs
        .filter_map(|pair| pair.trim().split_once('='))
        .find(|(key, _)| *key == name)
        .map(|(_, value)| value.to_owned())
}
