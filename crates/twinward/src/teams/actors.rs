//! Actors, and who holds them.

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use twinward_hub::ActorInfo;
use twinward_model::context::Context;
use twinward_model::{Invalid, quote};
use twinward_policy::{Action, ActorPolicy};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::read;
use crate::http::{Answer, Body, JSON, Params, Router, Shared, Signed, decode, no_content, paging};
use crate::management::{Created, List, created, each, page, texts};
use crate::ngsi_ld::Exchange;

const OPERATIONS: [Action; 4] = [Action::Create, Action::Read, Action::Update, Action::Delete];

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(create_actor, list_actors))
        .routes(routes!(read_actor, replace_actor, delete_actor))
        .routes(routes!(read_held_actors, set_held_actors))
}

/// Operations on types.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Actor {
    /// Set by the server, as are `observations` and `service`.
    uuid: Option<String>,
    name: String,
    policies: Vec<Policy>,
    /// What follows from the policies for the observations that those types produce.
    #[serde(default)]
    observations: Vec<Policy>,
    /// The service that it came with.
    #[serde(skip_serializing_if = "Option::is_none")]
    service: Option<String>,
}

/// Some operations on the twins of one type.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schema(as = ActorPolicy)]
pub(crate) struct Policy {
    r#type: String,
    /// Some of `create`, `read`, `update` and `delete`.
    operations: Vec<String>,
    /// Confines it to the twins that its holder owns or is a guest user of.
    #[serde(default)]
    check_user: bool,
}

impl Policy {
    pub(crate) fn parse(&self, context: &Context) -> Result<ActorPolicy, Invalid> {
        let operation = |text: &str| {
            let known = OPERATIONS.into_iter().find(|it| it.name().eq_ignore_ascii_case(text));
            known
                .ok_or_else(|| Invalid::new(format!("{} is not create, read, update or delete", quote(text))))
        };
        if self.r#type == "*" {
            return Err(Invalid::new("names one type; there is no wildcard").at("type"));
        }
        Ok(ActorPolicy {
            class: context.expand(&self.r#type).map_err(|fault| fault.at("type"))?,
            operations: each("operations", &self.operations, operation)?,
            checks_user: self.check_user,
        })
    }

    pub(crate) fn of(policy: &ActorPolicy, context: &Context) -> Self {
        Self {
            r#type: context.compact(policy.class.as_str()).into_owned(),
            operations: policy.operations.iter().map(|it| it.name().to_ascii_lowercase()).collect(),
            check_user: policy.checks_user,
        }
    }
}

impl Actor {
    pub(super) fn of(actor: &twinward_policy::Actor, context: &Context) -> Self {
        let show =
            |policies: &[ActorPolicy]| policies.iter().map(|policy| Policy::of(policy, context)).collect();
        let (policies, observations) = (show(&actor.policies), show(&actor.observations));
        Self {
            uuid: Some(actor.id.to_string()),
            name: actor.name.clone(),
            policies,
            observations,
            service: None,
        }
    }

    fn in_force(info: &ActorInfo, context: &Context) -> Self {
        Self { service: info.service.map(|id| id.to_string()), ..Self::of(&info.actor, context) }
    }

    fn policies(&self, context: &Context) -> Result<Vec<ActorPolicy>, Invalid> {
        let parse = |(position, policy): (_, &Policy)| {
            policy.parse(context).map_err(|it| it.at_item(position).at("policies"))
        };
        self.policies.iter().enumerate().map(parse).collect()
    }
}

/// Define an actor, as a creator or an ADMIN
#[utoipa::path(post, path = "/actors", tag = "Actors", request_body = Actor, responses((status = 201, description = "Created", body = Created)))]
async fn create_actor(Signed(session): Signed, State(app): Shared, exchange: Exchange, body: Body) -> Answer {
    let (actor, context) = read::<Actor>(&exchange, &body).await?;
    let policies = actor.policies(&context)?;
    Ok(created("/actors", app.hub.create_actor(&session, actor.name, policies).await?))
}

/// List the actors that the caller made or holds; for an ADMIN, all of the tenant's
#[utoipa::path(get, path = "/actors", tag = "Actors", params(List), responses((status = 200, description = "Actors, by name", body = [Actor])))]
async fn list_actors(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<List>,
    exchange: Exchange,
) -> Answer {
    let (paging, context) = (paging(&params)?, exchange.linked_context().await?.terms);
    Ok(page(&params, paging, app.hub.user_reader(&session)?.actors(paging)?, |it| {
        Actor::in_force(&it, &context)
    }))
}

/// Read an actor
#[utoipa::path(get, path = "/actors/{uuid}", tag = "Actors", params(("uuid" = String, Path)), responses((status = 200, description = "The actor", body = Actor)))]
async fn read_actor(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    exchange: Exchange,
) -> Answer {
    let context = exchange.linked_context().await?.terms;
    Ok(Json(Actor::in_force(&app.hub.user_reader(&session)?.actor(uuid.parse()?)?, &context)).into_response())
}

/// Replace an actor; once it has been handed out, only an ADMIN widens it
#[utoipa::path(put, path = "/actors/{uuid}", tag = "Actors", params(("uuid" = String, Path)), request_body = Actor, responses((status = 204, description = "Replaced")))]
async fn replace_actor(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let (actor, context) = read::<Actor>(&exchange, &body).await?;
    let policies = actor.policies(&context)?;
    app.hub.replace_actor(&session, uuid.parse()?, actor.name, policies).await?;
    Ok(no_content())
}

/// Delete an actor, and take it from all who hold it
#[utoipa::path(delete, path = "/actors/{uuid}", tag = "Actors", params(("uuid" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_actor(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    app.hub.delete_actor(&session, uuid.parse()?).await?;
    Ok(no_content())
}

/// List the UUIDs of a member's actors
#[utoipa::path(get, path = "/users/{uuid}/actors", tag = "Actors", params(("uuid" = String, Path)), responses((status = 200, description = "The UUIDs", body = [String])))]
async fn read_held_actors(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    Ok(Json(texts(app.hub.user_reader(&session)?.user(uuid.parse()?)?.standing.actors)).into_response())
}

/// Set a member's actors, as an ADMIN, or as their team admin to some of one's own
#[utoipa::path(put, path = "/users/{uuid}/actors", tag = "Actors", params(("uuid" = String, Path)), request_body = Vec<String>,
    responses((status = 204, description = "In force")))]
async fn set_held_actors(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    body: Body,
) -> Answer {
    let actors: Vec<String> = decode(body.json(&[JSON])?)?;
    app.hub.set_actors(&session, uuid.parse()?, each("actors", &actors, str::parse)?).await?;
    Ok(no_content())
}
