//! One node at a time runs a tenant's reactions, timers and tasks: the one that its lease names.
//!
//! A lease is a record like any other, so its changes are ordered among all writes. A worker checks it in the very
//! transaction that it writes in, and before anything leaves. So no clock decides who may work, only who may take over.
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use twinward_model::TenantName;
use uuid::Uuid;

use crate::outbound::LastCheck;
use crate::state::State;
use crate::writer::Transaction;
use crate::{Error, Hub};

const RETRY_AFTER: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Lease {
    pub(super) node: Uuid,
    /// New each time that the lease is taken, so that a worker of an earlier term stays out.
    pub(super) term: Uuid,
}

/// A worker's title to work for a tenant.
#[derive(Clone)]
pub(crate) struct Duty {
    pub(crate) hub: Arc<Hub>,
    pub(crate) tenant: TenantName,
    pub(crate) term: Uuid,
}

impl State {
    pub(crate) fn is_ours(&self, lease: Lease) -> bool {
        self.node == Some(lease.node)
    }

    /// The term in which this node works for the tenant, if it does.
    pub(crate) fn term_in(&self, name: &TenantName) -> Option<Uuid> {
        let Some(node) = self.node else { return Some(Uuid::nil()) };
        self.resident(name).ok()?.lease.filter(|lease| lease.node == node).map(|lease| lease.term)
    }
}

impl Duty {
    /// Runs a job in the writer, unless the duty has ended by then.
    pub(crate) async fn write<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Transaction<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (tenant, term) = (self.tenant.clone(), self.term);
        let fenced = move |transaction: &mut Transaction<'_>| match transaction.state().term_in(&tenant) {
            Some(current) if current == term => job(transaction),
            _ => Err(Error::Unavailable("another node has taken over".to_owned())),
        };
        self.hub.writer.run(fenced).await
    }

    /// A check that nothing leaves on stale rules, or from a node that is no longer on duty.
    pub(crate) fn last_check(&self, still_holds: impl Fn() -> bool + Send + Sync + 'static) -> LastCheck {
        let shared = Arc::new((self.clone(), still_holds));
        Box::new(move || {
            let shared = Arc::clone(&shared);
            Box::pin(async move {
                let (Self { hub, tenant, term }, still_holds) = &*shared;
                hub.confirm().await.is_ok()
                    && hub.current.load().term_in(tenant) == Some(*term)
                    && still_holds()
            })
        })
    }

    /// After a failure, waits until a write gets through. Only then is it certain whether the one that failed was stored.
    pub(crate) async fn recover(&self, mut outcome: Result<(), Error>) {
        while let Err(error) = outcome {
            tracing::error!(%error, "some background work is held up");
            tokio::time::sleep(RETRY_AFTER).await;
            outcome = self.write(|_| Ok(())).await;
        }
    }
}
