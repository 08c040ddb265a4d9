//! Resolves JSON-LD contexts, and remembers both the documents and the term tables made from them.

use std::sync::Arc;
use std::time::Duration;

use moka::future::Cache;
use twinward_model::context::{Context, Documents, Unresolved};
use twinward_model::json::{self, Json};
use twinward_model::limits;

use crate::{Error, Outbound};

const KEPT_FOR: Duration = Duration::from_secs(3600);
/// Each cache holds about this many bytes.
const CAPACITY: u64 = 64 << 20;
const BYTES_PER_TERM: usize = 200;

/// The source of every request's context.
pub struct Contexts {
    local: Documents,
    outbound: Outbound,
    /// Each document with its size.
    fetched: Cache<String, (Arc<Json>, usize)>,
    /// By the JSON text of the `@context` value.
    processed: Cache<String, Arc<Context>>,
}

impl Contexts {
    /// URLs in `local` are served from there; all others that are not built in go through `outbound`.
    pub fn new(local: Documents, outbound: Outbound) -> Self {
        let weight = |bytes: usize| u32::try_from(bytes).unwrap_or(u32::MAX);
        let fetched =
            Cache::builder().weigher(move |url: &String, (_, bytes): &(_, usize)| weight(url.len() + bytes));
        let processed = Cache::builder().weigher(move |text: &String, context: &Arc<Context>| {
            weight(text.len() + context.term_count() * BYTES_PER_TERM)
        });
        Self {
            local,
            outbound,
            fetched: fetched.max_capacity(CAPACITY).time_to_live(KEPT_FOR).build(),
            processed: processed.max_capacity(CAPACITY).time_to_live(KEPT_FOR).build(),
        }
    }

    /// The term table for the value of an `@context` member. Concurrent requests share the work.
    pub async fn resolve(&self, context: &Json) -> Result<Arc<Context>, Error> {
        let processing = Box::pin(self.process(context));
        self.processed.try_get_with(context.to_string(), processing).await.map_err(Arc::unwrap_or_clone)
    }

    async fn process(&self, context: &Json) -> Result<Arc<Context>, Error> {
        let (context, mut documents) = (Arc::new(context.clone()), Documents::new());
        // Each round adds a document, and the model bounds how many one context may use.
        loop {
            let (context, known) = (Arc::clone(&context), documents.clone());
            match tokio::task::spawn_blocking(move || Context::process(&context, &known))
                .await
                .map_err(Error::internal)?
            {
                Ok(processed) => return Ok(Arc::new(processed)),
                Err(Unresolved::Invalid(fault)) => return Err(fault.into()),
                Err(Unresolved::Needs(url)) => _ = documents.insert(url.clone(), self.document(url).await?),
            }
        }
    }

    async fn document(&self, url: String) -> Result<Arc<Json>, Error> {
        if let Some(document) = self.local.get(&url) {
            return Ok(Arc::clone(document));
        }
        let fetch = async {
            let body = self
                .outbound
                .get(&url, "application/ld+json, application/json", limits::CONTEXT_BYTES)
                .await?;
            // The parser's message could quote the document, which may not be the caller's to read.
            let document = json::parse(&body).map_err(|_| "it is not JSON, or repeats a key")?;
            Ok::<_, String>((Arc::new(document), body.len()))
        };
        match self.fetched.try_get_with_by_ref(&url, fetch).await {
            Ok((document, _)) => Ok(document),
            Err(cause) => Err(Error::ContextUnavailable(format!("cannot load the context {url}: {cause}"))),
        }
    }
}
