//! Reading entities: one by id, or many by a query sent with GET or POST.

use axum::extract::{Path, State};
use serde::Deserialize;
use twinward_hub::{Query, Reader};
use twinward_model::context::Context;
use twinward_model::json::{self, Json};
use twinward_model::query::{EntitySelector, Pattern, TypeSelection};
use twinward_model::{Entity, Invalid, Iri, limits};
use twinward_policy::View;
use utoipa::ToSchema;

use super::exchange::{DOCUMENT, Exchange, GEO_JSON, JSON_LD, Reply, with_headers};
use super::filter::{FILTER, ORDER, filter, order};
use super::path_id;
use super::render::{Feature, FeatureCollection, Renderer};
use super::shape::{Join, SHAPE, Shape};
use crate::http::{
    Answer, Body, JSON, PAGING, Parameter, Params, Problem, Shared, Signed, Values, decode, heavy,
    page_headers, paging, parameters,
};

const REPRESENTATIONS: &[&str] = &[JSON, JSON_LD, GEO_JSON];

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
        let selectors = query.selectors(&reply.context.terms).map_err(|fault| fault.at("entities"))?;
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
    let page = reader.query(&query)?;
    let headers = page_headers(in_url, query.paging, &page, reply.media_type);
    with_headers(send_all(reply, &Renderer::new(&shape, context, reader), page.items), &headers)
}

fn send_all<'a>(reply: &'a Reply, renderer: &'a Renderer<'a>, views: Vec<View>) -> Answer {
    let entities = renderer.show_all(views, reply.body_context())?;
    if reply.media_type == GEO_JSON {
        reply.send(&FeatureCollection::new(&entities, reply.body_context()))
    } else {
        reply.send(&entities)
    }
}

/// A query. Its members mean what the parameters of `GET /entities` with the same names mean.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schema(as = Query)]
struct QueryBody {
    /// Always `Query`.
    #[serde(rename = "type")]
    kind: String,
    entities: Option<Vec<Selector>>,
    attrs: Option<Vec<String>>,
    pick: Option<Vec<String>>,
    omit: Option<Vec<String>>,
    dataset_id: Option<Vec<String>>,
    contained_by: Option<Vec<String>>,
    q: Option<String>,
    expand_values: Option<String>,
    json_keys: Option<String>,
    scope_q: Option<String>,
    geo_q: Option<GeoQ>,
    lang: Option<String>,
    join: Option<String>,
    join_level: Option<usize>,
    ordering: Option<Ordering>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schema(as = EntitySelector)]
struct Selector {
    #[serde(rename = "type")]
    types: Option<String>,
    /// One id, or an array of them.
    #[schema(value_type = Option<Value>)]
    id: Option<Json>,
    id_pattern: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct GeoQ {
    georel: String,
    geometry: String,
    #[schema(value_type = Value)]
    coordinates: Json,
    geoproperty: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Ordering {
    order_by: Vec<String>,
    geometry: Option<String>,
    #[schema(value_type = Option<Value>)]
    coordinates: Option<Json>,
}

impl QueryBody {
    fn selectors(&self, context: &Context) -> Result<Vec<EntitySelector>, Invalid> {
        let Some(selectors) = &self.entities else { return Ok(Vec::new()) };
        if selectors.is_empty() {
            return Err(Invalid::new("the array is empty"));
        }
        if selectors.len() > limits::QUERY_TERMS
            || selectors.iter().filter(|it| it.id_pattern.is_some()).count() > limits::PATTERNS
        {
            return Err(Invalid::TooComplex(format!(
                "more than {} items, or {} patterns",
                limits::QUERY_TERMS,
                limits::PATTERNS
            )));
        }
        let parse = |Selector { types, id, id_pattern }: &Selector| {
            let ids = id
                .as_ref()
                .map(|ids| json::texts(ids, Iri::parse))
                .transpose()
                .map_err(|fault| fault.at("id"))?;
            Ok(EntitySelector {
                types: types
                    .as_ref()
                    .map(|text| TypeSelection::parse(text, context))
                    .transpose()
                    .map_err(|fault| fault.at("type"))?,
                ids: ids.unwrap_or_default(),
                id_pattern: id_pattern
                    .as_deref()
                    .map(Pattern::parse)
                    .transpose()
                    .map_err(|fault| fault.at("idPattern"))?,
            })
        };
        selectors.iter().map(parse).collect()
    }

    /// The URL's parameters, and this body's members as further ones.
    fn beside(self, mut params: Values) -> Result<Values, Problem> {
        if self.kind != "Query" {
            return Err(Problem::bad_data("type: must be \"Query\""));
        }
        let list = |items: Option<Vec<String>>| items.map(|items| items.join(","));
        let json_text = |json: Json| json.as_str().map_or_else(|| json.to_string(), str::to_owned);
        let mut members = vec![
            ("attrs", list(self.attrs)),
            ("pick", list(self.pick)),
            ("omit", list(self.omit)),
            ("datasetId", list(self.dataset_id)),
            ("containedBy", list(self.contained_by)),
            ("q", self.q),
            ("expandValues", self.expand_values),
            ("jsonKeys", self.json_keys),
            ("scopeQ", self.scope_q),
            ("lang", self.lang),
            ("join", self.join),
            ("joinLevel", self.join_level.map(|level| level.to_string())),
        ];
        if let Some(GeoQ { georel, geometry, coordinates, geoproperty }) = self.geo_q {
            members.extend([
                ("georel", Some(georel)),
                ("geometry", Some(geometry)),
                ("geoproperty", geoproperty),
            ]);
            members.push(("coordinates", Some(json_text(coordinates))));
        }
        if let Some(Ordering { order_by, geometry, coordinates }) = self.ordering {
            members.extend([
                ("orderBy", list(Some(order_by))),
                ("orderGeometry", geometry),
                ("orderFrom", coordinates.map(json_text)),
            ]);
        }
        for (name, value) in members {
            value.map_or(Ok(()), |value| params.add(name, value))?;
        }
        Ok(params)
    }
}
