//! Tenants, and the role policy of each.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use serde_json::json;
use twinward_model::TenantName;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::http::{Answer, Router, Shared, Signed, Typed};

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(create_tenant, list_tenants)).routes(routes!(read_role_policy))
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
    session.require_user()?;
    let names = app.hub.reader(&session)?.tenants()?;
    Ok(Json(names.into_iter().map(|name| Tenant { name }).collect::<Vec<_>>()).into_response())
}

/// Read the role policy in force
#[utoipa::path(get, path = "/accesscontrol/policies/default", tag = "Tenants",
    responses((status = 200, description = "One rule for each cell that is not denied", body = Object)))]
async fn read_role_policy(Signed(session): Signed, State(app): Shared) -> Answer {
    session.require_user()?;
    let policy = app.hub.reader(&session)?.role_policy()?;
    let rule = |(role, resource, action, condition)| json!({"role": role, "resource": resource, "action": action, "condition": condition});
    Ok(Json(json!({"name": "default", "rules": policy.cells().map(rule).collect::<Vec<_>>()}))
        .into_response())
}
