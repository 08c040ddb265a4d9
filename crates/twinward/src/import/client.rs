use reqwest::blocking::RequestBuilder;
use reqwest::header::CONTENT_TYPE;
use reqwest::{Method, StatusCode};
use serde::Deserialize;

use crate::avatars::turtle::TURTLE;
use crate::cli::{Existing, Import};
use crate::http::JSON;
use crate::remote::{Problem, Remote, accepted};

/// Talks to the server's APIs.
pub(super) struct Client<'a> {
    remote: Remote<'a>,
    existing: Existing,
}

/// The id of an item that the server refused, and why.
pub(super) type Fault = (String, Problem);

/// One item of a batch's result, in the spelling of either API.
#[derive(Deserialize)]
struct Outcome {
    #[serde(alias = "entityId")]
    iri: String,
    error: Option<Problem>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Outcomes {
    OfAvatars(Vec<Outcome>),
    OfEntities { errors: Vec<Outcome> },
}

impl<'a> Client<'a> {
    pub(super) fn connect(options: &'a Import) -> anyhow::Result<Self> {
        Ok(Self { remote: Remote::connect(&options.connection)?, existing: options.existing })
    }

    /// Sends pairs of an id and an entity as JSON text.
    pub(super) fn send_entities(&self, entities: &[(String, String)]) -> anyhow::Result<Vec<Fault>> {
        let operation = match self.existing {
            Existing::Refuse => "create",
            Existing::Replace => "upsert",
            Existing::Update => "upsert?options=update",
        };
        let request = self.remote.request(Method::POST, &format!("/ngsi-ld/v1/entityOperations/{operation}"));
        send_batch(request.header(CONTENT_TYPE, "application/ld+json"), entities.iter())
    }

    /// The same for avatars. Their API has no upsert, so those that exist take a second request.
    pub(super) fn send_avatars(&self, avatars: &[(String, String)]) -> anyhow::Result<Vec<Fault>> {
        let mut faults = send_batch(
            self.remote.request(Method::POST, "/batch/avatars").header(CONTENT_TYPE, JSON),
            avatars.iter(),
        )?;
        let path = match self.existing {
            Existing::Refuse => return Ok(faults),
            Existing::Replace => "/batch/avatars/update/replace",
            Existing::Update => "/batch/avatars/update/set",
        };
        let taken: Vec<_> = faults
            .extract_if(.., |(_, problem)| problem.status == StatusCode::CONFLICT)
            .map(|(id, _)| id)
            .collect();
        if !taken.is_empty() {
            let existing = avatars.iter().filter(|(id, _)| taken.contains(id));
            faults.extend(send_batch(
                self.remote.request(Method::PUT, path).header(CONTENT_TYPE, JSON),
                existing,
            )?);
        }
        Ok(faults)
    }

    pub(super) fn send_ontology(&self, turtle: String) -> anyhow::Result<()> {
        accepted(
            self.remote
                .request(Method::POST, "/ontologies")
                .header(CONTENT_TYPE, TURTLE)
                .body(turtle)
                .send()?,
        )
        .map(drop)
    }
}

fn send_batch<'i>(
    request: RequestBuilder,
    items: impl Iterator<Item = &'i (String, String)>,
) -> anyhow::Result<Vec<Fault>> {
    let texts: Vec<_> = items.map(|(_, text)| text.as_str()).collect();
    let response = accepted(request.body(format!("[{}]", texts.join(","))).send()?)?;
    if response.status() != StatusCode::MULTI_STATUS {
        return Ok(Vec::new());
    }
    let (Outcomes::OfAvatars(outcomes) | Outcomes::OfEntities { errors: outcomes }) =
        serde_json::from_slice(&response.bytes()?)?;
    Ok(outcomes.into_iter().filter_map(|outcome| Some((outcome.iri, outcome.error?))).collect())
}
