//! The keys that sign this server's tokens, and those of the services that sign request context.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::header::CACHE_CONTROL;
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::time;
use crate::http::{self, Answer, Params, Router, Shared, Signed, Typed, no_content, paging};
use crate::management::{Created, List, created, page, parse_uuid};

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(public_keys))
        .routes(routes!(list_signing_keys, rotate_signing_key))
        .routes(routes!(withdraw_signing_key))
        .routes(routes!(add_context_signer, list_context_signers))
        .routes(routes!(remove_context_signer))
}

/// A key that verifies this server's tokens.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct SigningKey {
    kid: String,
    /// When it ceased to sign; `null` for the current one.
    retired_at: Option<String>,
    /// When the last token that it can have signed expires.
    needed_until: Option<String>,
}

impl From<twinward_hub::SigningKey> for SigningKey {
    fn from(key: twinward_hub::SigningKey) -> Self {
        Self { retired_at: key.retired_at.map(time), needed_until: key.needed_until().map(time), kid: key.id }
    }
}

/// Get the public keys that verify this server's access keys
#[utoipa::path(get, path = "/.well-known/jwks.json", tag = "Keys", security(()),
    responses((status = 200, description = "A JSON Web Key Set", body = Object)))]
async fn public_keys(State(app): Shared) -> impl IntoResponse {
    let jwk = |key: twinward_hub::SigningKey| json!({"kty": "OKP", "crv": "Ed25519", "alg": "EdDSA", "use": "sig", "kid": key.id, "x": key.public_key});
    // A new key signs at once, so a cache must not answer for us.
    (
        [(CACHE_CONTROL, "no-cache")],
        Json(json!({"keys": app.hub.public_keys().into_iter().map(jwk).collect::<Value>()})),
    )
}

/// List the signing keys, as the operator
#[utoipa::path(get, path = "/auth/signing-keys", tag = "Keys", responses((status = 200, description = "The current one first", body = [SigningKey])))]
async fn list_signing_keys(Signed(session): Signed, State(app): Shared) -> Answer {
    let keys = app.hub.user_reader(&session)?.signing_keys()?;
    Ok(Json(keys.into_iter().map(SigningKey::from).collect::<Vec<_>>()).into_response())
}

/// Sign with a new key from now on, as the operator; live access keys stay good
#[utoipa::path(post, path = "/auth/signing-keys", tag = "Keys", responses((status = 201, description = "The new key", body = SigningKey)))]
async fn rotate_signing_key(Signed(session): Signed, State(app): Shared) -> Answer {
    let key = app.hub.rotate_signing_key(&session).await?;
    Ok(http::created("/auth/signing-keys", &key.id.clone(), Json(SigningKey::from(key))))
}

/// Withdraw a retired signing key, and with it all that it signed, as the operator
#[utoipa::path(delete, path = "/auth/signing-keys/{kid}", tag = "Keys", params(("kid" = String, Path)), responses((status = 204, description = "Withdrawn")))]
async fn withdraw_signing_key(
    Signed(session): Signed,
    State(app): Shared,
    Path(kid): Path<String>,
) -> Answer {
    app.hub.withdraw_signing_key(&session, kid).await?;
    Ok(no_content())
}

/// A service that signs request context.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ContextSigner {
    /// The `iss` of its tokens.
    #[serde(skip_deserializing)]
    #[schema(read_only)]
    uuid: String,
    name: String,
    /// A JWK.
    #[schema(value_type = Object)]
    public_key: Value,
}

/// Register a service whose signed request context the tenant trusts, as its ADMIN
#[utoipa::path(post, path = "/context-signers", tag = "Keys", request_body = ContextSigner, responses((status = 201, description = "Created", body = Created)))]
async fn add_context_signer(
    Signed(session): Signed,
    State(app): Shared,
    Typed(signer): Typed<ContextSigner>,
) -> Answer {
    Ok(created(
        "/context-signers",
        app.hub.add_context_signer(&session, signer.name, signer.public_key).await?,
    ))
}

/// List the tenant's context signers, as its ADMIN
#[utoipa::path(get, path = "/context-signers", tag = "Keys", params(List), responses((status = 200, description = "The signers", body = [ContextSigner])))]
async fn list_context_signers(Signed(session): Signed, State(app): Shared, params: Params<List>) -> Answer {
    let paging = paging(&params)?;
    Ok(page(&params, paging, app.hub.user_reader(&session)?.context_signers(paging)?, |signer| {
        ContextSigner {
            uuid: signer.id.to_string(),
            name: signer.name.clone(),
            public_key: signer.public_key.clone(),
        }
    }))
}

/// Cease to trust a context signer, as the tenant's ADMIN
#[utoipa::path(delete, path = "/context-signers/{uuid}", tag = "Keys", params(("uuid" = String, Path)), responses((status = 204, description = "Removed")))]
async fn remove_context_signer(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
) -> Answer {
    app.hub.remove_context_signer(&session, parse_uuid(&uuid)?).await?;
    Ok(no_content())
}
