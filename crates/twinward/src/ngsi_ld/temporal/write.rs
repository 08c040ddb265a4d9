//! Adding to history, correcting it and erasing it.

use axum::extract::{Path, State};
use twinward_hub::{HistoryWrite, Outcome, TwinWrite};
use twinward_model::input::Reader;
use twinward_model::json::Json;
use twinward_model::{Instances, Iri};

use crate::http::{Answer, Body, Params, Problem, Shared, Signed, created, no_content, parameters};
use crate::ngsi_ld::entities::Local;
use crate::ngsi_ld::exchange::{DOCUMENT, Exchange, PATCH};
use crate::ngsi_ld::path_id;
use crate::ngsi_ld::query::LOCAL;
use crate::ngsi_ld::shape::dataset_id;

parameters!(pub(super) Erase = LOCAL, &[
    ("datasetId", "The instance whose history to erase; by default the one without a `datasetId`"),
    ("deleteAll", "`true` erases that of every instance"),
]);

fn instance_id(text: &str) -> Result<Iri, Problem> {
    Ok(Iri::parse(text).map_err(|fault| fault.at("instanceId"))?)
}

/// Add to the history of an entity, or create an entity with a history
#[utoipa::path(post, path = "/temporal/entities", tag = "History", params(Local), request_body = Object,
    responses((status = 201, description = "Created"), (status = 204, description = "Added")))]
pub(super) async fn upsert_history(
    Signed(session): Signed,
    State(app): Shared,
    _: Params<Local>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let (object, context) = exchange.object(&body, DOCUMENT).await?;
    let (fragment, instances) = Reader::new(&context.terms).history(object)?;
    let id = fragment.id()?;
    Ok(
        match app
            .hub
            .write_history(&session, id.clone(), HistoryWrite::Upsert(fragment.complete_entity()?, instances))
            .await?
        {
            Outcome::Created => created("/ngsi-ld/v1/temporal/entities", id.as_str(), ()),
            _ => no_content(),
        },
    )
}

/// Delete an entity for good, with its history and permissions, and free its id
#[utoipa::path(delete, path = "/temporal/entities/{id}", tag = "History", params(("id" = String, Path), Local),
    responses((status = 204, description = "Deleted")))]
pub(super) async fn erase_entity(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    _: Params<Local>,
) -> Answer {
    app.hub.write_twin(&session, TwinWrite::Erase(path_id(&id)?.into())).await?;
    Ok(no_content())
}

/// Add instances to the history of an entity
#[utoipa::path(post, path = "/temporal/entities/{id}/attrs", tag = "History", params(("id" = String, Path), Local), request_body = Object,
    responses((status = 204, description = "Added")))]
pub(super) async fn add_instances(
    Signed(session): Signed,
    State(app): Shared,
    Path(id): Path<String>,
    _: Params<Local>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let id = path_id(&id)?;
    let (object, context) = exchange.object(&body, DOCUMENT).await?;
    let (fragment, instances) = Reader::new(&context.terms).history(object)?;
    let members = fragment.about(&id)?.complete()?;
    if members.scopes.is_some() || members.expires_at.is_some() {
        return Err(Problem::bad_data("scope and expiresAt have no history; write them to the entity"));
    }
    app.hub.write_history(&session, id, HistoryWrite::Add(instances)).await?;
    Ok(no_content())
}

/// Erase the history of an attribute
#[utoipa::path(delete, path = "/temporal/entities/{id}/attrs/{name}", tag = "History", params(("id" = String, Path), ("name" = String, Path), Erase),
    responses((status = 204, description = "Erased")))]
pub(super) async fn erase_attribute_history(
    Signed(session): Signed,
    State(app): Shared,
    Path((id, name)): Path<(String, String)>,
    params: Params<Erase>,
    exchange: Exchange,
) -> Answer {
    let (id, name) = (path_id(&id)?, exchange.linked_context().await?.terms.attribute_name(&name)?);
    let one = Instances::One(params.parse("datasetId", dataset_id)?.flatten());
    let instances = if params.flag("deleteAll")? { Instances::All } else { one };
    app.hub.write_history(&session, id, HistoryWrite::EraseAttribute(name, instances)).await?;
    Ok(no_content())
}

/// Replace one instance in history
#[utoipa::path(patch, path = "/temporal/entities/{id}/attrs/{name}/{instance}", tag = "History",
    params(("id" = String, Path), ("name" = String, Path), ("instance" = String, Path), Local), request_body = Object,
    responses((status = 204, description = "Replaced")))]
pub(super) async fn replace_instance(
    Signed(session): Signed,
    State(app): Shared,
    Path((id, name, instance)): Path<(String, String, String)>,
    _: Params<Local>,
    exchange: Exchange,
    body: Body,
) -> Answer {
    let (id, instance) = (path_id(&id)?, instance_id(&instance)?);
    let (mut document, context) = exchange.document(&body, PATCH).await?;
    // The standard wraps the instance as a fragment, `{name: [instance]}`. Most clients send it bare.
    if let Some(wrapped) = document
        .as_object_mut()
        .filter(|members| members.len() == 1 && name != "value")
        .and_then(|it| it.get_mut(&name))
    {
        document = match wrapped.take() {
            Json::Array(mut one) if one.len() == 1 => one.remove(0),
            other => other,
        };
    }
    let new = Reader::new(&context.terms).instance(&name, document)?.complete()?;
    app.hub.write_history(&session, id, HistoryWrite::ReplaceInstance(instance, new)).await?;
    Ok(no_content())
}

/// Erase one instance from history
#[utoipa::path(delete, path = "/temporal/entities/{id}/attrs/{name}/{instance}", tag = "History",
    params(("id" = String, Path), ("name" = String, Path), ("instance" = String, Path), Local),
    responses((status = 204, description = "Erased")))]
pub(super) async fn erase_instance(
    Signed(session): Signed,
    State(app): Shared,
    Path((id, name, instance)): Path<(String, String, String)>,
    _: Params<Local>,
    exchange: Exchange,
) -> Answer {
    let (id, name) = (path_id(&id)?, exchange.linked_context().await?.terms.attribute_name(&name)?);
    app.hub
        .write_history(
            &session,
            id,
            HistoryWrite::EraseInstance { name, instance_id: instance_id(&instance)? },
        )
        .await?;
    Ok(no_content())
}
