//! Reactions: a change or a timer, a condition, and a message, all as a named caller.
//!
//! The writer asks who may hear of each change ([`due`]) and queues it for them in the same commit. The
//! [`Courier`] then empties each queue, and decides again, on the rules of that moment, what each message holds.

pub(crate) mod chain;
mod courier;
mod letter;
mod manage;
mod matching;
mod news;
mod parcel;
mod plan;
mod progress;
mod schedule;
mod stream;

use std::sync::Arc;

pub(crate) use courier::{Courier, Lanes};
pub use letter::{Message, Notification};
pub(crate) use matching::due;
pub use news::News;
pub(crate) use news::STEPS_PER_CHANGE;
pub use plan::{Endpoint, Mqtt, Plan, Timing};
pub use progress::Progress;
use serde::{Deserialize, Serialize};
pub(crate) use stream::Feed;
pub use stream::{Stream, StreamEnd};
use twinward_model::query::Watch;
use twinward_model::{Invalid, Iri, TenantName, Timestamp, UserId};
use twinward_store::Write;
use uuid::Uuid;

use crate::Session;
use crate::identity::Mandate;
use crate::state::{Change, Tenant, TenantChange};

/// A stored subscription or trigger.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Reaction {
    /// The id, unique in the tenant.
    pub id: Iri,
    /// The API that it belongs to.
    pub kind: ReactionKind,
    /// What it does.
    pub plan: Plan,
    /// When it was created.
    pub created_at: Timestamp,
    /// When its plan was last written.
    pub modified_at: Timestamp,
    /// Names its queue. Unlike the id, it is never used again.
    pub(crate) key: Uuid,
    mandate: Mandate,
    /// The lineage of the key that last changed the endpoint. Revoking a stolen key must end what it redirected.
    redirected_by: Vec<String>,
    is_stopped: bool,
}

/// The API that a reaction belongs to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ReactionKind {
    /// NGSI-LD's.
    Subscription,
    /// Thing'in's.
    Trigger,
}

/// Whether a reaction reacts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    /// It does.
    Active,
    /// Not until it is resumed. Its queue waits.
    Paused,
    /// Not any more, though what is queued is still sent.
    Expired,
    /// Never again: its credential was revoked.
    Stopped,
}

/// A reaction with its compiled watch.
#[derive(Debug, Clone)]
pub(crate) struct Armed {
    pub(crate) reaction: Arc<Reaction>,
    pub(crate) listener: Arc<Listener>,
}

/// Someone who waits for changes.
#[derive(Debug)]
pub(crate) struct Listener {
    pub(crate) key: Uuid,
    pub(crate) owner: UserId,
    pub(crate) watch: Watch,
    pub(crate) session: Session,
    sink: Sink,
}

#[derive(Debug)]
enum Sink {
    Outbox { until: Option<Timestamp> },
    Stream(Feed),
}

impl Reaction {
    /// The user as whom it runs.
    pub fn owner(&self) -> UserId {
        self.mandate.user
    }

    /// The id of the stored context that stands for its own, unless that is just a URL.
    pub fn implicit_context(&self) -> Option<Uuid> {
        (!self.plan.context.is_string()).then_some(self.key)
    }

    /// Its status at that time.
    pub fn status(&self, now: Timestamp) -> Status {
        match &self.plan {
            _ if self.is_stopped => Status::Stopped,
            plan if plan.expiry().is_some_and(|expiry| expiry <= now) => Status::Expired,
            plan if plan.is_paused => Status::Paused,
            _ => Status::Active,
        }
    }

    pub(crate) fn listens(&self) -> bool {
        !self.is_stopped && !self.plan.is_paused && !matches!(self.plan.timing, Timing::Periodic(_))
    }

    /// The ids of the keys with any of which it stops.
    pub(crate) fn keys(&self) -> Vec<String> {
        [self.mandate.lineage.as_slice(), &self.redirected_by].concat()
    }
}

impl Armed {
    pub(crate) fn new(reaction: Reaction, tenant: TenantName) -> Result<Self, Invalid> {
        let listener = Listener {
            key: reaction.key,
            owner: reaction.owner(),
            watch: reaction.plan.interest.compile()?,
            session: Session::under(reaction.mandate.clone(), tenant),
            sink: Sink::Outbox { until: reaction.plan.expiry() },
        };
        Ok(Self { reaction: Arc::new(reaction), listener: Arc::new(listener) })
    }

    pub(crate) fn stop(&self, name: &TenantName, tenant: &Tenant) -> Vec<Change> {
        let (key, reaction) =
            (self.reaction.key, Reaction { is_stopped: true, ..Reaction::clone(&self.reaction) });
        let progress = Progress { backlog: 0, ..tenant.reactions.progress_of(key) };
        let stopped = TenantChange::PutReaction(Self { reaction: Arc::new(reaction), ..self.clone() });
        self.with_empty_queue(name, vec![stopped, TenantChange::PutProgress(key, progress)])
    }

    pub(crate) fn erasure(&self, tenant: &TenantName) -> Vec<Change> {
        let key = self.reaction.key;
        let mut changes = vec![TenantChange::EraseReaction(key), TenantChange::EraseProgress(key)];
        changes.extend(self.reaction.implicit_context().map(TenantChange::EraseContext));
        self.with_empty_queue(tenant, changes)
    }

    fn abandon_queue(
        &self,
        tenant: &TenantName,
        mut progress: Progress,
        now: Timestamp,
        reason: &str,
    ) -> Vec<Change> {
        let length = std::mem::take(&mut progress.backlog);
        progress.note_drop(now, length, reason);
        self.with_empty_queue(tenant, vec![TenantChange::PutProgress(self.reaction.key, progress)])
    }

    fn with_empty_queue(&self, tenant: &TenantName, changes: Vec<TenantChange>) -> Vec<Change> {
        let emptied = Change::OnDisk(Write::Dequeue(self.reaction.key, i64::MAX));
        changes.into_iter().map(|change| Change::In(tenant.clone(), change)).chain([emptied]).collect()
    }
}

impl Listener {
    /// One whose changes wait in the outbox, for as long as it exists.
    pub(crate) fn queued(key: Uuid, owner: UserId, watch: Watch, session: Session) -> Self {
        Self { key, owner, watch, session, sink: Sink::Outbox { until: None } }
    }

    pub(crate) fn is_vouched(&self) -> bool {
        self.session.mandate().is_ok_and(|mandate| mandate.provider.is_some())
    }

    pub(crate) fn feed(&self) -> Option<&Feed> {
        if let Sink::Stream(feed) = &self.sink { Some(feed) } else { None }
    }
}
