//! The use cases: signing in, reading and writing twins, and managing who may.
//!
//! The hub alone holds stored twins, and hands out only views of them. Reads work on an immutable
//! snapshot ([`Reader`]) and never wait. Writes are decided and committed by one thread, in groups.

mod acls;
mod actions;
mod aspects;
mod audit;
mod background;
mod backup;
mod capabilities;
mod check;
mod clock;
mod cluster;
mod contexts;
mod crew;
mod devices;
mod error;
mod federation;
mod groups;
mod history;
mod housekeeping;
mod identity;
mod insight;
mod labels;
mod metrics;
mod observations;
mod ontologies;
mod outbound;
mod permissions;
mod plugins;
mod providers;
mod reactions;
mod reader;
mod reasoners;
mod roles;
mod services;
mod simulations;
mod state;
mod storage;
mod tasks;
mod tenants;
mod tree;
mod twins;
mod users;
mod vault;
mod writer;

use std::sync::Arc;
use std::time::Duration;

pub use actions::ActionInfo;
use arc_swap::ArcSwap;
pub use aspects::{Aspect, AspectKind};
pub use audit::{Answered, AuditEntry, AuditFilter, AuditKind, AuditPage, Author, Verification};
pub use background::Apis;
pub use capabilities::{
    CapabilityFilter, CapabilityInfo, Export, NewCapability, Party, Recipient, SharedKeyInfo,
};
pub use check::Finding;
pub use contexts::{ContextInfo, ContextKind};
pub use devices::{Device, NewDevice, Onboarding};
pub use error::{Error, OpenError};
pub use federation::{CertificateInfo, FederationInfo, Federator};
pub use groups::{Group, NewGroup};
pub use history::{Cut, History, HistoryWrite, Recall, Track};
pub use identity::{
    ContextSigner, Credential, KeyInfo, KeyRequest, RevokedKey, Secret, Session, SigningKey, Whoami,
    network_of,
};
pub use insight::{Ability, Amendment, Effect, Holders, Impact, Inquiry, Matrix, Outsider, RuleBook, Who};
pub use labels::{Label, LabelKind};
pub use metrics::{Metrics, Series, Served, Stock, Traffic, Usage};
pub use outbound::Reachable;
pub use permissions::{PermissionChange, PermissionFilter, PermissionListing, SubjectInfo};
pub use plugins::{Bundle, Plugin};
pub use providers::{Authorization, Callback, Provider, ProviderClient, ProviderSettings};
pub use reactions::{
    Endpoint, Message, Mqtt, News, Notification, Plan, Progress, Reaction, ReactionKind, Status, Stream,
    StreamEnd, Timing,
};
pub use reader::{Page, Paging, Reader};
pub use reasoners::Failure;
pub use services::{
    Acceptance, Activity, ActivityInfo, ActivityText, ActorInfo, Audience, Offer, Rule, Service,
    ServiceSubscription, Topic, TypeDefinition, TypeKind, TypeText,
};
pub use simulations::Simulation;
pub use storage::{Database, SecretKey, Storage};
pub use tasks::{Task, TaskState};
pub use tenants::TenantSettings;
pub use tree::Match;
pub use twins::{AttributeUsage, Existing, HeaderChange, Located, Outcome, Query, TwinWrite, TypeUsage};
use twinward_model::context::Documents;
use twinward_store::{Archive, Store};
pub use users::{
    Departing, Founding, Invitation, NewInvitation, NewUser, PasswordChange, Profile, Registration,
    RoleChange, UserChange, UserInfo,
};

use crate::background::Wakes;
use crate::cluster::Node;
use crate::contexts::Contexts;
use crate::identity::Passwords;
use crate::metrics::Meters;
use crate::outbound::Outbound;
use crate::providers::Discovery;
use crate::state::State;
use crate::tree::Denials;
use crate::vault::Vault;
use crate::writer::Writer;

