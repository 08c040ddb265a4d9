//! Reading entities: one by id, or many by a query sent with GET or POST.

use axum::extract::{Path, State};
use twinward_hub::{Page, Paging, Query, Reader};
use twinward_model::context::Context;
use twinward_model::json::Json;
use twinward_model::query::{EntitySelector, TypeSelection};
use twinward_model::{Entity, Iri};
use twinward_policy::View;

use super::exchange::{DOCUMENT, Exchange, GEO_JSON, JSON_LD, Reply, with_headers};
use super::filter::{FILTER, ORDER, filter, order};
use super::path_id;
use super::query_body::QueryBody;
use super::render::{Feature, FeatureCollection, Renderer, write_page};
use super::shape::{Join, SHAPE, Shape};
use crate::http::{
    Answer, Body, JSON, PAGING, Parameter, Params, Problem, Shared, Signed, Values, decode, heavy,
    page_headers, paging, parameters,
};

pub(super) const REPRESENTATIONS: &[&str] = &[JSON, JSON_LD, GEO_JSON];

pub(super) const LOCAL: &[Parameter] = &[("local", "Accepted; every operation is local")];
pub(super) const ONE_ENTITY: &[Parameter] =
    &[("type", "Types that the entity must have, or it is not found")];

parameters!(pub(super) Retrieve = ONE_ENTITY, LOCAL, SHAPE, &[("attrs", "The only attributes to show")]);
parameters!(pub(super) ByGet = FILTER, ORDER, SHAPE, PAGING);
parameters!(pub(super) ByPost = LOCAL, ORDER, SHAPE, PAGING);

/// Retrieve an entity
#[utoipa::path(get, path = "/entities/{id}", tag = "Entities", params(("id" = String, Path), Retrieve),
    responses((status = 200, description = "The entity", body = Object)))]
pub(super) async fn retrieve_entity(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    params: Params<Retrieve>,
    exchange: Exchange,
) -> Answer {
    let id = path_id(&id)?;
    let reply = exchange.reply(exchange.linked_context().await?, REPRESENTATIONS)?;
    let context = &*reply.context.terms;
    let shape = Shape::parse(&params, context)?;
    let reader = app.hub.reader(&session)?;
    let view = of_wanted_type(&reader, &id, &params, context)?;

    let renderer = Renderer::new(&shape, context, &reader);
    let entity = renderer.show(view.clone(), reply.body_context());
    if entity.is_empty() || params.get("attrs").is_some() && !entity.has_attributes() {
        return Err(Problem::not_found(format!("the entity {id} has none of the members asked for")));
    }
    let send = || match shape.join {
        Join::Flat(_) => send_all(&reply, &renderer, vec![view]),
        _ if reply.media_type == GEO_JSON => reply.send(&Feature(&entity, reply.body_context())),
        _ => reply.send(&entity),
    };
    if shape.join == Join::None { send() } else { heavy(send) }
}

/// The entity, provided that it passes the `type` parameter.
pub(super) fn of_wanted_type(
    reader: &Reader,
    id: &Iri,
    params: &Values,
    context: &Context,
) -> Result<View, Problem> {
    let wanted = params.parse("type", |text| TypeSelection::parse(text, context))?;
    let view = reader.twin(&id.clone().into())?;
    if wanted.is_some_and(|wanted| !wanted.matches(view.types())) {
        return Err(Problem::not_found(format!("the entity {id} is not of that type")));
    }
    Ok(view)
}

/// Query entities
#[utoipa::path(get, path = "/entities", tag = "Entities", params(ByGet),
    responses((status = 200, description = "One page of the entities that the caller may find", body = [Object])))]
pub(super) async fn query_entities(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<ByGet>,
    exchange: Exchange,
) -> Answer {
    let reply = exchange.reply(exchange.linked_context().await?, REPRESENTATIONS)?;
    heavy(|| answer(&app.hub.reader(&session)?, &params, &params, Vec::new(), &reply))
}

/// Query entities, with the query in the body
#[utoipa::path(post, path = "/entityOperations/query", tag = "Entities", params(ByPost), request_body = QueryBody,
    responses((status = 200, description = "One page of the entities that the caller may find", body = [Object])))]
pub(super) async fn query_entities_by_post(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<ByPost>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let (object, context) = exchange.object(&body, DOCUMENT).await?;
    let reply = exchange.reply(context, REPRESENTATIONS)?;
    heavy(|| {
        let query: QueryBody = decode(Json::Object(object))?;
        if query.is_temporal() {
            return Err(Problem::bad_data(
                "temporalQ and aggrParams belong at /temporal/entityOperations/query",
            ));
        }
        let selectors = query.selectors(&reply.context.terms)?;
        answer(&app.hub.reader(&session)?, &params, &query.beside(params.clone())?, selectors, &reply)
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
    let shape = Shape::parse(params, context)?;
    let query = Query {
        filter: filter(params, context, selectors)?,
        order: order(params, context)?,
        paging: paging(params)?,
    };
    send_page(reply, (&shape, reader), (in_url, query.paging), reader.query(&query)?)
}

pub(super) fn send_page(
    reply: &Reply,
    (shape, reader): (&Shape, &Reader),
    (in_url, paging): (&Values, Paging),
    page: Page<View>,
) -> Answer {
    let headers = page_headers(in_url, paging, &page, reply.media_type);
    with_headers(send_all(reply, &Renderer::new(shape, &reply.context.terms, reader), page.items), &headers)
}

fn send_all<'a>(reply: &'a Reply, renderer: &'a Renderer<'a>, views: Vec<View>) -> Answer {
    let mut entities = renderer.show_all(views, reply.body_context())?;
    if reply.media_type == GEO_JSON {
        return reply.send(&FeatureCollection::new(&entities, reply.body_context()));
    }
    entities.retain(|entity| !entity.is_empty());
    if renderer.is_plain() {
        reply.send_with(|out| write_page(&entities, out))
    } else {
        reply.send(&entities)
    }
}
