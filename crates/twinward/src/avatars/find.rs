//! Finding, counting and deleting avatars by query.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::header::LINK;
use axum::http::{HeaderMap, HeaderValue};
use axum::response::IntoResponse;
use serde::Serialize;
use serde_json::json;
use twinward_hub::{Located, Page, Paging, Reader, Session};
use twinward_model::query::Find;
use twinward_model::{Invalid, TenantName, json};
use utoipa_axum::routes;

use super::send;
use super::show::Avatar;
use crate::http::{
    Answer, App, Body, JSON, MAX_LIMIT, NoParameters, Parameter, Params, Problem, Router, Shared, Signed,
    Values, heavy, negotiate, origin, parameters,
};

const DEFAULT_SIZE: usize = 100;
const PAGING: &[Parameter] =
    &[("size", "Avatars on the page: 100 by default, 1000 at most"), ("index", "Avatars to skip")];

const SHARED: &[Parameter] =
    &[("shared", "`true` adds what other tenants share with the caller, and names each `_tenant`")];

parameters!(Count = PAGING, SHARED);
parameters!(ByPost = PAGING, SHARED);
parameters!(ByGet = PAGING, SHARED, &[("q", "The query, as JSON")]);

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(find_avatars, find_avatars_by_get))
        .routes(routes!(count_avatars))
        .routes(routes!(delete_found_avatars))
}

#[derive(Serialize)]
struct Found<'a> {
    items: Vec<Item<'a>>,
    size: usize,
    total_items: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<&'a str>,
}

#[derive(Serialize)]
struct Item<'a> {
    #[serde(rename = "_tenant", skip_serializing_if = "Option::is_none")]
    tenant: Option<&'a TenantName>,
    #[serde(flatten)]
    avatar: Avatar<'a>,
}

async fn reader(app: &App, session: &Session, params: &Values) -> Result<Reader, Problem> {
    Ok(if params.flag("shared")? {
        app.hub.reader_with_hosts(session).await
    } else {
        app.hub.reader(session)
    }?)
}

fn search(
    reader: &Arc<Reader>,
    find: &Find,
    paging: Paging,
    with_shared: bool,
) -> Result<Page<Located>, Problem> {
    if with_shared {
        return Ok(reader.find_with_shared(find, paging)?);
    }
    Ok(reader.find(find, paging)?.map(|view| (Arc::clone(reader), view)))
}

fn parse(body: &Body) -> Result<Find, Problem> {
    let query = body.json(&[JSON])?;
    Ok(heavy(|| Find::parse(&query))?)
}

fn answer(reader: Reader, find: &Find, params: &Values, headers: &HeaderMap) -> Answer {
    let paging = Paging {
        offset: params.number("index")?.unwrap_or(0),
        limit: params.number("size")?.unwrap_or(DEFAULT_SIZE),
        count: true,
    };
    if !(1..=MAX_LIMIT).contains(&paging.limit) {
        return Err(Problem::bad_data(format!("size: must be from 1 to {MAX_LIMIT}")));
    }
    let (reader, with_shared) = (Arc::new(reader), params.flag("shared")?);
    if with_shared {
        // In one graph, two tenants' twins of one IRI would be one.
        negotiate(headers, &[JSON])?;
    }
    let page = search(&reader, find, paging, with_shared)?;
    let next_index = paging.offset.saturating_add(paging.limit);
    // Thing'in's clients send their next request to this as it is, so it must be absolute.
    let next = page
        .has_more
        .then(|| origin(headers) + &params.link(&[("size", paging.limit), ("index", next_index)]));
    let items = page.items.iter().map(|(reader, view)| Item {
        tenant: with_shared.then(|| reader.tenant_name()),
        avatar: Avatar { view, reader },
    });
    let views: Vec<_> = page.items.iter().map(|(_, view)| view.clone()).collect();
    let no_preference = HeaderMap::new();
    let mut response = send(if with_shared { &no_preference } else { headers }, &reader, &views, || Found {
        items: items.collect(),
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
    let reader = reader(&app, &session, &params).await?;
    heavy(|| answer(reader, &find, &params, &headers))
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
    let reader = reader(&app, &session, &params).await?;
    heavy(|| {
        let find = params.parse("q", parse)?.ok_or_else(|| Problem::bad_data("q: is missing"))?;
        answer(reader, &find, &params, &headers)
    })
}

/// Count the avatars that a query finds
#[utoipa::path(post, path = "/avatars/count", tag = "Avatars", params(Count), request_body = Object, responses((status = 200, description = "`total_items`", body = Object)))]
async fn count_avatars(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<Count>,
    body: Body,
) -> Answer {
    let (find, reader) = (parse(&body)?, Arc::new(reader(&app, &session, &params).await?));
    let page = heavy(|| {
        search(&reader, &find, Paging { offset: 0, limit: 0, count: true }, params.flag("shared")?)
    })?;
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
