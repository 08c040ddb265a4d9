//! The one client for calls that users make the server place.

mod device;
mod line;
mod mqtt;
mod rule;

use std::sync::{Arc, OnceLock};
use std::time::Duration;

pub(crate) use device::{DeviceCall, Trust};
pub(crate) use line::{LastCheck, Line, Undelivered};
use reqwest::header::{ACCEPT, CONTENT_TYPE};
use reqwest::{StatusCode, redirect};
pub use rule::Reachable;
use rule::{Forbidden, REDIRECTS, Resolver};
use url::{Url, form_urlencoded};

const TIMEOUT: Duration = Duration::from_secs(10);

type Lazy<T> = Arc<OnceLock<Result<T, String>>>;

/// A client bounded in time, size and reach.
#[derive(Debug, Clone)]
pub(crate) struct Outbound {
    /// Each is built at first use: that reads the system's certificates, which a server may never need or have.
    fetcher: Lazy<reqwest::Client>,
    /// Follows no redirect, which could take secrets elsewhere, drop TLS, or turn a POST into a GET.
    direct: Lazy<reqwest::Client>,
    tls: Lazy<Arc<tokio_rustls::rustls::ClientConfig>>,
    reachable: Arc<Reachable>,
}

impl Outbound {
    /// A client that calls only what is `reachable`.
    pub(crate) fn new(reachable: Reachable) -> Self {
        Self {
            fetcher: Arc::default(),
            direct: Arc::default(),
            tls: Arc::default(),
            reachable: Arc::new(reachable),
        }
    }

    fn checked_redirects(&self) -> redirect::Policy {
        let rule = Arc::clone(&self.reachable);
        redirect::Policy::custom(move |attempt| match rule.check(attempt.url()) {
            Err(forbidden) => attempt.error(forbidden),
            Ok(()) if attempt.previous().len() > REDIRECTS => attempt.error(Forbidden::Redirects),
            Ok(()) => attempt.follow(),
        })
    }

    fn build_client(&self, redirects: redirect::Policy) -> Result<reqwest::Client, String> {
        self.builder(redirects).build().map_err(|error| root_cause(&error))
    }

    fn builder(&self, redirects: redirect::Policy) -> reqwest::ClientBuilder {
        reqwest::Client::builder()
            .user_agent(concat!("Twinward/", env!("CARGO_PKG_VERSION")))
            // Some receivers look headers up in their usual case.
            .http1_title_case_headers()
            // A proxy would resolve names itself, out of the rule's sight.
            .no_proxy()
            .dns_resolver(Arc::new(Resolver(Arc::clone(&self.reachable))))
            .redirect(redirects)
            .timeout(TIMEOUT)
    }

    /// Fetches at most `limit` bytes, or tells why not.
    pub(crate) async fn get(&self, url: &str, accept: &str, limit: usize) -> Result<Vec<u8>, String> {
        let url = Url::parse(url).map_err(|error| error.to_string())?;
        self.reachable.check(&url).map_err(|forbidden| forbidden.to_string())?;
        let client = self.fetcher.get_or_init(|| self.build_client(self.checked_redirects())).as_ref()?;
        let request = client.get(url).header(ACCEPT, accept);
        successful(answer(request, limit).await?)
    }

    /// The same for JSON that must come from that very URL.
    pub(crate) async fn get_exactly(&self, url: Url, limit: usize) -> Result<Vec<u8>, String> {
        successful(answer(self.direct(&url)?.get(url).header(ACCEPT, "application/json"), limit).await?)
    }

    /// Posts a form as OAuth does, with a client's id and secret if it has one.
    pub(crate) async fn post_form(
        &self,
        url: Url,
        form: &[(&str, &str)],
        client: Option<(&str, &str)>,
        limit: usize,
    ) -> Result<(StatusCode, Vec<u8>), String> {
        let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(form).finish();
        let mut request = self.direct(&url)?.post(url).header(ACCEPT, "application/json");
        if let Some((id, secret)) = client {
            let encode = |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
            request = request.basic_auth(encode(id), Some(encode(secret)));
        }
        answer(request.header(CONTENT_TYPE, "application/x-www-form-urlencoded").body(body), limit).await
    }

    /// The client that follows no redirect, if `url` may be called.
    fn direct(&self, url: &Url) -> Result<&reqwest::Client, String> {
        self.reachable.check(url).map_err(|forbidden| forbidden.to_string())?;
        Ok(self.direct.get_or_init(|| self.build_client(redirect::Policy::none())).as_ref()?)
    }
}

async fn answer(request: reqwest::RequestBuilder, limit: usize) -> Result<(StatusCode, Vec<u8>), String> {
    let mut response = request.send().await.map_err(|error| root_cause(&error))?;
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(|error| root_cause(&error))? {
        if body.len() + chunk.len() > limit {
            return Err(format!("it is larger than {limit} bytes"));
        }
        body.extend_from_slice(&chunk);
    }
    Ok((response.status(), body))
}

fn successful((status, body): (StatusCode, Vec<u8>)) -> Result<Vec<u8>, String> {
    if status.is_success() { Ok(body) } else { Err(format!("it answered {status}")) }
}

fn root_cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
