use axum::extract::State;
use serde::Serialize;
use twinward_hub::Located;
use twinward_model::Entity;
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::http::{Answer, Params, Router, Shared, Signed, heavy, paging};
use crate::management::{List, page};
use crate::ngsi_ld::Exchange;

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(list_shared))
}

/// A twin of another tenant. Name that in `NGSILD-Tenant` to read it.
#[derive(Serialize, ToSchema)]
struct SharedTwin {
    tenant: String,
    id: String,
    uuid: String,
    types: Vec<String>,
}

/// List what other tenants share with the tenant addressed, or with the caller
#[utoipa::path(get, path = "/shared", tag = "Tenants", params(List), responses((status = 200, description = "By tenant, and oldest first", body = [SharedTwin])))]
async fn list_shared(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<List>,
    exchange: Exchange,
) -> Answer {
    let (paging, context) = (paging(&params)?, exchange.linked_context().await?.terms);
    let show = |(host, twin): Located| SharedTwin {
        tenant: host.tenant_name().to_string(),
        id: twin.id().to_string(),
        uuid: twin.uuid().to_string(),
        types: twin.types().iter().map(|name| context.compact(name.as_str()).into_owned()).collect(),
    };
    session.require_user()?;
    let reader = app.hub.reader_with_hosts(&session).await?;
    Ok(page(&params, paging, heavy(|| reader.shared(paging))?, show))
}
