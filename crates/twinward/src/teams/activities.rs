//! Activities, and publishing them.

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use twinward_hub::{ActivityInfo, ActivityText, Audience};
use twinward_model::json::Object;
use twinward_model::reasoning::parse_topic;
use twinward_model::{Invalid, TenantName};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{as_written, documents, read, terms};
use crate::http::{Answer, Body, Params, Problem, Router, Shared, Signed, heavy, no_content, paging};
use crate::identity::time;
use crate::management::{Created, List, created, each, page, parse_uuid, texts};
use crate::ngsi_ld::Exchange;

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(create_activity, list_activities))
        .routes(routes!(read_activity, replace_activity, delete_activity))
        .routes(routes!(publish_activity, withdraw_activity))
        .routes(routes!(list_failures))
}

/// A bundle of types, topics, actors, observers and reasoners.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
struct Activity {
    /// Set by the server, as are `publishedVersion` and `terms`.
    uuid: String,
    name: String,
    description: String,
    /// The UUIDs of its thing, observation and notification types.
    types: Vec<String>,
    /// The names of its root topics.
    topics: Vec<String>,
    /// The UUIDs of its actors.
    actors: Vec<String>,
    /// By name.
    #[schema(value_type = Object)]
    observers: Object,
    /// By name.
    #[schema(value_type = Object)]
    reasoners: Object,
    /// The tenants that may subscribe, or `_ALL`.
    guest_tenants: Vec<String>,
    /// The version of its service, if it is published.
    published_version: Option<u32>,
    /// What the terms in its observers and reasoners stood for when they were written.
    #[serde(skip_serializing_if = "Object::is_empty")]
    #[schema(value_type = Object)]
    terms: Object,
}

pub(super) fn guest_tenants(audience: &Audience) -> Vec<String> {
    match audience {
        Audience::All => texts([Audience::ALL]),
        Audience::Only(tenants) => texts(tenants),
    }
}

async fn read_text(exchange: &Exchange, body: &Body) -> Result<ActivityText, Problem> {
    let (activity, context) = read::<Activity>(exchange, body).await?;
    // An activity that is read and sent back must not come to mean something else.
    if let Some((term, _)) =
        activity.terms.iter().find(|(term, iri)| !context.expand(term).is_ok_and(|it| *iri == it.as_str()))
    {
        let reason = "stands for something else in this request; send its context, or leave out `terms`";
        return Err(Invalid::new(reason).at(term).at("terms").into());
    }
    let audience = match activity.guest_tenants.as_slice() {
        [only] if only == Audience::ALL => Audience::All,
        names if names.iter().any(|name| name == Audience::ALL) => {
            return Err(Invalid::new(format!("{} stands alone", Audience::ALL)).at("guestTenants").into());
        }
        names => Audience::Only(each("guestTenants", names, TenantName::parse)?),
    };
    heavy(|| {
        Ok(ActivityText {
            name: activity.name,
            description: activity.description,
            types: each("types", &activity.types, parse_uuid)?,
            topics: each("topics", &activity.topics, parse_topic)?,
            actors: each("actors", &activity.actors, str::parse)?,
            observers: documents("observers", &activity.observers, &context)?,
            reasoners: documents("reasoners", &activity.reasoners, &context)?,
            audience,
        })
    })
}

fn show((activity, service): ActivityInfo) -> Activity {
    let text = &activity.text;
    Activity {
        uuid: activity.id.to_string(),
        name: text.name.clone(),
        description: text.description.clone(),
        types: texts(&text.types),
        topics: texts(text.topics.iter().map(|topic| topic.as_str())),
        actors: texts(&text.actors),
        observers: as_written(&text.observers),
        reasoners: as_written(&text.reasoners),
        guest_tenants: guest_tenants(&text.audience),
        published_version: service.map(|service| service.version),
        terms: terms(
            text.observers
                .values()
                .map(|it| it.source())
                .chain(text.reasoners.values().map(|it| it.source())),
        ),
    }
}

