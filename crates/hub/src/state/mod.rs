//! Everything that the database holds but history and the outbox, in memory, as of one commit.
//!
//! The collections are persistent: a clone is cheap and shares all that is not changed afterwards. So
//! the writer works on a clone while readers keep the state that they started with.

mod apply;
mod aspects;
mod change;
mod hooks;
mod index;
mod listeners;
mod load;
mod reactions;
mod select;

use std::sync::Arc;

pub(crate) use change::{Change, TenantChange};
pub(crate) use hooks::{Changed, Hooks};
use imbl::{OrdMap, OrdSet};
pub(crate) use index::Twins;
pub(crate) use load::load;
use reactions::Reactions;
use twinward_model::{GroupId, TenantName, Timestamp, UserId};
use twinward_policy::Rules;
use uuid::Uuid;

use crate::contexts::StoredContext;
use crate::groups::Group;
use crate::tasks::Targets;
use crate::users::User;
use crate::{Error, Label, Task};

#[derive(Debug, Clone, Default)]
pub(crate) struct State {
    pub(crate) users: OrdMap<UserId, Arc<User>>,
    /// The users who are ADMIN of some tenant.
    pub(crate) admins: OrdSet<UserId>,
    /// The ids of revoked keys, each with the time at which the key would have expired.
    pub(crate) revoked: OrdMap<String, Timestamp>,
    pub(crate) tenants: OrdMap<TenantName, Arc<Tenant>>,
    /// The latest time stamped on anything. Later stamps are greater even if the clock is set back.
    pub(crate) latest: Timestamp,
    /// Grows with each change that could take a right away, so that what was decided before it can be decided again.
    pub(crate) access_revision: u64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Tenant {
    pub(crate) rules: Rules,
    pub(crate) twins: Twins,
    pub(crate) groups: OrdMap<GroupId, Arc<Group>>,
    pub(crate) labels: OrdMap<String, Arc<Label>>,
    pub(crate) reactions: Reactions,
    pub(crate) contexts: OrdMap<Uuid, Arc<StoredContext>>,
    pub(crate) tasks: OrdMap<Uuid, Arc<Task>>,
    pub(crate) task_targets: OrdMap<Uuid, Targets>,
    memberships: OrdSet<(UserId, GroupId)>,
}

impl State {
    pub(crate) fn tenant(&self, name: &TenantName) -> Result<&Arc<Tenant>, Error> {
        self.tenants.get(name).ok_or_else(|| Error::NoSuchTenant(name.clone()))
    }
}

impl Tenant {
    pub(crate) fn groups_of(&self, user: UserId) -> Vec<GroupId> {
        let (first, last) = (GroupId(uuid::Uuid::nil()), GroupId(uuid::Uuid::max()));
        self.memberships.range((user, first)..=(user, last)).map(|(_, group)| *group).collect()
    }
}
