use axum::http::header::LINK;
use axum::http::{HeaderMap, HeaderName, HeaderValue};
use twinward_hub::{Page, Paging};

use super::{Parameter, Problem, Values};

const DEFAULT_LIMIT: usize = 30;
pub(crate) const MAX_LIMIT: usize = 1000;

pub(crate) const PAGING: &[Parameter] = &[
    ("limit", "Items on the page: 30 by default, 1000 at most, and 0 only with `count`"),
    ("offset", "Items to skip"),
    ("count", "`true` puts the total in the header `NGSILD-Results-Count`"),
];

pub(crate) fn paging(params: &Values) -> Result<Paging, Problem> {
    // Some clients ask for the count as NGSIv2 does.
    let is_option = params.get("options").is_some_and(|words| words.split(',').any(|word| word == "count"));
    let (limit, count) =
        (params.number("limit")?.unwrap_or(DEFAULT_LIMIT), params.flag("count")? || is_option);
    if limit > MAX_LIMIT {
        return Err(Problem::too_many_results(format!("limit: a page holds at most {MAX_LIMIT} items")));
    }
    if limit == 0 && !count {
        return Err(Problem::bad_data("limit: 0 is allowed only with count=true"));
    }
    Ok(Paging { offset: params.number("offset")?.unwrap_or(0), limit, count })
}

/// The count, and the links to the neighbouring pages.
pub(crate) fn page_headers<T>(
    params: &Values,
    paging: Paging,
    page: &Page<T>,
    media_type: &str,
) -> HeaderMap {
    let mut headers = HeaderMap::new();
    headers.extend(page.total.map(|total| (HeaderName::from_static("ngsild-results-count"), total.into())));
    let Paging { offset, limit, .. } = paging;
    let previous = (offset > 0).then(|| ("prev", offset.saturating_sub(limit)));
    let next = page.has_more.then(|| ("next", offset.saturating_add(limit)));
    for (relation, offset) in previous.into_iter().chain(next).filter(|_| limit > 0) {
        let target = params.link(&[("limit", limit), ("offset", offset)]);
        if let Ok(link) = HeaderValue::try_from(format!(r#"<{target}>;rel="{relation}";type="{media_type}""#))
        {
            headers.append(LINK, link);
        }
    }
    headers
}
