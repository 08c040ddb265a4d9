//! Everything that the database holds but history and the outbox, in memory, as of one commit. A node that shares
//! its database has the twins only of the tenants that are resident on it.
//!
//! The collections are persistent: a clone is cheap and shares all that is not changed afterwards. So
//! the writer works on a clone while readers keep the state that they started with.

mod apply;
mod aspects;
mod change;
mod columns;
mod document;
mod facet;
mod hooks;
mod index;
mod intake;
mod listeners;
mod load;
mod plan;
mod reactions;
mod scan;
mod select;
mod slots;
mod teams;
mod tree;

use std::sync::Arc;

pub(crate) use change::{Change, TenantChange, holds_secrets, is_lease};
use document::Document;
pub(crate) use document::SECTIONS;
pub(crate) use hooks::{Changed, Hooks};
use imbl::{OrdMap, OrdSet};
pub(crate) use index::Twins;
pub(crate) use intake::Intake;
pub(crate) use load::{load, replayed};
pub(crate) use reactions::Reactions;
pub(crate) use teams::TeamChange;
pub(crate) use tree::TreeChange;
use twinward_model::{GroupId, TenantName, Timestamp, UserId};
use twinward_policy::Rules;
use twinward_store::Position;
use uuid::Uuid;

use crate::audit::Head;
use crate::capabilities::SharedKey;
use crate::cluster::Lease;
use crate::contexts::StoredContext;
use crate::devices::Devices;
use crate::federation::Federation;
use crate::groups::Group;
use crate::identity::Keys;
use crate::services::Teams;
use crate::tasks::Targets;
use crate::users::User;
use crate::{
    ContextSigner, Error, Invitation, Label, Party, Plugin, Provider, Service, Task, TenantSettings,
    TypeDefinition,
};

#[derive(Debug, Clone)]
pub(crate) struct State {
    pub(crate) keys: Arc<Keys>,
    pub(crate) federation: Arc<Federation>,
    pub(crate) providers: OrdMap<Uuid, Arc<Provider>>,
    pub(crate) users: OrdMap<UserId, Arc<User>>,
    /// The ids of deleted users who had a password.
    retired_ids: OrdSet<UserId>,
    /// The user that each subject of each provider is.
    pub(crate) linked: OrdMap<(Uuid, String), UserId>,
    /// By the id that a provider's subject derives, the time up to which its tokens are revoked.
    pub(crate) cutoffs: OrdMap<UserId, Timestamp>,
    /// The users who are ADMIN of some tenant.
    pub(crate) admins: OrdSet<UserId>,
    /// The ids of revoked keys, each with the time at which the key would have expired.
    pub(crate) revoked: OrdMap<String, Timestamp>,
    pub(crate) types: OrdMap<Uuid, Arc<TypeDefinition>>,
    pub(crate) services: OrdMap<Uuid, Arc<Service>>,
    pub(crate) tenants: OrdMap<TenantName, Arc<Tenant>>,
    /// The latest time stamped on anything. Later stamps are greater even if the clock is set back.
    pub(crate) latest: Timestamp,
    /// Grows with each change that could take a right away, so that what was decided before it can be decided again.
    pub(crate) access_revision: u64,
    /// This node, and the commit that it has reached, if it shares its database.
    pub(crate) node: Option<Uuid>,
    pub(crate) position: Position,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Tenant {
    pub(crate) settings: TenantSettings,
    pub(crate) members: OrdSet<UserId>,
    pub(crate) invitations: OrdMap<Uuid, Arc<Invitation>>,
    pub(crate) context_signers: OrdMap<Uuid, Arc<ContextSigner>>,
    pub(crate) rules: Rules,
    pub(crate) twins: Twins,
    pub(crate) groups: OrdMap<GroupId, Arc<Group>>,
    pub(crate) labels: OrdMap<String, Arc<Label>>,
    pub(crate) reactions: Reactions,
    pub(crate) contexts: OrdMap<Uuid, Arc<StoredContext>>,
    pub(crate) tasks: OrdMap<Uuid, Arc<Task>>,
    pub(crate) task_targets: OrdMap<Uuid, Targets>,
    pub(crate) teams: Teams,
    pub(crate) document: Document,
    pub(crate) plugins: OrdMap<String, Arc<Plugin>>,
    pub(crate) shared_keys: OrdMap<Party, Arc<SharedKey>>,
    pub(crate) devices: Devices,
    pub(crate) lease: Option<Lease>,
    pub(crate) audit: Option<Arc<Head>>,
    is_resident: bool,
    group_members: OrdSet<(UserId, GroupId)>,
}

impl State {
    pub(crate) fn new(keys: Arc<Keys>) -> Self {
        Self {
            keys,
            federation: Arc::default(),
            providers: OrdMap::new(),
            users: OrdMap::new(),
            retired_ids: OrdSet::new(),
            linked: OrdMap::new(),
            cutoffs: OrdMap::new(),
            admins: OrdSet::new(),
            revoked: OrdMap::new(),
            types: OrdMap::new(),
            services: OrdMap::new(),
            tenants: OrdMap::new(),
            latest: Timestamp::default(),
            access_revision: 0,
            node: None,
            position: Position::default(),
        }
    }

    /// The id of the user with this login, whether or not there is one.
    ///
    /// A login that is used again gets another, because ACLs may still name the old one.
    pub(crate) fn id_of_login(&self, login: &str) -> UserId {
        let mut id = self.keys.user_id(login);
        while self.retired_ids.contains(&id) {
            id = self.keys.user_id(&format!("after {id}"));
        }
        id
    }

    /// Whether this node has the tenant's twins.
    pub(crate) fn has_twins_of(&self, name: &TenantName) -> bool {
        self.node.is_none() || self.tenants.get(name).is_some_and(|tenant| tenant.is_resident)
    }

    /// The tenant, which must have its twins.
    pub(crate) fn resident(&self, name: &TenantName) -> Result<&Arc<Tenant>, Error> {
        let absent = || Error::Unavailable("this node is loading that tenant; try again soon".to_owned());
        Some(self.tenant(name)?).filter(|_| self.has_twins_of(name)).ok_or_else(absent)
    }

    pub(crate) fn tenant(&self, name: &TenantName) -> Result<&Arc<Tenant>, Error> {
        self.tenants.get(name).ok_or_else(|| Error::NoSuchTenant(name.clone()))
    }
}

impl Tenant {
    pub(crate) fn groups_of(&self, user: UserId) -> Vec<GroupId> {
        let (first, last) = (GroupId(uuid::Uuid::nil()), GroupId(uuid::Uuid::max()));
        self.group_members.range((user, first)..=(user, last)).map(|(_, group)| *group).collect()
    }
}
