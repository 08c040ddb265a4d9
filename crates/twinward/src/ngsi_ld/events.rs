//! The changes to the entities of a query, as Server-Sent Events.

use std::convert::Infallible;

use axum::extract::State;
use axum::http::HeaderValue;
use axum::http::header::ACCESS_CONTROL_ALLOW_ORIGIN;
use axum::middleware::{map_request, map_response};
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde_json::json;
use twinward_hub::{Error, News, Reader, Stream, StreamEnd};
use twinward_model::context::Context;
use twinward_model::{Entity, Iri};
use utoipa_axum::routes;

use super::exchange::Exchange;
use super::filter::{FILTER, filter};
use super::render::Renderer;
use super::shape::{Join, SHAPE, Shape};
use crate::http::{Answer, Bounded, Params, Problem, Router, Shared, Signed, key_from_query, parameters};

parameters!(
    Follow = FILTER,
    SHAPE,
    &[
        ("context", "The URL of a JSON-LD context, for clients that cannot send the Link header"),
        ("access_token", "An access key, for clients that cannot send the Authorization header")
    ]
);

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(follow_query))
        .route_layer(map_request(key_from_query))
        .route_layer(map_response(open_to_pages))
}

/// With a wildcard, a browser gives a page no answer that it got with cookies or a remembered password.
async fn open_to_pages(mut response: Response) -> Response {
    response.headers_mut().insert(ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
    response
}

/// Follow the changes to the entities of a query
#[utoipa::path(get, path = "/events", tag = "Subscriptions", params(Follow),
    responses((status = 200, description = "The events `ready`, `change`, `leave` and `end`", content_type = "text/event-stream", body = String)))]
async fn follow_query(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<Follow>,
    exchange: Exchange,
) -> Answer {
    let context = match params.parse("context", Iri::parse)? {
        Some(url) => exchange.resolve(json!(url)).await?.terms,
        None => exchange.linked_context().await?.terms,
    };
    let shape = Shape::parse(&params, &context)?;
    if matches!(shape.join, Join::Flat(_)) {
        return Err(Problem::bad_data("join: an event holds one entity, so it cannot be flat"));
    }
    let changes = app.hub.stream(&session, filter(&params, &context, Vec::new())?).await?;
    let events = stream::unfold(Some((changes, shape, context)), async |open| {
        let (mut changes, shape, context) = open?;
        Some(match next(&mut changes, &shape, &context).await {
            Ok(event) => (event, Some((changes, shape, context))),
            Err(problem) => (Event::default().event("end").data(json!(problem).to_string()), None),
        })
    });
    let (ready, mut stopping) =
        (stream::iter([Event::default().event("ready").data("{}")]), app.stopping.clone());
    let events = ready.chain(events).take_until(async move { _ = stopping.changed().await });
    Ok(Sse::new(events.map(Ok::<_, Infallible>)).keep_alive(KeepAlive::default()).into_response())
}

async fn next(changes: &mut Stream, shape: &Shape, context: &Context) -> Result<Event, Problem> {
    match changes.next().await {
        Ok((news, reader)) => event(news, &reader, shape, context),
        Err(StreamEnd::Failed(error)) => Err(error.into()),
        Err(overflow @ StreamEnd::Overflow) => Err(Error::Unavailable(overflow.to_string()).into()),
    }
}

fn event(news: News, reader: &Reader, shape: &Shape, context: &Context) -> Result<Event, Problem> {
    if news.is_deleted || news.has_left {
        return Ok(Event::default()
            .event("leave")
            .data(json!({"id": news.twin.id(), "deleted": news.is_deleted}).to_string()));
    }
    let (renderer, mut bytes) = (Renderer::new(shape, context, reader), Bounded::default());
    serde_json::to_writer(&mut bytes, &renderer.show(news.twin, None)).map_err(Problem::too_many_results)?;
    Ok(Event::default().event("change").data(String::from_utf8_lossy(&bytes.0)))
}
