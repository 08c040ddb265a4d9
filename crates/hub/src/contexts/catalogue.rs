//! The contexts that a tenant has stored or fetched: adding, listing, serving and deleting them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::json;
use twinward_model::context::Context;
use twinward_model::json::Json;
use twinward_model::{Invalid, Iri, Timestamp, UserId, limits, quote};
use uuid::Uuid;

use super::stored_id;
use crate::reader::Scene;
use crate::state::{Change, TenantChange};
use crate::{Error, Hub, Session};

const PER_USER: usize = 1000;

/// How a context came to be here.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum ContextKind {
    /// A user stored it.
    Hosted,
    /// It was loaded for a request.
    Cached,
    /// It stands for the context of a subscription, so that a header can name that.
    ImplicitlyCreated,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct StoredContext {
    pub(crate) id: Uuid,
    maker: UserId,
    kind: ContextKind,
    created_at: Timestamp,
    pub(super) document: Arc<Json>,
}

/// A context in a listing.
#[derive(Debug, Clone)]
pub struct ContextInfo {
    /// Its id here.
    pub id: Uuid,
    /// How it came to be here.
    pub kind: ContextKind,
    /// When it did.
    pub created_at: Timestamp,
    /// Where it was loaded from, if it is cached.
    pub url: Option<String>,
    /// The document, if it is stored.
    pub document: Option<Arc<Json>>,
}

impl StoredContext {
    pub(crate) fn implicit(id: Uuid, maker: UserId, source: &Json, now: Timestamp) -> Self {
        Self {
            id,
            maker,
            kind: ContextKind::ImplicitlyCreated,
            created_at: now,
            document: Arc::new(json!({"@context": source})),
        }
    }

    fn info(&self) -> ContextInfo {
        ContextInfo {
            id: self.id,
            kind: self.kind,
            created_at: self.created_at,
            url: None,
            document: Some(Arc::clone(&self.document)),
        }
    }
}

fn cached(url: &str, created_at: Timestamp) -> ContextInfo {
    ContextInfo {
        id: Iri::uuid_of(url),
        kind: ContextKind::Cached,
        created_at,
        url: Some(url.to_owned()),
        document: None,
    }
}

impl Hub {
    /// Stores the value of an `@context` member for the tenant, and returns its id.
    pub async fn host_context(&self, session: &Session, source: Json) -> Result<Uuid, Error> {
        let maker = session.require_user()?;
        self.reader(session)?.scene().access.may_make_shared_rule()?;
        if source.to_string().len() > limits::CONTEXT_BYTES {
            return Err(Invalid::new(format!("is larger than {} bytes", limits::CONTEXT_BYTES))
                .at("@context")
                .into());
        }
        // A document that it names may well be out of reach today and there tomorrow.
        match self.process(session.tenant(), &source).await {
            Ok(_) | Err(Error::ContextUnavailable(_)) => {}
            Err(fault) => return Err(fault),
        }
        self.write(session, move |scene| {
            scene.access.may_make_shared_rule()?;
            if scene
                .tenant
                .contexts
                .values()
                .filter(|it| it.maker == maker && it.kind == ContextKind::Hosted)
                .count()
                >= PER_USER
            {
                return Err(Invalid::new(format!("a user may host at most {PER_USER} contexts")).into());
            }
            let context = StoredContext {
                kind: ContextKind::Hosted,
                ..StoredContext::implicit(Uuid::new_v4(), maker, &source, scene.now)
            };
            Ok((context.id, vec![scene.here(TenantChange::PutContext(Arc::new(context)))]))
        })
        .await
    }

    /// The tenant's hosted contexts, and those that the caller's own requests brought, oldest first.
    pub fn contexts(&self, session: &Session) -> Result<Vec<ContextInfo>, Error> {
        let (user, reader) = (session.require_user()?, self.reader(session)?);
        let scene = reader.scene();
        scene.access.member()?;
        let stored =
            scene.tenant.contexts.values().filter(|it| it.kind == ContextKind::Hosted || it.maker == user);
        let used = self.contexts.used.iter().filter(|(key, _)| (&key.0, key.1) == (session.tenant(), user));
        let mut all: Vec<_> =
            stored.map(|it| it.info()).chain(used.map(|(key, first)| cached(&key.2, first))).collect();
        all.sort_by_key(|context| context.created_at);
        Ok(all)
    }

    /// The context with this id or URL. Any member who knows the id of a stored one may read it.
    pub fn context_named(&self, session: &Session, name: &str) -> Result<ContextInfo, Error> {
        let (listed, id) = (self.contexts(session)?, name.parse().ok().or_else(|| stored_id(name)));
        let stored = id.and_then(|id| {
            Some(self.current.load().tenants.get(session.tenant())?.contexts.get(&id)?.info())
        });
        let core = Context::is_core_url(name).then(|| cached(name, Timestamp::default()));
        let found = stored
            .or(core)
            .or_else(|| listed.into_iter().find(|it| Some(it.id) == id || it.url.as_deref() == Some(name)));
        found.ok_or_else(|| Error::not_found("context", quote(name)))
    }

    /// Deletes a stored context, or forgets a cached one.
    pub async fn delete_context(&self, session: &Session, name: &str) -> Result<(), Error> {
        let (ContextInfo { id, url, .. }, tenant) = (self.context_named(session, name)?, session.tenant());
        match url {
            Some(url) if Context::is_core_url(&url) => {
                return Err(Invalid::new("the core context is built in").into());
            }
            Some(url) => {
                self.contexts.used.invalidate(&(tenant.clone(), session.require_user()?, url.clone())).await;
                self.contexts.fetched.invalidate(&(tenant.clone(), url)).await;
            }
            None => {
                self.write(session, move |scene| scene.erase_context(id).map(|change| ((), vec![change])))
                    .await?
            }
        }
        self.contexts.forget_terms(tenant).await;
        Ok(())
    }

    /// Loads a cached context again. If that fails, the old copy stays.
    pub async fn reload_context(&self, session: &Session, name: &str) -> Result<(), Error> {
        let url = match self.context_named(session, name) {
            Ok(ContextInfo { url: Some(url), .. }) => url,
            Ok(_) | Err(Error::NotFound(_)) => {
                return Err(Invalid::new("applies only to a cached context").at("reload").into());
            }
            Err(error) => return Err(error),
        };
        if !Context::is_core_url(&url) && !self.contexts.local.contains_key(&url) {
            let fresh = self.contexts.fetch(&url).await?;
            self.contexts.fetched.insert((session.tenant().clone(), url), fresh).await;
            self.contexts.forget_terms(session.tenant()).await;
        }
        Ok(())
    }
}

impl Scene<'_> {
    fn erase_context(&self, id: Uuid) -> Result<Change, Error> {
        let stored = self.tenant.contexts.get(&id).ok_or_else(|| Error::not_found("context", id))?;
        self.access.may_edit_shared_rule(stored.maker)?;
        Ok(self.here(TenantChange::EraseContext(id)))
    }

    /// Others may rely on what a departing user hosted, so it passes to `heir`.
    pub(crate) fn bequeath_contexts(&self, user: UserId, heir: UserId) -> impl Iterator<Item = Change> {
        let hosted = self
            .tenant
            .contexts
            .values()
            .filter(move |it| it.maker == user && it.kind == ContextKind::Hosted);
        hosted.map(move |old| {
            self.here(TenantChange::PutContext(Arc::new(StoredContext {
                maker: heir,
                ..StoredContext::clone(old)
            })))
        })
    }
}
