//! What each provider publishes, its endpoints and its keys, fetched when first needed and then kept fresh.
//!
//! Providers share nothing here, so one that is slow or down delays only its own users.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use moka::future::Cache;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio::sync::Mutex;
use tokio::time::Instant;
use twinward_model::json::Json;
use twinward_model::quote;
use uuid::Uuid;

use super::Provider;
use crate::identity::PublicKey;
use crate::{Error, Outbound};

/// A key that the provider has withdrawn is accepted for this long at most, while the provider answers.
const FRESH_FOR: Duration = Duration::from_secs(300);
/// And for this long while it does not.
const STALE_FOR: Duration = Duration::from_secs(24 * 3600);
/// Anyone can name an unknown key, so that must not turn into a flood of calls.
const BETWEEN_FETCHES: Duration = Duration::from_secs(1);
pub(super) const DOCUMENT_BYTES: usize = 1 << 20;

pub(crate) struct Discovery {
    outbound: Outbound,
    /// By provider and by what says where to look, so that a change of that starts afresh.
    slots: Cache<(Uuid, Option<String>, bool), Arc<Slot>>,
}

#[derive(Default)]
struct Slot {
    published: ArcSwapOption<Published>,
    /// Held during a fetch. Keeps when the last one ended, and whether it failed.
    last_fetch: Mutex<Option<(Instant, bool)>>,
}

pub(super) struct Published {
    pub(super) keys: Vec<PublicKey>,
    pub(super) endpoints: Endpoints,
    asked_at: Instant,
}

#[derive(Default, Deserialize)]
pub(super) struct Endpoints {
    issuer: String,
    jwks_uri: String,
    pub(super) authorization_endpoint: Option<String>,
    pub(super) token_endpoint: Option<String>,
}

#[derive(Deserialize)]
struct KeySet {
    keys: Vec<Json>,
}

impl Discovery {
    pub(crate) fn new(outbound: Outbound) -> Self {
        Self { outbound, slots: Cache::builder().time_to_idle(STALE_FOR).build() }
    }

    /// What the provider publishes. It is asked again if what we have is old, or does not `suffice`.
    pub(super) async fn published(
        &self,
        provider: &Provider,
        suffices: impl Fn(&Published) -> bool,
    ) -> Result<Arc<Published>, Error> {
        let (arrival, settings) = (Instant::now(), &provider.settings);
        let place = (provider.id, settings.jwks_uri.clone(), settings.client.is_some());
        let slot = self.slots.get_with(place, async { Arc::default() }).await;
        let kept = slot.published.load_full().filter(|it| it.asked_at.elapsed() < STALE_FOR && suffices(it));
        let mut last_fetch = match (&kept, slot.last_fetch.try_lock()) {
            (Some(kept), _) if kept.asked_at.elapsed() < FRESH_FOR => return Ok(Arc::clone(kept)),
            // One request renews the keys while the others go on with those that we have.
            (Some(kept), Err(_)) => return Ok(Arc::clone(kept)),
            (_, Ok(guard)) => guard,
            (None, Err(_)) => slot.last_fetch.lock().await,
        };
        if let Some(newer) = slot.published.load_full().filter(|it| {
            it.asked_at >= arrival || kept.is_none() && it.asked_at.elapsed() < FRESH_FOR && suffices(it)
        }) {
            return Ok(newer);
        }
        match *last_fetch {
            Some((ended, true)) if ended + BETWEEN_FETCHES > arrival => return kept.ok_or_else(unreachable),
            Some((ended, _)) => tokio::time::sleep_until(ended + BETWEEN_FETCHES).await,
            None => {}
        }
        // Noted first too, since a client that hangs up cancels the rest.
        *last_fetch = Some((Instant::now(), false));
        let fetched = self.fetch(provider).await;
        *last_fetch = Some((Instant::now(), fetched.is_err()));
        match fetched.map(Arc::new) {
            Ok(published) => {
                slot.published.store(Some(Arc::clone(&published)));
                Ok(published)
            }
            Err(cause) => {
                tracing::warn!(provider = %provider.id, cause, "an identity provider's keys were not fetched");
                kept.ok_or_else(unreachable)
            }
        }
    }

    async fn fetch(&self, provider: &Provider) -> Result<Published, String> {
        let (asked_at, settings) = (Instant::now(), &provider.settings);
        let mut endpoints = Endpoints::default();
        if settings.jwks_uri.is_none() || settings.client.is_some() {
            let url = format!("{}/.well-known/openid-configuration", provider.issuer.trim_end_matches('/'));
            endpoints = self.document(provider, &url).await?;
            if endpoints.issuer != provider.issuer {
                return Err(format!("{url} names the issuer {}", quote(&endpoints.issuer)));
            }
        }
        let set: KeySet =
            self.document(provider, settings.jwks_uri.as_ref().unwrap_or(&endpoints.jwks_uri)).await?;
        // A set also holds keys for encryption, and perhaps kinds that we do not know.
        Ok(Published {
            keys: set.keys.iter().filter_map(|jwk| PublicKey::of_jwk(jwk).ok()).collect(),
            endpoints,
            asked_at,
        })
    }

    async fn document<T: DeserializeOwned>(&self, provider: &Provider, url: &str) -> Result<T, String> {
        let url = provider.settings.check_url(url).map_err(|fault| fault.to_string())?;
        let body = self.outbound.get_exactly(url.clone(), DOCUMENT_BYTES).await;
        let parsed = body.and_then(|body| serde_json::from_slice(&body).map_err(|error| error.to_string()));
        parsed.map_err(|cause| format!("{url}: {cause}"))
    }
}

/// Anyone can see this, so the cause goes to the log alone.
pub(super) fn unreachable() -> Error {
    Error::Unavailable(
        "the identity provider cannot be reached, or answers wrongly; the server's log has the cause"
            .to_owned(),
    )
}
