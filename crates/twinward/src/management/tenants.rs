use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use twinward_hub::TenantSettings;
use twinward_model::TenantName;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::http::{Answer, Router, Shared, Signed, Typed, no_content};

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(check_tenant))
        .routes(routes!(create_tenant, list_tenants))
        .routes(routes!(read_tenant, configure_tenant))
}

/// A tenant.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Tenant {
    /// What the `NGSILD-Tenant` header calls it.
    #[schema(value_type = String)]
    name: TenantName,
}

/// Create a tenant, as the operator
#[utoipa::path(post, path = "/tenants", tag = "Tenants", request_body = Tenant, responses((status = 201, description = "Created", body = Tenant)))]
async fn create_tenant(Signed(session): Signed, State(app): Shared, Typed(tenant): Typed<Tenant>) -> Answer {
    app.hub.create_tenant(&session, tenant.name.clone()).await?;
    Ok((StatusCode::CREATED, Json(tenant)).into_response())
}

/// List the tenants, as the operator
#[utoipa::path(get, path = "/tenants", tag = "Tenants", responses((status = 200, description = "The tenants", body = [Tenant])))]
async fn list_tenants(Signed(session): Signed, State(app): Shared) -> Answer {
    let names = app.hub.user_reader(&session)?.tenants()?;
    Ok(Json(names.into_iter().map(|name| Tenant { name }).collect::<Vec<_>>()).into_response())
}

/// Whom a tenant lets in besides its members.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Settings {
    #[serde(skip_deserializing)]
    #[schema(read_only)]
    name: String,
    /// Anyone may register as a USER. Only the operator turns it on.
    open_registration: Option<bool>,
    /// The users of trusted deployments may read its visible twins.
    federated: Option<bool>,
}

/// Read the settings of the tenant addressed
#[utoipa::path(get, path = "/tenant", tag = "Tenants", responses((status = 200, description = "The settings", body = Settings)))]
async fn read_tenant(Signed(session): Signed, State(app): Shared) -> Answer {
    let settings = app.hub.user_reader(&session)?.tenant_settings()?;
    let (open_registration, federated) = (Some(settings.has_open_registration), Some(settings.is_federated));
    Ok(Json(Settings { name: session.tenant().to_string(), open_registration, federated }).into_response())
}

/// Change the settings of the tenant addressed, as its ADMIN
#[utoipa::path(patch, path = "/tenant", tag = "Tenants", request_body = Settings, responses((status = 204, description = "Changed")))]
async fn configure_tenant(
    Signed(session): Signed,
    State(app): Shared,
    Typed(new): Typed<Settings>,
) -> Answer {
    let revise = move |old: TenantSettings| TenantSettings {
        has_open_registration: new.open_registration.unwrap_or(old.has_open_registration),
        is_federated: new.federated.unwrap_or(old.is_federated),
    };
    app.hub.configure_tenant(&session, revise).await?;
    Ok(no_content())
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CheckRequest {
    /// Repair what can be.
    #[serde(default)]
    fix: bool,
}

/// Check the consistency of the tenant addressed, as its ADMIN
#[utoipa::path(post, path = "/tenant/check", tag = "Tenants", request_body = CheckRequest,
    responses((status = 200, description = "What is wrong", body = [Object])))]
async fn check_tenant(
    Signed(session): Signed,
    State(app): Shared,
    Typed(request): Typed<CheckRequest>,
) -> Answer {
    let findings = app.hub.check(&session, request.fix).await?.into_iter();
    let shown = findings
        .map(|it| serde_json::json!({"check": it.check, "fault": it.fault, "repaired": it.is_repaired}));
    Ok(Json(Vec::from_iter(shown)).into_response())
}
