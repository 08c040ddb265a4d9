//! The management API for several organisations on one platform: actors, activities, services and observations.
//!
//! Names of types and attributes are read and shown in the request's JSON-LD context, as an entity's are.

mod activities;
mod actors;
mod observations;
mod services;
mod shared;
mod topics;
mod types;

use std::collections::BTreeMap;
use std::sync::Arc;

pub(crate) use actors::Policy as ActorPolicyText;
use serde::de::DeserializeOwned;
use twinward_model::Invalid;
use twinward_model::context::{Context, Phrase};
use twinward_model::json::{Json, Object};
use twinward_model::reasoning::{Parse, Written};

use crate::http::{Body, Problem, Router, decode};
use crate::ngsi_ld::{DOCUMENT, Exchange};

pub(crate) fn routes() -> Router {
    Router::new()
        .merge(actors::routes())
        .merge(types::routes())
        .merge(topics::routes())
        .merge(activities::routes())
        .merge(services::routes())
        .merge(observations::routes())
        .merge(shared::routes())
}

/// A body of a known shape, and the context of its names.
async fn read<T: DeserializeOwned>(exchange: &Exchange, body: &Body) -> Result<(T, Arc<Context>), Problem> {
    let (object, context) = exchange.object(body, DOCUMENT).await?;
    Ok((decode(Json::Object(object))?, context.terms))
}

/// Reads the documents in the member `field`, by name.
fn documents<T: Parse>(
    field: &str,
    all: &Object,
    context: &Context,
) -> Result<BTreeMap<String, Written<T>>, Invalid> {
    let read = |(name, document): (&String, _)| {
        Ok((name.clone(), Written::new(document, context).map_err(|it| it.at(name))?))
    };
    all.iter().map(read).collect::<Result<_, Invalid>>().map_err(|fault| fault.at(field))
}

/// The documents as they were written.
fn as_written<'a, T: 'a>(all: impl IntoIterator<Item = (&'a String, &'a Written<T>)>) -> Object {
    all.into_iter()
        .map(|(name, written)| (name.clone(), written.source().json().unwrap_or_default()))
        .collect()
}

/// What the terms in some documents stood for when they were written, which their reader needs in order to judge them.
fn terms<'a>(sources: impl IntoIterator<Item = &'a Phrase>) -> Object {
    sources
        .into_iter()
        .flat_map(Phrase::terms)
        .map(|(term, iri)| (term.to_owned(), iri.as_str().into()))
        .collect()
}