/// The operator's choices.
#[derive(Debug, Clone, Copy)]
pub struct Settings {
    /// Requests without a credential get public permissions instead of 401.
    pub allow_anonymous: bool,
    /// An unreadable twin is refused instead of being reported missing.
    pub reveal_existence: bool,
    /// Deleting a user deletes their twins instead of passing them to an heir.
    pub cascade_user_deletion: bool,
    /// How long history is kept after it is written; for ever by default.
    pub history_retention: Option<Duration>,
    /// Instances of one attribute in one answer, beyond which history is truncated.
    pub history_limit: usize,
    /// Changes that may wait for one receiver.
    pub backlog_limit: u64,
    /// How long an entry of the audit log is kept.
    pub audit_retention: Duration,
    /// Whether successful reads are audited too.
    pub audit_reads: bool,
    /// On a shared database, how long a tenant's twins stay in memory after they were last needed.
    pub tenant_idle: Duration,
    /// On a shared database, how far a node may fall behind without having to reload.
    pub log_retention: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            allow_anonymous: false,
            reveal_existence: false,
            cascade_user_deletion: false,
            history_retention: None,
            history_limit: 1000,
            backlog_limit: 100_000,
            audit_retention: Duration::from_secs(90 * 86_400),
            audit_reads: false,
            tenant_idle: Duration::from_secs(3600),
            log_retention: Duration::from_secs(600),
        }
    }
}

/// What a hub is opened with, besides its data.
#[derive(Debug, Clone, Default)]
pub struct Options {
    /// The operator's choices.
    pub settings: Settings,
    /// What the server may call.
    pub reachable: Reachable,
    /// JSON-LD contexts that need not be fetched, by URL.
    pub contexts: Documents,
    /// The operator's password if the data is new; by default a random one.
    pub first_password: Option<Secret>,
}

/// A running store.
pub struct Hub {
    settings: Settings,
    current: Arc<ArcSwap<State>>,
    archive: Arc<dyn Archive>,
    writer: Arc<Writer>,
    node: Option<Arc<Node>>,
    wakes: Wakes,
    contexts: Contexts,
    outbound: Outbound,
    discovery: Discovery,
    meters: Meters,
    denials: Denials,
    sightings: audit::Sightings,
    passwords: Passwords,
    long_runs: tokio::sync::Mutex<()>,
}

impl Hub {
    /// Opens the data. If it is new, the operator is created and their password is returned.
    pub async fn open(storage: &Storage, options: Options) -> Result<(Self, Option<Secret>), OpenError> {
        Self::with_store(storage.open()?, &storage.secret_key, options).await
    }

    async fn with_store(
        mut store: Box<dyn Store>,
        secret_key: &SecretKey,
        options: Options,
    ) -> Result<(Self, Option<Secret>), OpenError> {
        let Options { settings, reachable, contexts, first_password } = options;
        let (passwords, mut first) = (Passwords::new()?, None);
        // Of nodes that start together, one makes the key and the operator.
        store.lock()?;
        let (mut store, is_new) = Vault::open(store, secret_key)?;
        if is_new {
            let password = first_password.map_or_else(Secret::random, Ok)?;
            store.commit(&identity::founding(&passwords, &password).await?, clock::now())?;
            first = Some(password);
        }
        store.unlock();
        let (state, names) = state::load(&mut store)?;
        let current = Arc::new(ArcSwap::from_pointee(state));
        let (archive, wakes) = (store.archive(), Wakes::new());
        let cluster = store.cluster();
        let writer =
            Arc::new(Writer::start(Box::new(store), Arc::clone(&current), names, settings, wakes.sender())?);
        let node = cluster.map(|cluster| Node::new(cluster, Arc::clone(&current), Arc::clone(&writer)));
        let outbound = Outbound::new(reachable);
        let hub = Self {
            settings,
            current,
            archive,
            writer,
            node,
            wakes,
            contexts: Contexts::new(contexts, outbound.clone()),
            discovery: Discovery::new(outbound.clone()),
            outbound,
            meters: Meters::new(),
            denials: Denials::default(),
            sightings: Default::default(),
            passwords,
            long_runs: Default::default(),
        };
        housekeeping::remove_expired(&hub.current, &hub.writer).await?;
        Ok((hub, first))
    }

    async fn read_archive<T: Send + 'static>(
        &self,
        read: impl FnOnce(&dyn Archive) -> Result<T, twinward_store::Error> + Send + 'static,
    ) -> Result<T, Error> {
        let archive = Arc::clone(&self.archive);
        Ok(tokio::task::spawn_blocking(move || read(&*archive)).await.map_err(Error::internal)??)
    }

    /// Whether writes are being committed.
    pub fn is_healthy(&self) -> bool {
        self.writer.is_healthy()
    }
}

#[cfg(test)]
mod tests;
