//! Stellio's listings of groups and users.

use axum::extract::State;
use serde_json::{Value, json};
use twinward_hub::{Group, UserInfo};
use twinward_model::context::AUTHORIZATION_URL;
use utoipa_axum::routes;

use super::exchange::{Exchange, with_headers};
use crate::http::{Answer, PAGING, Params, Router, Shared, Signed, page_headers, paging, parameters};

parameters!(List = PAGING);

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(list_subject_groups)).routes(routes!(list_subject_users))
}

/// A subject as an entity whose attributes are those of `properties` that have a value.
fn subject<const N: usize>(
    kind: &str,
    uuid: impl std::fmt::Display,
    properties: [(&str, Value); N],
) -> Value {
    let present = properties.into_iter().filter(|(_, value)| !value.is_null());
    let attributes = present.map(|(name, value)| (name, json!({"type": "Property", "value": value})));
    [("id", json!(format!("urn:ngsi-ld:{kind}:{uuid}"))), ("type", json!(kind))]
        .into_iter()
        .chain(attributes)
        .collect()
}

/// List the caller's groups; for an ADMIN, all groups
#[utoipa::path(get, path = "/auth/subjects/groups", tag = "Permissions", params(List),
    responses((status = 200, description = "Groups, by name", body = [Object])))]
async fn list_subject_groups(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<List>,
    exchange: Exchange,
) -> Answer {
    session.require_user()?;
    let (reply, paging) = (exchange.by_default(AUTHORIZATION_URL).plain_reply().await?, paging(&params)?);
    let page = app.hub.reader(&session)?.memberships(paging)?;
    let show = |(group, is_member): &(Group, Option<bool>)| {
        subject("Group", group.id, [("name", json!(group.name)), ("isMemberOf", json!(is_member))])
    };
    with_headers(
        reply.send_json(page.items.iter().map(show).collect()),
        &page_headers(&params, paging, &page, reply.media_type),
    )
}

/// List the tenant's users, for an ADMIN
#[utoipa::path(get, path = "/auth/subjects/users", tag = "Permissions", params(List),
    responses((status = 200, description = "Users, by login", body = [Object])))]
async fn list_subject_users(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<List>,
    exchange: Exchange,
) -> Answer {
    session.require_user()?;
    let (reply, paging) = (exchange.by_default(AUTHORIZATION_URL).plain_reply().await?, paging(&params)?);
    let page = app.hub.reader(&session)?.directory(paging)?;
    let show = |UserInfo { id, login, profile, .. }: &UserInfo| {
        subject(
            "User",
            id,
            [
                ("username", json!(login)),
                ("givenName", json!(profile.given_name)),
                ("familyName", json!(profile.family_name)),
            ],
        )
    };
    with_headers(
        reply.send_json(page.items.iter().map(show).collect()),
        &page_headers(&params, paging, &page, reply.media_type),
    )
}
