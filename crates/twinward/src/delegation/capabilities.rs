//! Making, listing, passing, exporting and revoking capabilities.
use axum::Json;
use axum::extract::{Path, State};
use axum::http::HeaderMap;
use axum::response::IntoResponse;
use serde::Deserialize;
use serde_json::json;
use twinward_hub::{CapabilityFilter, Export, NewCapability};
use twinward_model::json::Object;
use twinward_policy::CapabilityId;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{GrantText, read_holder, show_capability};
use crate::http::{
    Answer, Body, NO_STORE, PAGING, Params, Problem, Router, Shared, Signed, Typed, created, decode,
    no_content, origin, paging, parameters,
};
use crate::management::{List, page};
use crate::ngsi_ld::{DOCUMENT, Exchange};

parameters!(
    Listing = PAGING,
    &[
        ("carried", "`true` lists only those that the caller carries"),
        ("subject", "Only those exported to this subject")
    ]
);

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(create_capability, list_capabilities))
        .routes(routes!(find_parents))
        .routes(routes!(read_capability, revoke_capability))
        .routes(routes!(pass_capability))
        .routes(routes!(export_capability))
        .routes(routes!(read_token))
}

/// A grant, with where it comes from and who gets it.
#[derive(Deserialize, ToSchema)]
#[schema(as = NewCapability)]
struct Placement {
    /// By default the caller's `admin` right on the twin, or else any capability that they may delegate.
    parent: Option<String>,
    /// A user's UUID, `action:{key}`, `plugin:{name}`, `users`, `defaults`, `actions`, `admins` or `unused`; by default the caller.
    holder: Option<String>,
    comment: Option<String>,
    #[serde(flatten)]
    #[schema(value_type = GrantText)]
    grant: Object,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewHolder {
    holder: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ExportRequest {
    /// Who will present the token.
    subject: String,
    /// Seconds; a year by default, and never beyond the capability's own end.
    lifetime: Option<i64>,
}

/// Make a capability that is no wider than the caller's own right or capability
#[utoipa::path(post, path = "/capabilities", tag = "Capabilities", request_body = Placement,
    responses((status = 201, description = "Its `cid`", body = Object)))]
async fn create_capability(
    Signed(session): Signed,
    State(app): Shared,
    headers: HeaderMap,
    exchange: Exchange,
    body: Body,
) -> Answer {
    session.require_user()?;
    let (object, context) = exchange.object(&body, DOCUMENT).await?;
    let Placement { parent, holder, comment, grant } = decode(object.into())?;
    let new = NewCapability {
        parent: parent.as_deref().map(CapabilityId::new),
        grant: decode::<GrantText>(grant.into())?.parse(&context.terms, &origin(&headers))?,
        holder: holder.as_deref().map(read_holder).transpose().map_err(|fault| fault.at("holder"))?,
        comment: comment.unwrap_or_default(),
    };
    let id = app.hub.create_capability(&session, new).await?;
    Ok(created("/capabilities", id.as_str(), Json(json!({"cid": id}))))
}

/// List the capabilities that the caller carries, made, or answers for
#[utoipa::path(get, path = "/capabilities", tag = "Capabilities", params(Listing),
    responses((status = 200, description = "The standard ones, then the others in order of creation", body = [Object])))]
async fn list_capabilities(Signed(session): Signed, State(app): Shared, params: Params<Listing>) -> Answer {
    let filter = match (params.flag("carried")?, params.get("subject")) {
        (false, None) => CapabilityFilter::Known,
        (true, None) => CapabilityFilter::Carried,
        (false, Some(subject)) => CapabilityFilter::Subject(subject.to_owned()),
        (true, Some(_)) => return Err(Problem::bad_data("carried and subject cannot be combined")),
    };
    let (paging, reader) = (paging(&params)?, app.hub.user_reader(&session)?);
    Ok(page(&params, paging, crate::http::heavy(|| reader.capabilities(&filter, paging))?, show_capability))
}

/// List the capabilities from which the caller could delegate a grant
#[utoipa::path(post, path = "/capabilities/find", tag = "Capabilities", params(List), request_body = GrantText,
    responses((status = 200, description = "The capabilities", body = [Object])))]
async fn find_parents(
    Signed(session): Signed,
    State(app): Shared,
    params: Params<List>,
    headers: HeaderMap,
    exchange: Exchange,
    Typed(grant): Typed<GrantText>,
) -> Answer {
    let filter = CapabilityFilter::Containing(
        grant.parse(&exchange.linked_context().await?.terms, &origin(&headers))?,
    );
    let paging = paging(&params)?;
    Ok(page(&params, paging, app.hub.user_reader(&session)?.capabilities(&filter, paging)?, show_capability))
}

/// Read a capability
#[utoipa::path(get, path = "/capabilities/{cid}", tag = "Capabilities", params(("cid" = String, Path)),
    responses((status = 200, description = "The capability", body = Object)))]
async fn read_capability(Signed(session): Signed, State(app): Shared, Path(cid): Path<String>) -> Answer {
    Ok(Json(show_capability(app.hub.user_reader(&session)?.capability(&CapabilityId::new(&cid))?))
        .into_response())
}

/// Revoke a capability, with all that was delegated or exported from it
#[utoipa::path(delete, path = "/capabilities/{cid}", tag = "Capabilities", params(("cid" = String, Path)),
    responses((status = 204, description = "Revoked")))]
async fn revoke_capability(Signed(session): Signed, State(app): Shared, Path(cid): Path<String>) -> Answer {
    app.hub.revoke_capability(&session, CapabilityId::new(&cid), None).await?;
    Ok(no_content())
}

/// Pass a capability to another holder
#[utoipa::path(put, path = "/capabilities/{cid}/holder", tag = "Capabilities", params(("cid" = String, Path)),
    request_body = NewHolder, responses((status = 204, description = "Passed")))]
async fn pass_capability(
    Signed(session): Signed,
    State(app): Shared,
    Path(cid): Path<String>,
    Typed(new): Typed<NewHolder>,
) -> Answer {
    let holder = read_holder(&new.holder).map_err(|fault| fault.at("holder"))?;
    app.hub.pass_capability(&session, CapabilityId::new(&cid), holder).await?;
    Ok(no_content())
}

/// Make a token for a capability, and a key for its subject if that has none
#[utoipa::path(post, path = "/capabilities/{cid}/export", tag = "Capabilities", params(("cid" = String, Path)),
    request_body = ExportRequest, responses((status = 200, description = "A JWT", body = String, content_type = "text/plain")))]
async fn export_capability(
    Signed(session): Signed,
    State(app): Shared,
    Path(cid): Path<String>,
    headers: HeaderMap,
    Typed(ExportRequest { subject, lifetime }): Typed<ExportRequest>,
) -> Answer {
    let export = Export { subject, lifetime, origin: origin(&headers), ..Export::default() };
    let token = app.hub.export_capability(&session, CapabilityId::new(&cid), export).await?;
    Ok((NO_STORE, token.expose().to_owned()).into_response())
}

/// Get the token of an exported capability again, as someone who could have made it
#[utoipa::path(get, path = "/capabilities/{cid}/token", tag = "Capabilities", params(("cid" = String, Path)),
    responses((status = 200, description = "A JWT", body = String, content_type = "text/plain")))]
async fn read_token(Signed(session): Signed, State(app): Shared, Path(cid): Path<String>) -> Answer {
    let token = app.hub.user_reader(&session)?.token_of(&CapabilityId::new(&cid))?;
    Ok((NO_STORE, token.expose().to_owned()).into_response())
}
