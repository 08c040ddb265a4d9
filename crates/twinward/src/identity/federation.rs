//! This deployment's certificate, and whom it trusts. All of it is for the operator.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use serde::Serialize;
use twinward_hub::CertificateInfo;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::time;
use crate::http::{Answer, Body, Router, Shared, Signed, no_content};
use crate::management::{Created, created, parse_uuid};

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(read_federation))
        .routes(routes!(federation_public_key))
        .routes(routes!(install_certificate, remove_certificate))
        .routes(routes!(trust_federator))
        .routes(routes!(forget_federator))
        .routes(routes!(distrust_peer, accept_peer))
}

/// Who this deployment is to others, and whom it believes.
#[derive(Serialize, ToSchema)]
struct Federation {
    certificate: Option<Certificate>,
    federators: Vec<Certificate>,
    /// The names of the deployments that are refused.
    distrusted: Vec<String>,
}

/// A deployment's certificate, or a federator's.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Certificate {
    #[serde(skip_serializing_if = "Option::is_none")]
    uuid: Option<String>,
    name: String,
    expires_at: String,
}

/// Describe this deployment's place in federations
#[utoipa::path(get, path = "/federation", tag = "Federation", responses((status = 200, description = "The state", body = Federation)))]
async fn read_federation(Signed(session): Signed, State(app): Shared) -> Answer {
    let info = app.hub.user_reader(&session)?.federation()?;
    let show =
        |uuid, it: CertificateInfo| Certificate { uuid, name: it.name, expires_at: time(it.expires_at) };
    let shown = Federation {
        certificate: info.certificate.map(|own| show(None, own)),
        federators: info.federators.into_iter().map(|(id, root)| show(Some(id.to_string()), root)).collect(),
        distrusted: info.distrusted,
    };
    Ok(Json(shown).into_response())
}

/// Get the public key for a federator to certify; the first call makes it
#[utoipa::path(post, path = "/federation/public-key", tag = "Federation",
    responses((status = 200, description = "The key", body = String, content_type = "application/x-pem-file")))]
async fn federation_public_key(Signed(session): Signed, State(app): Shared) -> Answer {
    Ok(([(CONTENT_TYPE, "application/x-pem-file")], app.hub.federation_public_key(&session).await?)
        .into_response())
}

/// Install this deployment's certificate, which access keys then carry
#[utoipa::path(put, path = "/federation/certificate", tag = "Federation", request_body(content = String, content_type = "application/x-pem-file"),
    responses((status = 204, description = "Installed")))]
async fn install_certificate(Signed(session): Signed, State(app): Shared, body: Body) -> Answer {
    app.hub.set_certificate(&session, Some(body.bytes)).await?;
    Ok(no_content())
}

/// Remove this deployment's certificate
#[utoipa::path(delete, path = "/federation/certificate", tag = "Federation", responses((status = 204, description = "Removed")))]
async fn remove_certificate(Signed(session): Signed, State(app): Shared) -> Answer {
    app.hub.set_certificate(&session, None).await?;
    Ok(no_content())
}

/// Trust a federator, by its root certificate
#[utoipa::path(post, path = "/federation/federators", tag = "Federation", request_body(content = String, content_type = "application/x-pem-file"),
    responses((status = 201, description = "Trusted", body = Created)))]
async fn trust_federator(Signed(session): Signed, State(app): Shared, body: Body) -> Answer {
    Ok(created("/federation/federators", app.hub.trust_federator(&session, body.bytes).await?))
}

/// Cease to trust a federator
#[utoipa::path(delete, path = "/federation/federators/{uuid}", tag = "Federation", params(("uuid" = String, Path)), responses((status = 204, description = "Forgotten")))]
async fn forget_federator(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    app.hub.forget_federator(&session, parse_uuid(&uuid)?).await?;
    Ok(no_content())
}

/// Refuse the keys of one deployment, whoever certifies it
#[utoipa::path(put, path = "/federation/distrusted/{name}", tag = "Federation", params(("name" = String, Path)), responses((status = 204, description = "Refused from now on")))]
async fn distrust_peer(Signed(session): Signed, State(app): Shared, Path(name): Path<String>) -> Answer {
    app.hub.distrust_peer(&session, name, true).await?;
    Ok(no_content())
}

/// Accept the keys of a distrusted deployment again
#[utoipa::path(delete, path = "/federation/distrusted/{name}", tag = "Federation", params(("name" = String, Path)), responses((status = 204, description = "Accepted again")))]
async fn accept_peer(Signed(session): Signed, State(app): Shared, Path(name): Path<String>) -> Answer {
    app.hub.distrust_peer(&session, name, false).await?;
    Ok(no_content())
}
