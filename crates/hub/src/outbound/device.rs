//! The request of an action to a device.
use reqwest::header::CONTENT_TYPE;
use reqwest::tls::{Certificate, CertificateRevocationList};
use reqwest::{Method, StatusCode, redirect};
use twinward_model::tree::Call;
use url::Url;

use super::line::{LastCheck, send_checked};
use super::{Outbound, Undelivered, root_cause};
use crate::Secret;

/// A tenant's authority and its revocation list, in PEM.
pub(crate) struct Trust {
    pub(crate) authority: String,
    pub(crate) revocations: String,
}

pub(crate) struct DeviceCall<'a> {
    pub(crate) call: &'a Call,
    pub(crate) url: Url,
    pub(crate) token: Option<Secret>,
    /// Takes the place of the system's authorities.
    pub(crate) trust: Option<Trust>,
}

impl Outbound {
    /// It follows no redirect, so the token reaches no other host.
    pub(crate) async fn call(
        &self,
        request: DeviceCall<'_>,
        may_leave: LastCheck,
    ) -> Result<StatusCode, Undelivered> {
        let DeviceCall { call, url, token, trust } = request;
        let client = match trust {
            None => self.direct(&url)?.clone(),
            Some(trust) => {
                self.reachable.check(&url).map_err(|forbidden| forbidden.to_string())?;
                self.trusting(&trust).map_err(|error| root_cause(&error))?
            }
        };
        let mut request = client.request(Method::try_from(call.method).map_err(|it| it.to_string())?, url);
        if let Some(token) = token {
            request = request.bearer_auth(token.expose());
        }
        if !call.body.is_empty() {
            request = request.header(CONTENT_TYPE, &call.media_type);
        }
        if !may_leave().await {
            return Err(Undelivered::Withdrawn);
        }
        send_checked(request, call.body.clone().into(), may_leave).await
    }

    fn trusting(&self, trust: &Trust) -> reqwest::Result<reqwest::Client> {
        self.builder(redirect::Policy::none())
            .tls_certs_only([Certificate::from_pem(trust.authority.as_bytes())?])
            .tls_crls_only([CertificateRevocationList::from_pem(trust.revocations.as_bytes())?])
            .build()
    }
}
