//! Running a stored query by hand.

use axum::extract::{Path, State};
use twinward_hub::{Page, Query};
use twinward_model::{Entity, TwinRef};
use utoipa_axum::routes;

use super::exchange::Exchange;
use super::query::{REPRESENTATIONS, send_page};
use super::shape::{SHAPE, Shape};
use crate::http::{Answer, PAGING, Params, Router, Shared, Signed, heavy, paging, parameters};
use crate::management::parse_uuid;

parameters!(
    Observe = SHAPE,
    PAGING,
    &[("observation", "The id of the observation that fills its placeholders")]
);

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(run_observer))
}

/// Query entities, as the caller, with an observer of a subscribed service or of the caller's own activity
#[utoipa::path(get, path = "/services/{uuid}/observers/{name}", tag = "Services", params(("uuid" = String, Path), ("name" = String, Path), Observe),
    responses((status = 200, description = "One page of the entities that the caller may find", body = [Object])))]
async fn run_observer(
    Signed(session): Signed,
    State(app): Shared,
    Path((uuid, name)): Path<(String, String)>,
    params: Params<Observe>,
    exchange: Exchange,
) -> Answer {
    let reply = exchange.reply(exchange.linked_context().await?, REPRESENTATIONS)?;
    let (shape, paging) = (Shape::parse(&params, &reply.context.terms)?, paging(&params)?);
    heavy(|| {
        let reader = app.hub.user_reader(&session)?;
        let observer = reader.observer(parse_uuid(&uuid)?, &name)?;
        let observation =
            params.parse("observation", TwinRef::parse)?.map(|name| reader.twin(&name)).transpose()?;
        let page = match observer.filter(observation.as_ref().map(|view| view as &dyn Entity))? {
            Some(filter) => reader.query(&Query { filter, order: None, paging })?,
            None => Page { items: Vec::new(), has_more: false, total: paging.count.then_some(0) },
        };
        send_page(&reply, (&shape, &reader), (&params, paging), page)
    })
}
