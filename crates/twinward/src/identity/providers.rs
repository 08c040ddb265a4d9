//! The registry of identity providers.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use twinward_hub::{ProviderClient, ProviderSettings, Secret};
use twinward_model::{Invalid, TenantName};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::present;
use crate::http::{Answer, Params, Router, Shared, Signed, Typed, no_content, paging};
use crate::management::{Created, List, created, page, parse_uuid};

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(register_provider, list_providers)).routes(routes!(
        read_provider,
        change_provider,
        delete_provider
    ))
}

/// An OpenID provider. Registering one needs `name`, `issuer` and `audience`.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Provider {
    #[serde(skip_deserializing)]
    #[schema(read_only)]
    uuid: String,
    name: Option<String>,
    /// The `iss` of its tokens, exactly. It cannot be changed.
    issuer: Option<String>,
    /// The tenant of its users, by default the one addressed. It cannot be changed.
    #[schema(value_type = Option<String>)]
    tenant: Option<TenantName>,
    /// What a token's `aud` must include.
    audience: Option<String>,
    /// Dotted paths; by default `realm_access.roles`.
    role_claims: Option<Vec<String>>,
    /// Dotted paths; by default `groups_uuids` and `groups`.
    group_claims: Option<Vec<String>>,
    /// By default RS256, PS256, ES256 and EdDSA.
    algorithms: Option<Vec<String>>,
    /// Where its keys are, if not where its discovery document says.
    #[serde(default, deserialize_with = "present")]
    jwks_uri: Option<Option<String>>,
    /// Lets it be called without TLS though it is on another machine.
    allow_http: Option<bool>,
    /// `false` refuses its tokens, and the keys minted from them.
    enabled: Option<bool>,
    /// Admits only those of its users who register with an invitation.
    require_invitation: Option<bool>,
    /// Lets an email that it has verified sign in as the member with that login.
    link_by_email: Option<bool>,
    /// Makes its subjects, roles and groups assignees under its own names; by default for a tenant's first provider.
    plain_names: Option<bool>,
    /// For signing in with a browser. A change replaces it whole.
    #[serde(default, deserialize_with = "present")]
    client: Option<Option<Client>>,
}

/// What the provider knows this server as.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Client {
    id: String,
    /// Left out for a public client. It is never shown.
    #[serde(skip_serializing)]
    #[schema(value_type = Option<String>, format = Password, write_only)]
    secret: Option<Secret>,
    /// This server's `/auth/callback`, as a browser reaches it.
    redirect_uri: String,
    /// `openid profile email` by default.
    scope: Option<String>,
}

impl Provider {
    fn over(self, old: ProviderSettings) -> ProviderSettings {
        let client = |Client { id, secret, redirect_uri, scope }| ProviderClient {
            id,
            secret,
            redirect_uri,
            scope: scope.unwrap_or_else(|| "openid profile email".to_owned()),
        };
        ProviderSettings {
            name: self.name.unwrap_or(old.name),
            audience: self.audience.unwrap_or(old.audience),
            role_claims: self.role_claims.unwrap_or(old.role_claims),
            group_claims: self.group_claims.unwrap_or(old.group_claims),
            algorithms: self.algorithms.unwrap_or(old.algorithms),
            jwks_uri: self.jwks_uri.unwrap_or(old.jwks_uri),
            allows_http: self.allow_http.unwrap_or(old.allows_http),
            is_enabled: self.enabled.unwrap_or(old.is_enabled),
            requires_invitation: self.require_invitation.unwrap_or(old.requires_invitation),
            links_by_email: self.link_by_email.unwrap_or(old.links_by_email),
            has_plain_names: self.plain_names.unwrap_or(old.has_plain_names),
            client: self.client.map_or(old.client, |new| new.map(client)),
        }
    }
}

impl From<Arc<twinward_hub::Provider>> for Provider {
    fn from(provider: Arc<twinward_hub::Provider>) -> Self {
        let settings = provider.settings.clone();
        let client = |it: ProviderClient| Client {
            id: it.id,
            secret: None,
            redirect_uri: it.redirect_uri,
            scope: Some(it.scope),
        };
        Self {
            uuid: provider.id.to_string(),
            name: Some(settings.name),
            issuer: Some(provider.issuer.clone()),
            tenant: Some(provider.tenant.clone()),
            audience: Some(settings.audience),
            role_claims: Some(settings.role_claims),
            group_claims: Some(settings.group_claims),
            algorithms: Some(settings.algorithms),
            jwks_uri: Some(settings.jwks_uri),
            allow_http: Some(settings.allows_http),
            enabled: Some(settings.is_enabled),
            require_invitation: Some(settings.requires_invitation),
            link_by_email: Some(settings.links_by_email),
            plain_names: Some(settings.has_plain_names),
            client: Some(settings.client.map(client)),
        }
    }
}

/// Register an identity provider, as the operator
#[utoipa::path(post, path = "/providers", tag = "Providers", request_body = Provider, responses((status = 201, description = "Created", body = Created)))]
async fn register_provider(
    Signed(session): Signed,
    State(app): Shared,
    Typed(mut new): Typed<Provider>,
) -> Answer {
    let tenant = new.tenant.take().unwrap_or_else(|| session.tenant().clone());
    let issuer = new.issuer.take().ok_or_else(|| Invalid::new("is missing").at("issuer"))?;
    Ok(created(
        "/providers",
        app.hub.register_provider(&session, tenant, issuer, |default| new.over(default)).await?,
    ))
}

/// List the providers of all tenants, as the operator
#[utoipa::path(get, path = "/providers", tag = "Providers", params(List), responses((status = 200, description = "Providers, by name", body = [Provider])))]
async fn list_providers(Signed(session): Signed, State(app): Shared, params: Params<List>) -> Answer {
    let paging = paging(&params)?;
    Ok(page(&params, paging, app.hub.user_reader(&session)?.providers(paging)?, Provider::from))
}

/// Read a provider, as the operator
#[utoipa::path(get, path = "/providers/{uuid}", tag = "Providers", params(("uuid" = String, Path)), responses((status = 200, description = "The provider", body = Provider)))]
async fn read_provider(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    Ok(Json(Provider::from(app.hub.user_reader(&session)?.provider(parse_uuid(&uuid)?)?)).into_response())
}

/// Change the members given of a provider, as the operator
#[utoipa::path(patch, path = "/providers/{uuid}", tag = "Providers", params(("uuid" = String, Path)), request_body = Provider,
    responses((status = 204, description = "Changed")))]
async fn change_provider(
    Signed(session): Signed,
    State(app): Shared,
    Path(uuid): Path<String>,
    Typed(change): Typed<Provider>,
) -> Answer {
    if change.issuer.is_some() || change.tenant.is_some() {
        return Err(
            Invalid::new("the issuer and the tenant cannot be changed; register another provider").into()
        );
    }
    app.hub.change_provider(&session, parse_uuid(&uuid)?, |old| change.over(old)).await?;
    Ok(no_content())
}

/// Delete a provider that has no users, as the operator
#[utoipa::path(delete, path = "/providers/{uuid}", tag = "Providers", params(("uuid" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_provider(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    app.hub.delete_provider(&session, parse_uuid(&uuid)?).await?;
    Ok(no_content())
}
