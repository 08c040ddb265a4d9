//! Finding, counting and deleting avatars by query.

use axum::Json;
use axum::extract::State;
use axum::http::header::LINK;
use axum::http::{HeaderMap, HeaderValue};
use axum::response::IntoResponse;
use serde::Serialize;
use serde_json::json;
use twinward_hub::{Paging, Reader};
use twinward_model::query::Find;
use twinward_model::{Invalid, json};
use utoipa_axum::routes;

use super::send;
use super::show::Avatar;
use crate::http::{
    Answer, Body, JSON, MAX_LIMIT, NoParameters, Parameter, Params, Problem, Router, Shared, Signed, Values,
    heavy, origin, parameters,
};

const DEFAULT_SIZE: usize = 100;
const PAGING: &[Parameter] =
    &[("size", "Avatars on the page: 100 by default, 1000 at most"), ("index", "Avatars to skip")];

parameters!(ByPost = PAGING);
parameters!(ByGet = PAGING, &[("q", "The query, as JSON")]);

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(find_avatars, find_avatars_by_get))
        .routes(routes!(count_avatars))
        .routes(routes!(delete_found_avatars))
}

#[derive(Serialize)]
struct Found<'a> {
    items: Vec<Avatar<'a>>,
    size: usize,
    total_items: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<&'a str>,
}

fn parse(body: &Body) -> Result<Find, Problem> {
    let query = body.json(&[JSON])?;
    Ok(heavy(|| Find::parse(&query))?)
}

fn answer(reader: &Reader, find: &Find, params: &Values, headers: &HeaderMap) -> Answer {
    let paging = Paging {
        offset: params.number("index")?.unwrap_or(0),
        limit: params.number("size")?.unwrap_or(DEFAULT_SIZE),
        count: true,
    };
    if !(1..=MAX_LIMIT).contains(&paging.limit) {
        return Err(Problem::bad_data(format!("size: must be from 1 to {MAX_LIMIT}")));
    }
    let page = reader.find(find, paging)?;
    let next_index = paging.offset.saturating_add(paging.limit);
    // Thing'in's clients send their next request to this as it is, so it must be absolute.
    let next = page
        .has_more
        .then(|| origin(headers) + &params.link(&[("size", paging.limit), ("index", next_index)]));
    let items = || page.items.iter().map(|view| Avatar { view, reader }).collect();
    let mut response = send(headers, reader, &page.items, || Found {
        items: items(),
        size: page.items.len(),
        total_items: page.total,
        next: next.as_deref(),
    })?;
    // Turtle has no place for it in the body.
    let link = next.and_then(|url| HeaderValue::try_from(format!(r#"<{url}>;rel="next""#)).ok());
    response.headers_mut().extend(link.map(|link| (LINK, link)));
    Ok(response)
}

/// Find avatars
#[utoipa::path(post, path = "/avatars/find", tag = "Avatars", params(ByPost), request_body = Object,
    responses((status = 200, description = "`items`, `size`, `total_items` and `next`", content((Object = "application/json"), (String = "text/turtle")))))]
async fn find_avatars(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<ByPost>,
    headers: HeaderMap,
    body: Body,
) -> Answer {
    let find = parse(&body)?;
    heavy(|| answer(&app.hub.reader(&session)?, &find, &params, &headers))
}

/// Find avatars, with the query in the URL
#[utoipa::path(get, path = "/avatars/find", tag = "Avatars", params(ByGet),
    responses((status = 200, description = "`items`, `size`, `total_items` and `next`", content((Object = "application/json"), (String = "text/turtle")))))]
async fn find_avatars_by_get(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<ByGet>,
    headers: HeaderMap,
) -> Answer {
    let parse = |text: &str| {
        Find::parse(
            &json::parse(text.as_bytes()).map_err(|error| Invalid::new(format!("is not JSON: {error}")))?,
        )
    };
    heavy(|| {
        let find = params.parse("q", parse)?.ok_or_else(|| Problem::bad_data("q: is missing"))?;
        answer(&app.hub.reader(&session)?, &find, &params, &headers)
    })
}

/// Count the avatars that a query finds
#[utoipa::path(post, path = "/avatars/count", tag = "Avatars", request_body = Object, responses((status = 200, description = "`total_items`", body = Object)))]
async fn count_avatars(Signed(session): Signed, State(app): Shared, body: Body) -> Answer {
    let (find, reader) = (parse(&body)?, app.hub.reader(&session)?);
    let page = heavy(|| reader.find(&find, Paging { offset: 0, limit: 0, count: true }))?;
    Ok(Json(json!({"total_items": page.total})).into_response())
}

/// Delete the avatars that a query finds and that the caller may delete
#[utoipa::path(post, path = "/avatars/delete", tag = "Avatars", request_body = Object, responses((status = 200, description = "`total_items`", body = Object)))]
async fn delete_found_avatars(
    Signed(session): Signed,
    State(app): Shared,
    _: Params<NoParameters>,
    body: Body,
) -> Answer {
    let query = body.json(&[JSON])?;
    let deleted = app.hub.purge_found(&session, heavy(|| Find::parse_for_writing(&query))?).await?;
    Ok(Json(json!({"total_items": deleted})).into_response())
}
