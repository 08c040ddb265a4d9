//! A tenant's rules as one document.

mod export;
mod names;
mod plan;

use std::collections::BTreeMap;

use axum::extract::State;
use axum::response::IntoResponse;
pub(crate) use plan::plan;
use serde::{Deserialize, Serialize};
use serde_json::json;
use twinward_model::json::{Json, Object};
use twinward_model::{AclId, ActorId, GroupId};
use utoipa_axum::routes;

use super::what_if::show_impact;
use crate::http::{Answer, Router, Shared, Signed, Typed, heavy};
use crate::ngsi_ld::Exchange;
use crate::teams::ActorPolicyText;

/// A section that is left out is left alone.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PolicyText {
    pub(crate) roles: Option<BTreeMap<String, RoleText>>,
    pub(crate) groups: Option<Vec<GroupText>>,
    pub(crate) permissions: Option<Vec<PermissionText>>,
    pub(crate) acls: Option<Vec<AclEntry>>,
    pub(crate) actors: Option<Vec<ActorText>>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct RoleText {
    #[serde(skip_serializing_if = "String::is_empty")]
    desc: String,
    /// The cells that differ from the default, such as `AVATAR:Read`.
    rules: BTreeMap<String, String>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct GroupText {
    name: String,
    uuid: Option<GroupId>,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    desc: String,
    members: Vec<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PermissionText {
    assignee: String,
    action: String,
    target: Object,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct AclEntry {
    desc: String,
    uuid: Option<AclId>,
    target: Option<Object>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    attach_to: Vec<String>,
    statements: Json,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ActorText {
    pub(crate) name: String,
    uuid: Option<ActorId>,
    policies: Vec<ActorPolicyText>,
}

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(export_policy, apply_policy)).routes(routes!(plan_policy))
}

/// Read the tenant's rules as one document, as its ADMIN
#[utoipa::path(get, path = "/policy", tag = "Insight", responses((status = 200, description = "Roles, groups, permissions on classes, ACLs with a target, and actors", body = Object)))]
async fn export_policy(Signed(session): Signed, State(app): Shared, exchange: Exchange) -> Answer {
    let context = exchange.linked_context().await?.terms;
    heavy(|| {
        Ok(axum::Json(export::export(&app.hub.user_reader(&session)?.rule_book()?, &context)).into_response())
    })
}

/// Tell what applying such a document would change, and who would gain and lose what
#[utoipa::path(post, path = "/policy/plan", tag = "Insight", request_body = Object, responses((status = 200, description = "`changes`, and `impact` as from /what-if", body = Object)))]
async fn plan_policy(
    Signed(session): Signed,
    State(app): Shared,
    exchange: Exchange,
    Typed(policy): Typed<PolicyText>,
) -> Answer {
    let (context, reader) = (exchange.linked_context().await?.terms, app.hub.user_reader(&session)?);
    heavy(|| {
        let (changes, amendments) = plan(policy, &reader, &context)?;
        let impact = match reader.what_if(amendments, None) {
            Err(twinward_hub::Error::Invalid(twinward_model::Invalid::TooComplex(_))) => Json::Null,
            impact => show_impact(&impact?, &context),
        };
        Ok(axum::Json(json!({"changes": changes, "impact": impact})).into_response())
    })
}

/// Make the tenant's rules what such a document says: all of that, or nothing
#[utoipa::path(put, path = "/policy", tag = "Insight", request_body = Object, responses((status = 200, description = "The `changes` that were made", body = Object)))]
async fn apply_policy(
    Signed(session): Signed,
    State(app): Shared,
    exchange: Exchange,
    Typed(policy): Typed<PolicyText>,
) -> Answer {
    let context = exchange.linked_context().await?.terms;
    let (changes, amendments) = heavy(|| plan(policy, &app.hub.user_reader(&session)?, &context))?;
    app.hub.amend(&session, amendments).await?;
    Ok(axum::Json(json!({"changes": changes})).into_response())
}
