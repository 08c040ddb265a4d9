//! The keys that are shared with the subjects and audiences of tokens.
use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use serde::Deserialize;
use serde_json::json;
use twinward_hub::Party;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::http::{
    Answer, NO_STORE, Params, Problem, Router, Shared, Signed, Typed, no_content, origin, paging, parameters,
    without_nulls,
};
use crate::management::{List, page};

parameters!(
    OneKey = &[("subject", "The subject whose key it is"), ("audience", "The audience whose key it is")]
);

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(create_shared_key, list_shared_keys, delete_shared_key))
}

/// One of the two.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct KeyHolder {
    /// Someone who presents tokens to this server.
    subject: Option<String>,
    /// The host or URL of a device to which this server presents them.
    audience: Option<String>,
}

fn party(subject: Option<&str>, audience: Option<&str>) -> Result<Party, Problem> {
    match (subject, audience) {
        (Some(subject), None) => Ok(Party::Subject(subject.to_owned())),
        (None, Some(audience)) => Ok(Party::Audience(audience.to_owned())),
        _ => Err(Problem::bad_data("give either subject or audience")),
    }
}

/// Make a shared key, whose secret is shown only now
#[utoipa::path(post, path = "/shared-keys", tag = "Capabilities", request_body = KeyHolder,
    responses((status = 201, description = "Its `secret`", body = Object)))]
async fn create_shared_key(
    Signed(session): Signed,
    State(app): Shared,
    headers: HeaderMap,
    Typed(holder): Typed<KeyHolder>,
) -> Answer {
    let party = party(holder.subject.as_deref(), holder.audience.as_deref())?;
    let secret = app.hub.create_shared_key(&session, party, origin(&headers)).await?;
    Ok((StatusCode::CREATED, NO_STORE, Json(json!({"secret": secret.expose()}))).into_response())
}

/// List the shared keys that the caller made, or for an ADMIN all, without their secrets
#[utoipa::path(get, path = "/shared-keys", tag = "Capabilities", params(List),
    responses((status = 200, description = "The keys", body = [Object])))]
async fn list_shared_keys(Signed(session): Signed, State(app): Shared, params: Params<List>) -> Answer {
    let paging = paging(&params)?;
    Ok(page(&params, paging, app.hub.user_reader(&session)?.shared_keys(paging)?, |key| {
        let (subject, audience) = match &key.party {
            Party::Subject(name) => (Some(name), None),
            Party::Audience(name) => (None, Some(name)),
        };
        without_nulls(
            json!({"subject": subject, "audience": audience, "issuer": key.issuer(), "maker": key.maker}),
        )
    }))
}

/// Delete a shared key, and revoke the tokens that it signed
#[utoipa::path(delete, path = "/shared-keys", tag = "Capabilities", params(OneKey), responses((status = 204, description = "Deleted")))]
async fn delete_shared_key(Signed(session): Signed, State(app): Shared, params: Params<OneKey>) -> Answer {
    app.hub.delete_shared_key(&session, party(params.get("subject"), params.get("audience"))?).await?;
    Ok(no_content())
}
