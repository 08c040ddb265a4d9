//! Subscriptions, each of which is a reaction.

mod notify;
mod read;
mod show;
mod style;

use axum::extract::{Path, State};
pub(crate) use notify::compose;
use twinward_hub::ReactionKind::Subscription;
use twinward_model::Iri;
use twinward_model::json;
use utoipa_axum::routes;
use uuid::Uuid;

use super::entities::Local;
use super::exchange::{DOCUMENT, Exchange, PATCH, with_headers};
use super::path_id;
use super::query::LOCAL;
use crate::http::{
    Answer, Body, PAGING, Parameter, Params, Problem, Router, Shared, Signed, Values, created, no_content,
    page_headers, paging, parameters,
};

const OPTIONS: &[Parameter] = &[("options", "`sysAttrs` adds `createdAt` and `modifiedAt`")];

parameters!(Retrieve = LOCAL, OPTIONS);
parameters!(List = LOCAL, OPTIONS, PAGING);

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(create_subscription, list_subscriptions)).routes(routes!(
        retrieve_subscription,
        update_subscription,
        delete_subscription
    ))
}

fn wants_times(params: &Values) -> Result<bool, Problem> {
    Ok(params.words("options", &["sysAttrs", "count"])?.contains(&"sysAttrs"))
}

/// Create a subscription, which runs as the caller
#[utoipa::path(post, path = "/subscriptions", tag = "Subscriptions", params(Local), request_body = Object, responses((status = 201, description = "Created")))]
async fn create_subscription(
    Signed(session): Signed,
    State(app): Shared,
    _: Params<Local>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    session.require_user()?;
    let (object, context) = exchange.object(&body, DOCUMENT).await?;
    let given = object
        .get("id")
        .or(object.get("@id"))
        .filter(|id| !id.is_null())
        .map(|id| json::text(id).and_then(Iri::parse));
    let id = given.transpose().map_err(|fault| fault.at("id"))?;
    let id = id.unwrap_or_else(|| Iri::trusted(format!("urn:ngsi-ld:Subscription:{}", Uuid::new_v4())));
    let plan = read::new_plan(&id, &object, &context, exchange.origin())?;
    app.hub.create_reaction(&session, Subscription, id.clone(), plan).await?;
    Ok(created("/ngsi-ld/v1/subscriptions", id.as_str(), ()))
}

/// List the caller's subscriptions
#[utoipa::path(get, path = "/subscriptions", tag = "Subscriptions", params(List), responses((status = 200, description = "One page, in order of creation", body = [Object])))]
async fn list_subscriptions(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<List>,
    exchange: Exchange,
) -> Answer {
    let (reply, paging, with_times) =
        (exchange.plain_reply().await?, paging(&params)?, wants_times(&params)?);
    let reader = app.hub.reader(&session)?;
    let page = reader.reactions(Subscription, paging)?;
    let shown = page.items.iter().map(|(reaction, progress)| {
        show::subscription(reaction, progress, &reply.context.terms, reader.now(), with_times)
    });
    with_headers(
        reply.send_json(shown.collect::<Result<_, _>>()?),
        &page_headers(&params, paging, &page, reply.media_type),
    )
}

/// Retrieve a subscription, with how its deliveries have gone
#[utoipa::path(get, path = "/subscriptions/{id}", tag = "Subscriptions", params(("id" = String, Path), Retrieve), responses((status = 200, description = "The subscription", body = Object)))]
async fn retrieve_subscription(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    params: Params<Retrieve>,
    exchange: Exchange,
) -> Answer {
    let (id, reply, reader) = (path_id(&id)?, exchange.plain_reply().await?, app.hub.reader(&session)?);
    let (reaction, progress) = reader.reaction(Subscription, &id)?;
    reply.send_json(show::subscription(
        &reaction,
        &progress,
        &reply.context.terms,
        reader.now(),
        wants_times(&params)?,
    )?)
}

/// Replace some members of a subscription
#[utoipa::path(patch, path = "/subscriptions/{id}", tag = "Subscriptions", params(("id" = String, Path), Local), request_body = Object, responses((status = 204, description = "Changed")))]
async fn update_subscription(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    _: Params<Local>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let id = path_id(&id)?;
    let (object, context) = exchange.object(&body, PATCH).await?;
    app.hub
        .change_reaction(&session, Subscription, &id, |old| read::revised_plan(old, object.clone(), &context))
        .await?;
    Ok(no_content())
}

/// Delete a subscription, with all that it has not sent
#[utoipa::path(delete, path = "/subscriptions/{id}", tag = "Subscriptions", params(("id" = String, Path), Local), responses((status = 204, description = "Deleted")))]
async fn delete_subscription(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    _: Params<Local>,
) -> Answer {
    app.hub.delete_reaction(&session, Subscription, path_id(&id)?).await?;
    Ok(no_content())
}
