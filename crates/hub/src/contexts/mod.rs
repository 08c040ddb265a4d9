//! Resolves JSON-LD contexts, and remembers both the documents and the term tables made from them.
//!
//! All is kept apart by tenant, so that none can tell, or change, what another has loaded.

mod catalogue;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use catalogue::StoredContext;
pub use catalogue::{ContextInfo, ContextKind};
use moka::future::Cache;
use twinward_model::context::{CORE_URL, Context, Documents, Unresolved};
use twinward_model::json::{self, Json};
use twinward_model::{TenantName, Timestamp, UserId, limits};
use uuid::Uuid;

use crate::{Error, Hub, Outbound, Session, clock};

const KEPT_FOR: Duration = Duration::from_secs(3600);
/// Each cache holds about this many bytes.
const CAPACITY: u64 = 64 << 20;
const BYTES_PER_TERM: usize = 200;

/// Where contexts come from, besides the store.
pub(crate) struct Contexts {
    local: Documents,
    outbound: Outbound,
    /// By URL, each document with its size.
    fetched: Cache<(TenantName, String), (Arc<Json>, usize)>,
    /// By the JSON text of the `@context` value.
    processed: Cache<(TenantName, String), Processed>,
    /// When each user first used each URL. Which vocabularies others use is not theirs to list.
    used: Cache<(TenantName, UserId, String), Timestamp>,
}

#[derive(Clone)]
struct Processed {
    terms: Arc<Context>,
    /// The documents in it that are not stored here.
    urls: Arc<[String]>,
    /// Those that are. Another node may replace or delete them.
    stored: Arc<[Arc<StoredContext>]>,
}

impl Contexts {
    /// URLs in `local` are served from there; all others that are not built in or stored go through `outbound`.
    pub(crate) fn new(local: Documents, outbound: Outbound) -> Self {
        fn cache<K, V>(bytes: fn(&K, &V) -> usize) -> Cache<K, V>
        where
            K: Eq + std::hash::Hash + Send + Sync + 'static,
            V: Clone + Send + Sync + 'static,
        {
            let weighed = Cache::builder()
                .weigher(move |key, value| u32::try_from(bytes(key, value)).unwrap_or(u32::MAX));
            weighed.max_capacity(CAPACITY).time_to_live(KEPT_FOR).build()
        }
        Self {
            local,
            outbound,
            fetched: cache(|(_, url), (_, bytes)| url.len() + bytes),
            processed: cache(|(_, text), context| text.len() + context.terms.term_count() * BYTES_PER_TERM),
            used: cache(|(.., url), _| url.len() + BYTES_PER_TERM),
        }
    }

    async fn document(&self, tenant: &TenantName, url: &str) -> Result<Arc<Json>, Error> {
        if let Some(document) = self.local.get(url) {
            return Ok(Arc::clone(document));
        }
        let fetched = self.fetched.try_get_with((tenant.clone(), url.to_owned()), self.fetch(url)).await;
        fetched.map(|(document, _)| document).map_err(Arc::unwrap_or_clone)
    }

    async fn fetch(&self, url: &str) -> Result<(Arc<Json>, usize), Error> {
        let unavailable =
            |cause: &str| Error::ContextUnavailable(format!("cannot load the context {url}: {cause}"));
        let body =
            self.outbound.get(url, "application/ld+json, application/json", limits::CONTEXT_BYTES).await;
        let body = body.map_err(|cause| unavailable(&cause))?;
        // The parser's message could quote the document, which may not be the caller's to read.
        let document = json::parse(&body).map_err(|_| unavailable("it is not JSON, or repeats a key"))?;
        Ok((Arc::new(document), body.len()))
    }

    /// Drops the tenant's term tables, after a document in some of them has changed.
    async fn forget_terms(&self, tenant: &TenantName) {
        let keys: Vec<_> = self.processed.iter().map(|(key, _)| key).filter(|key| key.0 == *tenant).collect();
        for key in keys {
            self.processed.invalidate(&*key).await;
        }
    }
}

impl Hub {
    /// The term table for the value of an `@context` member. Concurrent requests share the work.
    pub async fn context(&self, session: &Session, source: &Json) -> Result<Arc<Context>, Error> {
        if source == CORE_URL {
            return Ok(Context::core());
        }
        let (tenant, Contexts { processed, used, .. }) = (session.tenant(), &self.contexts);
        let key = (tenant.clone(), source.to_string());
        let get = || processed.try_get_with_by_ref(&key, Box::pin(self.process(tenant, source)));
        let mut context = get().await.map_err(Arc::unwrap_or_clone)?;
        let is_current = |old: &Arc<StoredContext>| {
            self.stored_context(tenant, old.id).is_some_and(|now| Arc::ptr_eq(&now, old))
        };
        if !context.stored.iter().all(is_current) {
            processed.invalidate(&key).await;
            context = get().await.map_err(Arc::unwrap_or_clone)?;
        }
        if let Ok(user) = session.require_user() {
            for url in context.urls.iter() {
                used.get_with((tenant.clone(), user, url.clone()), async { clock::now() }).await;
            }
        }
        Ok(context.terms)
    }

    fn stored_context(&self, tenant: &TenantName, id: Uuid) -> Option<Arc<StoredContext>> {
        self.current.load().tenants.get(tenant)?.contexts.get(&id).cloned()
    }

    async fn process(&self, tenant: &TenantName, source: &Json) -> Result<Processed, Error> {
        let (source, mut documents, mut urls) = (Arc::new(source.clone()), Documents::new(), Vec::new());
        let mut used = Vec::new();
        // Each round adds a document, and the model bounds how many one context may use.
        loop {
            let (source, known) = (Arc::clone(&source), documents.clone());
            let url = match tokio::task::spawn_blocking(move || Context::process(&source, &known))
                .await
                .map_err(Error::internal)?
            {
                Ok(terms) => {
                    return Ok(Processed { terms: Arc::new(terms), urls: urls.into(), stored: used.into() });
                }
                Err(Unresolved::Invalid(fault)) => return Err(fault.into()),
                Err(Unresolved::Needs(url)) => url,
            };
            let stored = stored_id(&url).and_then(|id| self.stored_context(tenant, id));
            used.extend(stored.clone());
            urls.extend(stored.is_none().then(|| url.clone()));
            let document = match stored {
                Some(stored) => Arc::clone(&stored.document),
                None => self.contexts.document(tenant, &url).await?,
            };
            documents.insert(url, document);
        }
    }
}

/// The server cannot know by which names it is reached, so the end of a URL tells a stored context.
fn stored_id(url: &str) -> Option<Uuid> {
    url.rsplit_once("/jsonldContexts/")?.1.parse().ok()
}
