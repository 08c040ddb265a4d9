//! Onboarding devices and sensors, and the authority that certifies them.
use std::collections::BTreeMap;

use axum::extract::{Path, State};
use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use serde_json::json;
use twinward_hub::{Device, NewDevice, Onboarding, Secret, Session};
use twinward_model::context::Context;
use twinward_model::json::Json;
use twinward_model::{Invalid, TenantName, tree};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::GrantText;
use super::wire::show_grant;
use crate::http::{
    Answer, App, NO_STORE, Params, Problem, Router, Shared, Signed, Typed, Visitor, created, heavy,
    no_content, origin, paging, without_nulls,
};
use crate::management::{List, page};
use crate::ngsi_ld::Exchange;

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(add_device, list_devices))
        .routes(routes!(read_device, delete_device))
        .routes(routes!(read_authority))
        .routes(routes!(read_revocations))
}

/// A device, which this server calls, or a sensor, which calls it, or both.
#[derive(Default, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[schema(as = NewDevice)]
pub(crate) struct DeviceText {
    pub(crate) name: String,
    /// With a port, if that is not the usual one; by default the name and `.local`.
    pub(crate) hostname: Option<String>,
    #[serde(default)]
    pub(crate) is_device: bool,
    #[serde(default)]
    pub(crate) is_sensor: bool,
    /// The path of a device's API; `/api` by default.
    pub(crate) obj: Option<String>,
    /// What a sensor may do here. It gets a token for each, under that name.
    #[serde(default)]
    pub(crate) capabilities: BTreeMap<String, GrantText>,
    /// Seconds until those tokens expire; a year by default.
    pub(crate) lifetime: Option<i64>,
}

impl DeviceText {
    /// Adds it, and returns all that is to be copied to it.
    pub(crate) async fn add(
        self,
        app: &App,
        session: &Session,
        context: &Context,
        origin: String,
    ) -> Result<Json, Problem> {
        let grant = |(name, text): (&String, &GrantText)| {
            Ok((name.clone(), text.parse(context, &origin).map_err(|it| it.at(name))?))
        };
        let grants: Result<BTreeMap<_, _>, Invalid> = self.capabilities.iter().map(grant).collect();
        let grants = grants.map_err(|fault| fault.at("capabilities"))?;
        let api =
            self.is_device.then(|| tree::Path::parse(self.obj.as_deref().unwrap_or("/api"))).transpose();
        let Self { name, hostname, is_sensor, lifetime, .. } = self;
        let new = NewDevice {
            name,
            hostname,
            api: api.map_err(|it| it.at("obj"))?,
            is_sensor,
            grants,
            lifetime,
            origin: origin.clone(),
        };
        let Onboarding { device, as_device, sensor_key, tokens, tls_key, certificate, authority } =
            app.hub.add_device(session, new).await?;
        let tokens = tokens.into_iter().map(|(name, (capability, token))| {
            let mut shown = show_grant(&capability.grant);
            let url = capability.grant.object.map(|path| format!("{origin}{path}"));
            shown.extend(
                [("cid", json!(capability.id)), ("url", json!(url)), ("token", token.expose().into())]
                    .map(|(key, it)| (key.to_owned(), it)),
            );
            (name, shown)
        });
        let (mut shown, secrets) = (
            show_device(&device),
            json!({
                "issuer": format!("{origin}/issuer"),
                "deviceKey": as_device.as_ref().map(|(key, _)| key.expose()),
                "deviceCapability": as_device.as_ref().map(|(_, id)| id),
                "sensorKey": sensor_key.as_ref().map(Secret::expose),
                "capabilities": Json::from_iter(tokens),
                "tlsKey": tls_key.expose(),
                "certificate": certificate,
                "caCertificate": authority,
            }),
        );
        if let (Json::Object(shown), Json::Object(secrets)) = (&mut shown, without_nulls(secrets)) {
            shown.extend(secrets);
        }
        Ok(shown)
    }
}

pub(crate) fn show_device(device: &Device) -> Json {
    let Device { name, hostname, is_device, is_sensor, maker, serial } = device;
    let entry = format!("/data/{}", device.entry().join("/"));
    json!({"name": name, "hostname": hostname, "isDevice": is_device, "isSensor": is_sensor, "entry": entry, "serial": serial, "maker": maker})
}

pub(crate) fn certificate_file(pem: String) -> Response {
    ([(CONTENT_TYPE, "application/x-pem-file")], pem).into_response()
}

/// Add a device or a sensor, and get its keys, certificate and tokens, which are shown only now
#[utoipa::path(post, path = "/devices", tag = "Devices", request_body = DeviceText,
    responses((status = 201, description = "All that is to be copied to it", body = Object)))]
async fn add_device(
    Signed(session): Signed,
    State(app): Shared,
    headers: HeaderMap,
    exchange: Exchange,
    Typed(device): Typed<DeviceText>,
) -> Answer {
    let (name, context) = (device.name.clone(), exchange.linked_context().await?.terms);
    Ok(created(
        "/devices",
        &name,
        (NO_STORE, axum::Json(device.add(&app, &session, &context, origin(&headers)).await?)),
    ))
}

/// List the devices that the caller added, or for an ADMIN all
#[utoipa::path(get, path = "/devices", tag = "Devices", params(List), responses((status = 200, description = "By name", body = [Object])))]
async fn list_devices(Signed(session): Signed, State(app): Shared, params: Params<List>) -> Answer {
    let paging = paging(&params)?;
    Ok(page(&params, paging, app.hub.user_reader(&session)?.devices(paging)?, |device| show_device(&device)))
}

/// Read a device
#[utoipa::path(get, path = "/devices/{name}", tag = "Devices", params(("name" = String, Path)),
    responses((status = 200, description = "The device", body = Object)))]
async fn read_device(Signed(session): Signed, State(app): Shared, Path(name): Path<String>) -> Answer {
    Ok(axum::Json(show_device(&*app.hub.user_reader(&session)?.device(&name)?)).into_response())
}

/// Delete a device with its keys and entries, and revoke its capabilities and its certificate
#[utoipa::path(delete, path = "/devices/{name}", tag = "Devices", params(("name" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_device(Signed(session): Signed, State(app): Shared, Path(name): Path<String>) -> Answer {
    app.hub.delete_device(&session, name).await?;
    Ok(no_content())
}

/// Get the certificate of the authority that certifies the devices of the tenant named, by default `default`
#[utoipa::path(get, path = "/ca/certificate", tag = "Devices", security(()),
    responses((status = 200, description = "In PEM", body = String, content_type = "application/x-pem-file")))]
async fn read_authority(visitor: Visitor, State(app): Shared) -> Answer {
    Ok(certificate_file(app.hub.authority_certificate(&visitor.tenant.unwrap_or(TenantName::DEFAULT))?))
}

/// Get that authority's list of revoked certificates, which is good for a week
#[utoipa::path(get, path = "/ca/crl", tag = "Devices", security(()),
    responses((status = 200, description = "In PEM", body = String, content_type = "application/x-pem-file")))]
async fn read_revocations(visitor: Visitor, State(app): Shared) -> Answer {
    Ok(certificate_file(heavy(|| app.hub.revocation_list(&visitor.tenant.unwrap_or(TenantName::DEFAULT)))?))
}
