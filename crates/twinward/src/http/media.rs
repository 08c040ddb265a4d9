//! Content negotiation.

use axum::http::header::ACCEPT;
use axum::http::{HeaderMap, StatusCode};

use super::Problem;

pub(crate) const JSON: &str = "application/json";

/// The items of a list such as `fr, en;q=0.5` with their weights, the most wanted first.
pub(crate) fn ranked(list: &str) -> Vec<(&str, f32)> {
    let weighted = list.split(',').filter_map(|item| {
        let mut parts = item.split(';').map(str::trim);
        let name = parts.next().filter(|name| !name.is_empty())?;
        Some((name, parts.find_map(|part| part.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0)))
    });
    let mut items: Vec<(&str, f32)> = weighted.collect();
    items.sort_by(|(_, first), (_, second)| second.total_cmp(first));
    items
}

/// The media type among `offered` that the request prefers. At equal weight, one that it names beats one
/// that a wildcard covers, and then the earlier offer wins.
pub(crate) fn negotiate(headers: &HeaderMap, offered: &[&'static str]) -> Result<&'static str, Problem> {
    if let (false, Some(first)) = (headers.get_all(ACCEPT).iter().any(|it| it != "*/*"), offered.first()) {
        return Ok(first);
    }
    let accept =
        headers.get_all(ACCEPT).iter().filter_map(|value| value.to_str().ok()).collect::<Vec<_>>().join(",");
    let wanted = ranked(if accept.trim().is_empty() { "*/*" } else { &accept });
    let score = |offer: &str| {
        let family = format!("{}/*", offer.split('/').next().unwrap_or_default());
        let ranges = ["*/*", &family, offer].into_iter().enumerate().rev();
        let mut matches = ranges.filter_map(|(precision, range)| {
            wanted
                .iter()
                .find(|(name, _)| name.eq_ignore_ascii_case(range))
                .map(|(_, weight)| (*weight, precision))
        });
        matches.next().filter(|(weight, _)| *weight > 0.0)
    };
    let scored = offered.iter().rev().filter_map(|offer| Some((*offer, score(offer)?)));
    let best =
        scored.max_by(|(_, first), (_, second)| first.0.total_cmp(&second.0).then(first.1.cmp(&second.1)));
    best.map(|(offer, _)| offer).ok_or_else(|| {
        let detail = format!("Accept: this route answers in {}", offered.join(" or "));
        Problem::new(StatusCode::NOT_ACCEPTABLE, "NotAcceptable", detail)
    })
}
