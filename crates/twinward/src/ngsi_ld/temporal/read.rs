//! Reading the history of one entity, or of those that a query finds.

use axum::extract::{Path, State};
use axum::http::header::CONTENT_RANGE;
use axum::http::{HeaderValue, StatusCode};
use twinward_hub::{Cut, History, Query, Reader};
use twinward_model::DateTime;
use twinward_model::json::Json;
use twinward_model::query::{EntitySelector, Filter};

use super::ask::{Ask, TEMPORAL};
use crate::http::{
    Answer, Body, PAGING, Params, Problem, Shared, Signed, Values, decode, heavy, page_headers, paging,
    parameters,
};
use crate::ngsi_ld::exchange::{DOCUMENT, Exchange, Reply, with_headers};
use crate::ngsi_ld::filter::{FILTER, ORDER, filter, order};
use crate::ngsi_ld::path_id;
use crate::ngsi_ld::query::LOCAL;
use crate::ngsi_ld::query_body::QueryBody;
use crate::ngsi_ld::render::{Past, Renderer};

parameters!(pub(super) Retrieve = LOCAL, TEMPORAL, &[("attrs", "The only attributes to show")]);
parameters!(pub(super) ByGet = FILTER, ORDER, TEMPORAL, PAGING);
parameters!(pub(super) ByPost = LOCAL, ORDER, TEMPORAL, PAGING);

/// Retrieve the history of an entity, live or deleted
#[utoipa::path(get, path = "/temporal/entities/{id}", tag = "History", params(("id" = String, Path), Retrieve),
    responses((status = 200, description = "The history", body = Object), (status = 206, description = "The part of it that `Content-Range` names", body = Object)))]
pub(super) async fn retrieve_history(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    params: Params<Retrieve>,
    exchange: Exchange,
) -> Answer {
    let (id, reply) = (path_id(&id)?, exchange.plain_reply().await?);
    let (ask, reader) = (Ask::parse(&params, &reply.context.terms)?, app.hub.reader(&session)?);
    heavy(|| {
        let (history, cut) = reader.history(&id.clone().into(), &ask.recall)?;
        let renderer = Renderer::new(&ask.shape, &reply.context.terms, &reader);
        let past = show(&ask, &renderer, &history, &reply)?;
        if past.is_empty() {
            return Err(Problem::not_found(format!("the entity {id} has none of the members asked for")));
        }
        marked(reply.send(&past), &ask, cut)
    })
}

/// Query the histories of entities
#[utoipa::path(get, path = "/temporal/entities", tag = "History", params(ByGet),
    responses((status = 200, description = "One page of histories", body = [Object]), (status = 206, description = "The part of them that `Content-Range` names", body = [Object])))]
pub(super) async fn query_histories(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<ByGet>,
    exchange: Exchange,
) -> Answer {
    let reply = exchange.plain_reply().await?;
    heavy(|| answer(&app.hub.reader(&session)?, &params, &params, Vec::new(), &reply))
}

/// Query the histories of entities, with the query in the body
#[utoipa::path(post, path = "/temporal/entityOperations/query", tag = "History", params(ByPost), request_body = QueryBody,
    responses((status = 200, description = "One page of histories", body = [Object]), (status = 206, description = "The part of them that `Content-Range` names", body = [Object])))]
pub(super) async fn query_histories_by_post(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<ByPost>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let (object, context) = exchange.object(&body, DOCUMENT).await?;
    let reply = exchange.reply(context, DOCUMENT)?;
    heavy(|| {
        let query: QueryBody = decode(Json::Object(object))?;
        let (selectors, all) = (query.selectors(&reply.context.terms)?, query.beside(params.clone())?);
        if all.get("join").is_some() {
            return Err(Problem::bad_data("join: history has no linked entities"));
        }
        answer(&app.hub.reader(&session)?, &params, &all, selectors, &reply)
    })
}

/// `in_url` are the parameters that page links repeat; `params` holds those of the body too.
fn answer(
    reader: &Reader,
    in_url: &Values,
    params: &Values,
    selectors: Vec<EntitySelector>,
    reply: &Reply,
) -> Answer {
    let context = &*reply.context.terms;
    let ask = Ask::parse(params, context)?;
    // The recall tests `attrs`, and far more cheaply.
    let filter = Filter { attributes: Vec::new(), ..filter(params, context, selectors)? };
    if params.get("timerel").is_none() {
        return Err(Problem::bad_data("timerel: a query of history needs a window"));
    }
    if filter.condition.as_ref().is_some_and(|condition| condition.follows_links()) {
        return Err(Problem::bad_data("q: history has no linked entities"));
    }
    let query = Query { filter, order: order(params, context)?, paging: paging(params)? };

    let (page, cut) = reader.histories(&query, &ask.recall)?;
    let renderer = Renderer::new(&ask.shape, context, reader);
    let shown: Vec<_> =
        page.items.iter().map(|history| show(&ask, &renderer, history, reply)).collect::<Result<_, _>>()?;
    marked(
        with_headers(reply.send(&shown), &page_headers(in_url, query.paging, &page, reply.media_type)),
        &ask,
        cut,
    )
}

fn show<'a>(
    ask: &'a Ask,
    renderer: &'a Renderer<'a>,
    history: &'a History,
    reply: &'a Reply,
) -> Result<Past<'a>, Problem> {
    let methods = ask.recall.aggregation.iter().flat_map(|aggregation| &aggregation.methods);
    for track in &history.tracks {
        let mut results =
            track.summaries.iter().flat_map(|summary| summary.results.iter().zip(methods.clone()));
        if let Some((_, method)) = results.find(|(result, _)| result.is_none()) {
            let name = reply.context.terms.compact(track.series.name.as_str());
            return Err(Problem::invalid_request(format!(
                "aggrMethods: {} does not suit the values of {name}; choose attributes with attrs",
                method.name()
            )));
        }
    }
    Ok(Past {
        entity: renderer.show(history.view.clone(), reply.body_context()),
        history,
        recall: &ask.recall,
        form: ask.form,
    })
}

/// Says so if the answer was truncated.
fn marked(answer: Answer, ask: &Ask, cut: Option<Cut>) -> Answer {
    let mut response = answer?;
    if let Some(Cut { start, end }) = cut {
        let size = ask.recall.last.map_or("*".to_owned(), |count| count.to_string());
        let range = format!("date-time {}-{}/{size}", DateTime::shortest(start), DateTime::shortest(end));
        *response.status_mut() = StatusCode::PARTIAL_CONTENT;
        response
            .headers_mut()
            .insert(CONTENT_RANGE, HeaderValue::try_from(range).map_err(Problem::internal)?);
    }
    Ok(response)
}
