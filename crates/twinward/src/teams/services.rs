//! Services as followers see them, and subscribing.

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use twinward_hub::{Acceptance, Offer};
use twinward_model::context::Context;
use twinward_model::json::Object;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::activities::guest_tenants;
use super::actors::Actor;
use super::{as_written, terms};
use crate::http::{Answer, Params, Router, Shared, Signed, Typed, no_content, paging};
use crate::management::{List, page, parse_uuid, texts};
use crate::ngsi_ld::Exchange;

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(list_services))
        .routes(routes!(read_service))
        .routes(routes!(subscribe_to_service, unsubscribe_from_service))
}

/// All that a service would be allowed in a tenant that subscribes.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Service {
    uuid: String,
    /// The tenant that offers it.
    tenant: String,
    version: u32,
    name: String,
    description: String,
    topics: Vec<String>,
    actors: Vec<Actor>,
    #[schema(value_type = Object)]
    observers: Object,
    #[schema(value_type = Object)]
    reasoners: Object,
    /// What the terms in its observers and reasoners stand for.
    #[serde(skip_serializing_if = "Object::is_empty")]
    #[schema(value_type = Object)]
    terms: Object,
    /// Present if a reasoner spans the subscribers: the tenants to which it could carry data.
    #[serde(skip_serializing_if = "Option::is_none")]
    shares_with: Option<Vec<String>>,
    /// `null` unless the tenant subscribes.
    subscription: Option<ServiceSubscription>,
}

/// What is in force of a service in this tenant.
#[derive(Serialize, ToSchema)]
struct ServiceSubscription {
    version: u32,
    /// Whether the current version asks for more, and waits to be accepted.
    pending: bool,
    actors: Vec<Actor>,
}

fn show(Offer { service, subscription }: Offer, context: &Context) -> Service {
    let reasoners = service.rules.iter().map(|(name, rule)| (name, &rule.reasoner));
    Service {
        uuid: service.id.to_string(),
        tenant: service.tenant.to_string(),
        version: service.version,
        name: service.name.clone(),
        description: service.description.clone(),
        topics: texts(service.topics.iter().map(|topic| topic.as_str())),
        actors: service.actors.iter().map(|actor| Actor::of(actor, context)).collect(),
        observers: as_written(&service.observers),
        terms: terms(
            service
                .observers
                .values()
                .map(|it| it.source())
                .chain(reasoners.clone().map(|(_, it)| it.source())),
        ),
        reasoners: as_written(reasoners),
        shares_with: service.spans_tenants().then(|| guest_tenants(&service.audience)),
        subscription: subscription.map(|it| ServiceSubscription {
            version: it.version,
            pending: it.version != service.version,
            actors: it.actors.iter().map(|actor| Actor::of(actor, context)).collect(),
        }),
    }
}

/// List the services that the tenant may subscribe to, as a follower
#[utoipa::path(get, path = "/services", tag = "Services", params(List), responses((status = 200, description = "Services, by name", body = [Service])))]
async fn list_services(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<List>,
    exchange: Exchange,
) -> Answer {
    let (paging, context) = (paging(&params)?, exchange.linked_context().await?.terms);
    Ok(page(&params, paging, app.hub.user_reader(&session)?.offers(paging)?, |offer| show(offer, &context)))
}

/// Read a service
#[utoipa::path(get, path = "/services/{uuid}", tag = "Services", params(("uuid" = String, Path)), responses((status = 200, description = "The service", body = Service)))]
async fn read_service(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    exchange: Exchange,
) -> Answer {
    let context = exchange.linked_context().await?.terms;
    Ok(Json(show(app.hub.user_reader(&session)?.offer(parse_uuid(&uuid)?)?, &context)).into_response())
}

/// What the tenant agrees to.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Consent {
    /// The version that was read. If there is a later one, nothing is accepted.
    version: u32,
    /// That the tenant's data may be read, changed and carried to the other subscribers. A service with `sharesWith` needs it.
    #[serde(default)]
    accept_sharing: bool,
}

/// Subscribe to a service, or accept its new version, as a team admin or an ADMIN
#[utoipa::path(put, path = "/services/{uuid}/subscription", tag = "Services", params(("uuid" = String, Path)), request_body = Consent,
    responses((status = 204, description = "In force")))]
async fn subscribe_to_service(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    Typed(consent): Typed<Consent>,
) -> Answer {
    let acceptance = Acceptance { version: consent.version, allows_spanning: consent.accept_sharing };
    app.hub.subscribe(&session, parse_uuid(&uuid)?, acceptance).await?;
    Ok(no_content())
}

/// Unsubscribe, which takes the service's actors from the whole team at once
#[utoipa::path(delete, path = "/services/{uuid}/subscription", tag = "Services", params(("uuid" = String, Path)), responses((status = 204, description = "Ended")))]
async fn unsubscribe_from_service(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
) -> Answer {
    app.hub.unsubscribe(&session, parse_uuid(&uuid)?).await?;
    Ok(no_content())
}
