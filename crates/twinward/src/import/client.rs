use std::time::Duration;

use anyhow::{Context, bail};
use reqwest::blocking::{RequestBuilder, Response};
use reqwest::header::CONTENT_TYPE;
use reqwest::{Method, StatusCode};
use serde::Deserialize;

use crate::cli::{Existing, Import};

/// Sends batches to the server's NGSI-LD API.
pub(super) struct Client {
    /// Has everything but the body.
    template: RequestBuilder,
}

#[derive(Deserialize)]
struct Problem {
    detail: String,
}

#[derive(Deserialize)]
struct BatchResult {
    errors: Vec<BatchError>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct BatchError {
    entity_id: String,
    error: Problem,
}

impl Client {
    /// Checks the address and the credential, so that a mistake in them shows before any file is read.
    pub(super) fn connect(options: &Import) -> anyhow::Result<Self> {
        let mut http = reqwest::blocking::Client::builder().timeout(Duration::from_secs(300));
        if options.url.scheme() == "http" {
            // Plain HTTP needs no certificates, and must not hand its credential to a proxy.
            http = http.tls_certs_only([]).no_proxy();
        }
        let http = http.redirect(reqwest::redirect::Policy::none()).build()?;
        let base = options.url.as_str().trim_end_matches('/').trim_end_matches("/ngsi-ld/v1");
        let request = |method, path: &str| {
            let mut request = http.request(method, format!("{base}{path}"));
            if let Some(tenant) = &options.tenant {
                request = request.header("NGSILD-Tenant", tenant.as_str());
            }
            match (&options.user, &options.key) {
                (Some(user), _) => request.basic_auth(user, options.password.as_ref()),
                (None, key) => request.bearer_auth(key.as_deref().unwrap_or_default().trim()),
            }
        };
        let greeting = request(Method::GET, "/auth/me").send().map_err(reqwest::Error::without_url);
        accepted(greeting.with_context(|| {
            format!("cannot reach a server at {}", options.url.origin().ascii_serialization())
        })?)?;
        let operation = match options.existing {
            Existing::Refuse => "create",
            Existing::Replace => "upsert",
            Existing::Update => "upsert?options=update",
        };
        let template = request(Method::POST, &format!("/ngsi-ld/v1/entityOperations/{operation}"));
        Ok(Self { template: template.header(CONTENT_TYPE, "application/ld+json") })
    }

    /// Sends entities, each as JSON text, and returns the id and the fault of those that were refused.
    pub(super) fn send(&self, entities: &[String]) -> anyhow::Result<Vec<(String, String)>> {
        let request = self.template.try_clone().context("the request cannot be built")?;
        let response = accepted(request.body(format!("[{}]", entities.join(","))).send()?)?;
        if response.status() != StatusCode::MULTI_STATUS {
            return Ok(Vec::new());
        }
        let result: BatchResult = serde_json::from_slice(&response.bytes()?)?;
        Ok(result.errors.into_iter().map(|fault| (fault.entity_id, fault.error.detail)).collect())
    }
}

fn accepted(response: Response) -> anyhow::Result<Response> {
    let status = response.status();
    if status.is_success() {
        return Ok(response);
    }
    match serde_json::from_slice(&response.bytes()?) {
        Ok(Problem { detail }) => bail!("the server answered {status}: {detail}"),
        Err(_) => bail!("the server answered {status}; is --url that of a Twinward server?"),
    }
}