/// Create an activity, as a creator
#[utoipa::path(post, path = "/activities", tag = "Activities", request_body = Activity, responses((status = 201, description = "Created", body = Created)))]
async fn create_activity(
    Signed(session): Signed,
    State(app): Shared,
    exchange: Exchange,
    body: Body,
) -> Answer {
    Ok(created("/activities", app.hub.create_activity(&session, read_text(&exchange, &body).await?).await?))
}

/// List the caller's activities; for an ADMIN, all of the tenant's
#[utoipa::path(get, path = "/activities", tag = "Activities", params(List), responses((status = 200, description = "Oldest first", body = [Activity])))]
async fn list_activities(Signed(session): Signed, State(app): Shared, params: Params<List>) -> Answer {
    let paging = paging(&params)?;
    Ok(page(&params, paging, app.hub.user_reader(&session)?.activities(paging)?, show))
}

/// Read an activity
#[utoipa::path(get, path = "/activities/{uuid}", tag = "Activities", params(("uuid" = String, Path)), responses((status = 200, description = "The activity", body = Activity)))]
async fn read_activity(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    Ok(Json(show(app.hub.user_reader(&session)?.activity(parse_uuid(&uuid)?)?)).into_response())
}

/// Replace an activity; its service changes only when it is published again
#[utoipa::path(put, path = "/activities/{uuid}", tag = "Activities", params(("uuid" = String, Path)), request_body = Activity, responses((status = 204, description = "Replaced")))]
async fn replace_activity(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    app.hub.replace_activity(&session, parse_uuid(&uuid)?, read_text(&exchange, &body).await?).await?;
    Ok(no_content())
}

/// Delete an activity that is not published
#[utoipa::path(delete, path = "/activities/{uuid}", tag = "Activities", params(("uuid" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_activity(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    app.hub.delete_activity(&session, parse_uuid(&uuid)?).await?;
    Ok(no_content())
}

/// The service that was published. It has the UUID of its activity.
#[derive(Serialize, ToSchema)]
struct Publication {
    version: u32,
    warnings: Vec<String>,
}

/// Publish an activity as a service, or as its next version
#[utoipa::path(post, path = "/activities/{uuid}/publication", tag = "Activities", params(("uuid" = String, Path)), responses((status = 200, description = "Published", body = Publication)))]
async fn publish_activity(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    let (version, warnings) = app.hub.publish(&session, parse_uuid(&uuid)?).await?;
    Ok(Json(Publication { version, warnings }).into_response())
}

/// Withdraw a service, which ends every subscription to it
#[utoipa::path(delete, path = "/activities/{uuid}/publication", tag = "Activities", params(("uuid" = String, Path)), responses((status = 204, description = "Withdrawn")))]
async fn withdraw_activity(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    app.hub.withdraw(&session, parse_uuid(&uuid)?).await?;
    Ok(no_content())
}

/// One way in which a reasoner has failed for one tenant.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Failure {
    /// The tenant of the observation.
    tenant: String,
    reasoner: String,
    /// The position of the action, from 0; `null` if the reasoner failed before any.
    action: Option<usize>,
    reason: String,
    /// For how many observations.
    count: u64,
    last_at: String,
}

/// List how the reasoners of an activity have failed
#[utoipa::path(get, path = "/activities/{uuid}/failures", tag = "Activities", params(("uuid" = String, Path), List),
    responses((status = 200, description = "The latest first", body = [Failure])))]
async fn list_failures(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    params: Params<List>,
) -> Answer {
    let paging = paging(&params)?;
    let show = |twinward_hub::Failure { tenant, reasoner, action, reason, count, last_at }| Failure {
        tenant: tenant.to_string(),
        reasoner,
        action,
        reason,
        count,
        last_at: time(last_at),
    };
    Ok(page(&params, paging, app.hub.user_reader(&session)?.failures(parse_uuid(&uuid)?, paging)?, show))
}
