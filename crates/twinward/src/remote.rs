//! How a command talks to a running server.
use std::time::Duration;

use anyhow::{Context, bail};
use reqwest::Method;
use reqwest::blocking::{RequestBuilder, Response};
use serde::Deserialize;

use crate::cli::Connection;

pub(crate) struct Remote<'a> {
    http: reqwest::blocking::Client,
    options: &'a Connection,
}

#[derive(Deserialize)]
pub(crate) struct Problem {
    pub(crate) status: u16,
    pub(crate) detail: String,
}

impl<'a> Remote<'a> {
    /// Checks the address and the credential, so that a mistake in them shows before any work is done.
    pub(crate) fn connect(options: &'a Connection) -> anyhow::Result<Self> {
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

    pub(crate) fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let Connection { url, tenant, user, password, key } = self.options;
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
}

pub(crate) fn accepted(response: Response) -> anyhow::Result<Response> {
    let status = response.status();
    if status.is_success() {
        return Ok(response);
    }
    match serde_json::from_slice(&response.bytes()?) {
        Ok(Problem { detail, .. }) => bail!("the server answered {status}: {detail}"),
        Err(_) => bail!("the server answered {status}; is --url that of a Twinward server?"),
    }
}
