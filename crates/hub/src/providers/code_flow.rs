//! Signing in with a browser: the authorization code flow, with PKCE.
//!
//! The server keeps nothing between its two halves. What must be remembered goes to the browser in a signed token.

use std::sync::Arc;

use aws_lc_rs::digest::{SHA256, digest};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use serde::{Deserialize, Serialize};
use twinward_model::TenantName;
use twinward_model::json::Object;
use uuid::Uuid;

use super::discovery::{DOCUMENT_BYTES, unreachable};
use super::{Identity, Provider, ProviderClient};
use crate::identity::{Unverified, is_for};
use crate::{Error, Hub, Secret, Session, clock};

/// The `typ` in the header of what the browser keeps.
const ATTEMPT: &str = "sign-in+jwt";
const LIFETIME: i64 = 600;
const NOT_STARTED: Error =
    Error::Unauthenticated("this browser did not start that sign-in, or took too long");

/// The start of a sign-in.
#[derive(Debug, Clone)]
pub struct Authorization {
    /// Where to send the browser.
    pub url: String,
    /// What the browser must keep from everyone, and bring back.
    pub attempt: Secret,
    /// Seconds for which that is good.
    pub lifetime: i64,
    /// Whether the browser will come back over TLS.
    pub returns_securely: bool,
}

/// What the browser brings back.
#[derive(Debug, Clone)]
pub struct Callback {
    /// What it was given at the start.
    pub attempt: Secret,
    /// Whether it kept that where only this host, over TLS, can have put it.
    pub is_kept_securely: bool,
    /// The parameter `state`.
    pub state: String,
    /// The parameter `code`.
    pub code: Secret,
    /// The parameter `iss`, which not all providers send.
    pub issuer: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Attempt {
    provider: Uuid,
    state: Secret,
    nonce: Secret,
    verifier: Secret,
    invitation: Option<Secret>,
    exp: i64,
}

#[derive(Deserialize)]
struct Tokens {
    id_token: Secret,
    access_token: Option<Secret>,
}

impl Hub {
    /// The ids and names of the providers through which a browser can sign in to the tenant. Anyone may ask.
    pub fn browser_providers(&self, tenant: &TenantName) -> Vec<(Uuid, String)> {
        let state = self.current.load();
        let offered =
            state.providers.values().filter(|it| it.tenant == *tenant && it.browser_client().is_some());
        offered.map(|provider| (provider.id, provider.settings.name.clone())).collect()
    }

    /// Begins a sign-in, which will also accept `invitation` if there is one.
    pub async fn authorize(
        &self,
        provider: Uuid,
        invitation: Option<Secret>,
    ) -> Result<Authorization, Error> {
        let state = self.current.load_full();
        let found = state.providers.get(&provider).and_then(|it| Some((it, it.browser_client()?)));
        let (provider, client) =
            found.ok_or_else(|| Error::not_found("provider for browsers with the id", provider))?;
        invitation.as_ref().map(|token| self.validate_invitation(token)).transpose()?;
        let published = self.discovery.published(provider, |_| true).await?;
        let mut url = provider.endpoint(published.endpoints.authorization_endpoint.as_deref())?;
        let attempt = Attempt {
            provider: provider.id,
            state: Secret::random()?,
            nonce: Secret::random()?,
            verifier: Secret::random_key()?,
            invitation,
            exp: clock::now().seconds() + LIFETIME,
        };
        url.query_pairs_mut().extend_pairs([
            ("response_type", "code"),
            ("client_id", &client.id),
            ("redirect_uri", &client.redirect_uri),
            ("scope", &client.scope),
            ("state", attempt.state.expose()),
            ("nonce", attempt.nonce.expose()),
            ("code_challenge", &BASE64.encode(digest(&SHA256, attempt.verifier.expose().as_bytes()))),
            ("code_challenge_method", "S256"),
        ]);
        Ok(Authorization {
            url: url.into(),
            attempt: state.keys.sign(ATTEMPT, None, &attempt)?,
            lifetime: LIFETIME,
            returns_securely: client.returns_securely(),
        })
    }

