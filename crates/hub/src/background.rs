//! The work that goes on in users' names after their requests have ended: reactions and tasks.
//!
//! Each has a worker of its own, which keeps nothing that the store does not have, so a restart resumes it.

use std::sync::Arc;

use tokio::sync::{Mutex, mpsc};
use twinward_model::json::Json;
use twinward_model::{Edit, Invalid, TenantName, UserId};
use uuid::Uuid;

use crate::crew::Crew;
use crate::reader::Scene;
use crate::state::{Change, State, TenantChange, TreeChange};
use crate::{Hub, Message, Notification, Reader};

/// The translations that background work needs from the APIs.
#[derive(Debug, Clone, Copy)]
pub struct Apis {
    /// Writes a notification in the form that its reaction asks for.
    pub compose: fn(&Notification<'_>) -> Result<Message, String>,
    /// Reads the edit of a task.
    pub read_edit: fn(&Json, &Reader) -> Result<Edit, Invalid>,
}

/// A worker that has something new to look at.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Wake {
    Reaction(TenantName, Uuid),
    Task(TenantName, Uuid),
    /// This node may have begun or ceased to work for it.
    Tenant(TenantName),
}

pub(crate) struct Wakes {
    sender: mpsc::UnboundedSender<Wake>,
    receiver: Mutex<mpsc::UnboundedReceiver<Wake>>,
}

impl Wakes {
    pub(crate) fn new() -> Self {
        let (sender, receiver) = mpsc::unbounded_channel();
        Self { sender, receiver: Mutex::new(receiver) }
    }

    pub(crate) fn sender(&self) -> mpsc::UnboundedSender<Wake> {
        self.sender.clone()
    }
}

impl Wake {
    pub(crate) fn tenant(&self) -> &TenantName {
        let (Self::Reaction(tenant, _) | Self::Task(tenant, _) | Self::Tenant(tenant)) = self;
        tenant
    }

    pub(crate) fn after(change: &Change) -> Vec<Self> {
        let Change::In(tenant, change) = change else { return Vec::new() };
        let reaction = |key: &Uuid| Self::Reaction(tenant.clone(), *key);
        match change {
            TenantChange::PutReaction(armed) => vec![reaction(&armed.reaction.key)],
            TenantChange::EraseReaction(key)
            | TenantChange::EraseProgress(key)
            | TenantChange::Cue(_, key)
            | TenantChange::Tree(TreeChange::Action(key, _)) => vec![reaction(key)],
            TenantChange::Backlog(key, 1..) => vec![reaction(key)],
            TenantChange::Lease(_) | TenantChange::Reside(_) => vec![Self::Tenant(tenant.clone())],
            TenantChange::Enqueue(_, keys) => keys.iter().map(reaction).collect(),
            TenantChange::PutTask(task) if task.is_running() => vec![Self::Task(tenant.clone(), task.id)],
            _ => Vec::new(),
        }
    }
}

impl Hub {
    /// Delivers notifications, runs reasoners, actions and tasks, and removes what has expired, until the future is dropped.
    pub async fn work(self: Arc<Self>, apis: Apis) {
        tokio::join!(Arc::clone(&self).keep_house(), self.keep_node(), self.supervise(apis));
    }

    async fn supervise(self: &Arc<Self>, apis: Apis) {
        self.current
            .load()
            .tenants
            .keys()
            .for_each(|name| _ = self.wakes.sender.send(Wake::Tenant(name.clone())));
        let (mut wakes, mut crew) = (self.wakes.receiver.lock().await, Crew::new(Arc::clone(self), apis));
        loop {
            tokio::select! {
                Some(wake) = wakes.recv() => crew.wake(wake),
                Some(ended) = crew.workers.join_next_with_id() => crew.forget(ended),
                else => return,
            }
        }
    }
}

impl State {
    /// Ends for good the user's reactions, tasks and invitations whose tenant and keys `is_revoked` accepts.
    ///
    /// It is written down now, because a revocation is forgotten once its key has expired.
    pub(crate) fn end_mandates(
        &self,
        user: UserId,
        is_revoked: impl Fn(&TenantName, &[String]) -> bool,
    ) -> Vec<Change> {
        let mut changes = Vec::new();
        for (name, tenant) in &self.tenants {
            let reactions =
                tenant.reactions.owned_by(user).filter(|armed| is_revoked(name, &armed.reaction.keys()));
            changes.extend(reactions.flat_map(|armed| armed.stop(name, tenant)));
            let tasks = tenant.tasks.values().filter(|task| {
                task.owner() == user && task.is_running() && is_revoked(name, &task.mandate.lineage)
            });
            let invitations = tenant
                .invitations
                .values()
                .filter(|it| it.issuer() == user && is_revoked(name, &it.mandate.lineage));
            let ended = tasks.flat_map(|task| task.failed("its credential was revoked"));
            let ended =
                ended.chain(invitations.map(|invitation| TenantChange::EraseInvitation(invitation.id)));
            changes.extend(ended.map(|change| Change::In(name.clone(), change)));
        }
        changes
    }
}

impl Scene<'_> {
    /// Erases the user's reactions, tasks and invitations in this tenant.
    pub(crate) fn erase_work_of(&self, user: UserId) -> impl Iterator<Item = Change> {
        let tasks = self
            .tenant
            .tasks
            .values()
            .filter(move |task| task.owner() == user)
            .flat_map(|task| task.erasure());
        let invitations =
            self.tenant.invitations.values().filter(move |invitation| invitation.issuer() == user);
        let erased = tasks.chain(invitations.map(|invitation| TenantChange::EraseInvitation(invitation.id)));
        let reactions =
            self.tenant.reactions.owned_by(user).flat_map(|armed| armed.erasure(self.tenant_name()));
        reactions.chain(erased.map(|change| self.here(change)))
    }
}
