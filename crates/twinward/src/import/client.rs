use std::time::Duration;

use anyhow::{Context, bail};
use reqwest::blocking::{RequestBuilder, Response};
use reqwest::header::CONTENT_TYPE;
use reqwest::{Method, StatusCode};
use serde::Deserialize;

use crate::avatars::turtle::TURTLE;
use crate::cli::{Existing, Import};
use crate::http::JSON;

/// Talks to the server's APIs.
pub(super) struct Client<'a> {
    http: reqwest::blocking::Client,
    options: &'a Import,
}

/// The id of an item that the server refused, and why.
pub(super) type Fault = (String, Problem);

#[derive(Deserialize)]
pub(super) struct Problem {
    status: u16,
    pub(super) detail: String,
}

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
    /// Checks the address and the credential, so that a mistake in them shows before any file is read.
    pub(super) fn connect(options: &'a Import) -> anyhow::Result<Self> {
        let mut http = reqwest::blocking::Client::builder().timeout(Duration::from_secs(300));
        if options.url.scheme() == "http" {
            // Plain HTTP needs no certificates, and must not hand its credential to a proxy.
            http = http.tls_certs_only([]).no_proxy();
        }
        let client = Self { http: http.redirect(reqwest::redirect::Policy::none()).build()?, options };
        let greeting = client.request(Method::GET, "/auth/me").send().map_err(reqwest::Error::without_url);
        accepted(greeting.with_context(|| {
            format!("cannot reach a server at {}", options.url.origin().ascii_serialization())
        })?)?;
        Ok(client)
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let Import { url, tenant, user, password, key, .. } = self.options;
        let base = url.as_str().trim_end_matches('/').trim_end_matches("/ngsi-ld/v1");
        let mut request = self.http.request(method, format!("{base}{path}"));
        if let Some(tenant) = tenant {
            request = request.header("NGSILD-Tenant", tenant.as_str());
        }
        match user {
            Some(user) => request.basic_auth(user, password.as_ref()),
            None => request.bearer_auth(key.as_deref().unwrap_or_default().trim()),
        }
    }

    /// Sends pairs of an id and an entity as JSON text.
    pub(super) fn send_entities(&self, entities: &[(String, String)]) -> anyhow::Result<Vec<Fault>> {
        let operation = match self.options.existing {
            Existing::Refuse => "create",
            Existing::Replace => "upsert",
            Existing::Update => "upsert?options=update",
        };
        let request = self.request(Method::POST, &format!("/ngsi-ld/v1/entityOperations/{operation}"));
        send_batch(request.header(CONTENT_TYPE, "application/ld+json"), entities.iter())
    }

    /// The same for avatars. Their API has no upsert, so those that exist take a second request.
    pub(super) fn send_avatars(&self, avatars: &[(String, String)]) -> anyhow::Result<Vec<Fault>> {
        let mut faults = send_batch(
            self.request(Method::POST, "/batch/avatars").header(CONTENT_TYPE, JSON),
            avatars.iter(),
        )?;
        let path = match self.options.existing {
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
            faults.extend(send_batch(self.request(Method::PUT, path).header(CONTENT_TYPE, JSON), existing)?);
        }
        Ok(faults)
    }

    pub(super) fn send_ontology(&self, turtle: String) -> anyhow::Result<()> {
        accepted(self.request(Method::POST, "/ontologies").header(CONTENT_TYPE, TURTLE).body(turtle).send()?)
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

fn accepted(response: Response) -> anyhow::Result<Response> {
    let status = response.status();
    if status.is_success() {
        return Ok(response);
    }
    match serde_json::from_slice(&response.bytes()?) {
        Ok(Problem { detail, .. }) => bail!("the server answered {status}: {detail}"),
        Err(_) => bail!("the server answered {status}; is --url that of a Twinward server?"),
    }
}