    /// Ends a sign-in: trades the code for tokens, and signs their user in.
    pub async fn complete_authorization(&self, callback: Callback) -> Result<Session, Error> {
        let state = self.current.load_full();
        let attempt = Unverified::read(callback.attempt.expose())
            .and_then(|it| state.keys.verify::<Attempt>(ATTEMPT, &it));
        let attempt =
            attempt.filter(|it| it.state.expose() == callback.state && clock::now().seconds() < it.exp);
        let attempt = attempt.ok_or(NOT_STARTED)?;
        let provider = state.enabled_provider(attempt.provider)?;
        let client = provider
            .browser_client()
            .ok_or(Error::Unauthenticated("the provider no longer serves browsers"))?;
        if client.returns_securely() && !callback.is_kept_securely {
            return Err(NOT_STARTED);
        }
        // Otherwise one provider could have us send it the code that another issued.
        if callback.issuer.is_some_and(|issuer| issuer != provider.issuer) {
            return Err(Error::Unauthenticated("the answer comes from another issuer than the one asked"));
        }
        let tokens = self.redeem(provider, client, &callback.code, &attempt.verifier).await?;
        let id_token = Unverified::read(tokens.id_token.expose());
        let claims = self
            .verified_claims(
                provider,
                &id_token.ok_or(Error::Unauthenticated("the ID token is not a signed JWT"))?,
            )
            .await?;
        if !is_for(&claims, &client.id) || claims.get("azp").is_some_and(|party| *party != *client.id) {
            return Err(Error::Unauthenticated("the ID token has the wrong audience"));
        }
        if claims.get("nonce").is_none_or(|nonce| nonce != attempt.nonce.expose()) {
            return Err(Error::Unauthenticated("the ID token belongs to another sign-in"));
        }
        let more = self.claims_beside(provider, &claims, tokens.access_token.as_ref()).await?;
        let identity = Arc::new(Identity::read(Arc::clone(provider), &claims, more.as_ref(), clock::now())?);
        if attempt.invitation.is_some() {
            self.register_identity(Arc::clone(&identity), attempt.invitation).await?;
        }
        self.await_resident(&provider.tenant).await?;
        self.admit(identity).await
    }

    async fn redeem(
        &self,
        provider: &Provider,
        client: &ProviderClient,
        code: &Secret,
        verifier: &Secret,
    ) -> Result<Tokens, Error> {
        let url = provider.endpoint(
            self.discovery.published(provider, |_| true).await?.endpoints.token_endpoint.as_deref(),
        )?;
        let form = [
            ("grant_type", "authorization_code"),
            ("code", code.expose()),
            ("redirect_uri", &client.redirect_uri),
            ("client_id", &client.id),
            ("code_verifier", verifier.expose()),
        ];
        let credential = client.secret.as_ref().map(|secret| (client.id.as_str(), secret.expose()));
        let cause = match self.outbound.post_form(url, &form, credential, DOCUMENT_BYTES).await {
            Ok((status, body)) if status.is_success() => match serde_json::from_slice(&body) {
                Ok(tokens) => return Ok(tokens),
                Err(_) => "it answered with no ID token".to_owned(),
            },
            Ok((status, _)) if status == 400 => {
                return Err(Error::Unauthenticated("the provider refused the code"));
            }
            Ok((status, _)) => format!("it answered {status}"),
            Err(cause) => cause,
        };
        tracing::warn!(provider = %provider.id, cause, "an identity provider did not redeem a code");
        Err(unreachable())
    }

    /// The claims of an access token that is for this server and about the same user. Keycloak has roles only there.
    async fn claims_beside(
        &self,
        provider: &Provider,
        id_token: &Object,
        token: Option<&Secret>,
    ) -> Result<Option<Object>, Error> {
        let token = token.and_then(|token| Unverified::read(token.expose()));
        let Some(token) = token.filter(|token| token.is_for(&provider.settings.audience)) else {
            return Ok(None);
        };
        Ok(Some(self.verified_claims(provider, &token).await?)
            .filter(|claims| claims.get("sub") == id_token.get("sub")))
    }
}

impl ProviderClient {
    fn returns_securely(&self) -> bool {
        url::Url::parse(&self.redirect_uri).is_ok_and(|url| url.scheme() == "https")
    }
}

impl Provider {
    fn browser_client(&self) -> Option<&ProviderClient> {
        self.settings.client.as_ref().filter(|_| self.settings.is_enabled)
    }

    fn endpoint(&self, published: Option<&str>) -> Result<url::Url, Error> {
        self.settings.check_url(published.unwrap_or_default()).map_err(|cause| {
            tracing::warn!(provider = %self.id, %cause, "an identity provider publishes no usable endpoint");
            unreachable()
        })
    }
}
