//! The access header of one twin.

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::Serialize;
use twinward_hub::{HeaderChange, TwinWrite};
use twinward_model::json::{self, Object};
use twinward_model::{Domain, Header, Invalid, TenantName, TwinRef};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::texts;
use crate::http::{Answer, Router, Shared, Signed, Typed, no_content};

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(read_access_header, change_access_header))
}

/// What decides access to a twin, beside its types and scopes. Only the last five members can be changed.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct AccessHeader {
    id: String,
    uuid: String,
    tenant: String,
    domain: String,
    owner: String,
    /// 255 for private, 0 for visible.
    visibility: u8,
    /// The UUID of the attached ACL.
    acl: Option<String>,
    /// The UUID of the security group.
    group: Option<String>,
    /// The names of the tenants whose members may read it.
    guest_tenants: Vec<String>,
    /// The UUIDs of the users who may read it, and do what their actors allow.
    guest_users: Vec<String>,
}

/// Sets the field `name` of a header change, and tells whether there is such a field.
pub(crate) fn read_field(change: &mut HeaderChange, name: &str, value: &json::Json) -> Result<bool, Invalid> {
    fn optional<Id: std::str::FromStr<Err = Invalid>>(value: &json::Json) -> Result<Option<Id>, Invalid> {
        (!value.is_null()).then(|| json::text(value)?.parse()).transpose()
    }
    fn list<T>(value: &json::Json, parse: impl Fn(&str) -> Result<T, Invalid>) -> Result<Vec<T>, Invalid> {
        let items = value.as_array().map(Vec::as_slice).or(value.is_null().then_some(&[]));
        items
            .ok_or_else(|| json::expected("an array", value))?
            .iter()
            .map(|item| parse(json::text(item)?))
            .collect()
    }
    match name {
        "guestTenants" => change.guest_tenants = Some(list(value, TenantName::parse)?),
        "guestUsers" => change.guest_users = Some(list(value, str::parse)?),
        "visibility" => change.is_visible = Some(Header::parse_visibility(value)?),
        "acl" => change.acl = Some(optional(value)?),
        "group" => change.group = Some(optional(value)?),
        _ => return Ok(false),
    }
    Ok(true)
}

/// Read the access header of a twin that the caller administers
#[utoipa::path(get, path = "/twins/{id}/access", tag = "ACLs", params(("id" = String, Path, description = "The twin's id or UUID")),
    responses((status = 200, description = "The header", body = AccessHeader)))]
async fn read_access_header(Signed(session): Signed, State(app): Shared, Path(id): Path<String>) -> Answer {
    let (id, header) = app.hub.user_reader(&session)?.header(&TwinRef::parse(&id)?)?;
    let shown = AccessHeader {
        id: id.to_string(),
        uuid: id.uuid().to_string(),
        tenant: session.tenant().to_string(),
        domain: Domain::of(&id).to_string(),
        owner: header.owner.to_string(),
        visibility: header.visibility(),
        acl: header.acl.map(|acl| acl.to_string()),
        group: header.group.map(|group| group.to_string()),
        guest_tenants: texts(header.guests.tenants()),
        guest_users: texts(header.guests.users()),
    };
    Ok(Json(shown).into_response())
}

/// Change the `visibility`, `acl`, `group`, `guestTenants` or `guestUsers` of a twin; `null` removes all but the first
#[utoipa::path(patch, path = "/twins/{id}/access", tag = "ACLs", params(("id" = String, Path, description = "The twin's id or UUID")),
    request_body = Object, responses((status = 204, description = "Changed")))]
async fn change_access_header(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    Typed(fields): Typed<Object>,
) -> Answer {
    let mut change = HeaderChange::default();
    for (name, value) in &fields {
        if !read_field(&mut change, name, value).map_err(|fault| fault.at(name))? {
            return Err(Invalid::new(
                "cannot be changed; only visibility, acl, group, guestTenants and guestUsers can",
            )
            .at(name)
            .into());
        }
    }
    app.hub.write_twin(&session, TwinWrite::Header(TwinRef::parse(&id)?, change)).await?;
    Ok(no_content())
}
