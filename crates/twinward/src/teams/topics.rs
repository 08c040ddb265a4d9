use axum::extract::{Path, State};
use serde::{Deserialize, Serialize};
use twinward_model::reasoning::parse_topic;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::http::{Answer, Params, Router, Shared, Signed, Typed, no_content, paging};
use crate::management::{Created, List, created, page, parse_uuid};

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(create_topic, list_topics)).routes(routes!(delete_topic))
}

/// A root topic.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Topic {
    #[serde(skip_deserializing)]
    #[schema(read_only)]
    uuid: String,
    /// Such as `/pumps`.
    name: String,
}

/// Create a root topic, as a creator
#[utoipa::path(post, path = "/topics", tag = "Activities", request_body = Topic, responses((status = 201, description = "Created", body = Created)))]
async fn create_topic(Signed(session): Signed, State(app): Shared, Typed(topic): Typed<Topic>) -> Answer {
    let name = parse_topic(&topic.name).map_err(|fault| fault.at("name"))?;
    Ok(created("/topics", app.hub.create_topic(&session, name).await?))
}

/// List the tenant's root topics, as a creator
#[utoipa::path(get, path = "/topics", tag = "Activities", params(List), responses((status = 200, description = "Topics, by name", body = [Topic])))]
async fn list_topics(Signed(session): Signed, State(app): Shared, params: Params<List>) -> Answer {
    let paging = paging(&params)?;
    let topics = app.hub.user_reader(&session)?.topics(paging)?;
    Ok(page(&params, paging, topics, |it| Topic {
        uuid: it.id.to_string(),
        name: it.name.as_str().to_owned(),
    }))
}

/// Delete a root topic that no activity bundles
#[utoipa::path(delete, path = "/topics/{uuid}", tag = "Activities", params(("uuid" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_topic(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    app.hub.delete_topic(&session, parse_uuid(&uuid)?).await?;
    Ok(no_content())
}
