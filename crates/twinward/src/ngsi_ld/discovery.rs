//! The types and attributes in use among the entities that the caller may find.

use axum::extract::{Path, State};
use serde_json::{Value, json};
use twinward_hub::AttributeUsage;
use twinward_model::Iri;
use twinward_model::context::Context;
use utoipa_axum::routes;

use super::exchange::Exchange;
use super::query::LOCAL;
use crate::http::{Answer, Params, Problem, Router, Shared, Signed, heavy, parameters};

parameters!(List = LOCAL, &[("details", "`true` describes each item")]);
parameters!(One = LOCAL);

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(list_types))
        .routes(routes!(describe_type))
        .routes(routes!(list_attributes))
        .routes(routes!(describe_attribute))
}

fn names<'a>(context: &Context, iris: impl IntoIterator<Item = &'a Iri>) -> Value {
    iris.into_iter().map(|iri| context.compact(iri.as_str()).into_owned()).collect()
}

fn attribute(
    context: &Context,
    name: &Iri,
    members: impl IntoIterator<Item = (&'static str, Value)>,
) -> Value {
    let common = [
        ("id", json!(name)),
        ("type", json!("Attribute")),
        ("attributeName", json!(context.compact(name.as_str()))),
    ];
    common.into_iter().chain(members).collect()
}

fn kinds(usage: &AttributeUsage) -> (&'static str, Value) {
    ("attributeTypes", usage.kinds.iter().map(|kind| kind.name()).collect())
}

/// List entity types
#[utoipa::path(get, path = "/types", tag = "Discovery", params(List),
    responses((status = 200, description = "An `EntityTypeList`, or with `details` an array of `EntityType`", body = Value)))]
async fn list_types(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<List>,
    exchange: Exchange,
) -> Answer {
    let reply = exchange.plain_reply().await?;
    let (context, reader, details) =
        (&*reply.context.terms, app.hub.reader(&session)?, params.flag("details")?);
    let types = heavy(|| reader.types())?;
    if !details {
        return reply.send_json(json!({"id": "urn:ngsi-ld:EntityTypeList:all", "type": "EntityTypeList", "typeList": names(context, &types)}));
    }
    let describe = |name: &Iri| {
        let attributes = names(context, reader.type_usage(name)?.attributes.keys());
        Ok(
            json!({"id": name, "type": "EntityType", "typeName": context.compact(name.as_str()), "attributeNames": attributes}),
        )
    };
    reply.send_json(heavy(|| types.iter().map(describe).collect::<Result<_, Problem>>())?)
}

/// Describe an entity type
#[utoipa::path(get, path = "/types/{name}", tag = "Discovery", params(("name" = String, Path), One),
    responses((status = 200, description = "An `EntityTypeInfo`", body = Object)))]
async fn describe_type(
    Signed(session): Signed,
    State(app): Shared,
    Path(name): Path<String>,
    _: Params<One>,
    exchange: Exchange,
) -> Answer {
    let reply = exchange.plain_reply().await?;
    let (context, reader) = (&*reply.context.terms, app.hub.reader(&session)?);
    let name = context.expand(&name)?;
    let usage = heavy(|| reader.type_usage(&name))?;
    let details: Value =
        usage.attributes.iter().map(|(name, usage)| attribute(context, name, [kinds(usage)])).collect();
    reply.send_json(json!({
        "id": name, "type": "EntityTypeInfo", "typeName": context.compact(name.as_str()),
        "entityCount": usage.entities, "attributeDetails": details,
    }))
}

/// List attributes
#[utoipa::path(get, path = "/attributes", tag = "Discovery", params(List),
    responses((status = 200, description = "An `AttributeList`, or with `details` an array of `Attribute`", body = Value)))]
async fn list_attributes(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<List>,
    exchange: Exchange,
) -> Answer {
    let reply = exchange.plain_reply().await?;
    let (context, reader, details) =
        (&*reply.context.terms, app.hub.reader(&session)?, params.flag("details")?);
    let usage = heavy(|| reader.attribute_usage())?;
    reply.send_json(if details {
        usage.iter().map(|(name, usage)| attribute(context, name, [("typeNames", names(context, &usage.entity_types))])).collect()
    } else {
        json!({"id": "urn:ngsi-ld:AttributeList:all", "type": "AttributeList", "attributeList": names(context, usage.keys())})
    })
}

/// Describe an attribute
#[utoipa::path(get, path = "/attributes/{name}", tag = "Discovery", params(("name" = String, Path), One),
    responses((status = 200, description = "An `Attribute`", body = Object)))]
async fn describe_attribute(
    Signed(session): Signed,
    State(app): Shared,
    Path(name): Path<String>,
    _: Params<One>,
    exchange: Exchange,
) -> Answer {
    let reply = exchange.plain_reply().await?;
    let (context, reader) = (&*reply.context.terms, app.hub.reader(&session)?);
    let name = context.expand(&name)?;
    let usage = heavy(|| reader.attribute_usage())?.remove(&name);
    let usage = usage.ok_or_else(|| Problem::not_found(format!("no entity has the attribute {name}")))?;
    let members = [
        ("attributeCount", json!(usage.instances)),
        kinds(&usage),
        ("typeNames", names(context, &usage.entity_types)),
    ];
    reply.send_json(attribute(context, &name, members))
}
