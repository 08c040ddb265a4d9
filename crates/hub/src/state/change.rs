//! The changes that can happen to the state, and what each writes to the store.

use std::sync::Arc;

use serde::Serialize;
use twinward_model::{AclId, GroupId, Iri, Names, TenantName, Timestamp, Twin, UserId};
use twinward_policy::{Acl, Permission, RolePolicy, SubclassLinks};
use twinward_store::{Cue, Event, Record, RecordKey, Write};
use uuid::Uuid;

use super::teams::{TeamChange, body};
use super::{TreeChange, Twins};
use crate::audit::Head;
use crate::cluster::Lease;
use crate::contexts::StoredContext;
use crate::federation::Federation;
use crate::identity::Keys;
use crate::reactions::{Armed, Listener};
use crate::tasks::Targets;
use crate::users::User;
use crate::{
    Aspect, ContextSigner, Group, Invitation, Label, Progress, Provider, Service, Task, TenantSettings,
    TypeDefinition,
};

/// The `kind` of each record. These names are part of the stored format.
pub(super) mod kind {
    pub(in crate::state) const SECRETS: &str = "secrets";
    pub(in crate::state) const TENANT: &str = "tenant";
    pub(in crate::state) const USER: &str = "user";
    pub(in crate::state) const RETIRED_ID: &str = "retired-id";
    pub(in crate::state) const REVOCATION: &str = "revocation";
    pub(in crate::state) const GROUP: &str = "group";
    pub(in crate::state) const PERMISSION: &str = "permission";
    pub(in crate::state) const ACL: &str = "acl";
    pub(in crate::state) const LABEL: &str = "label";
    pub(in crate::state) const ONTOLOGY: &str = "ontology";
    pub(in crate::state) const REACTION: &str = "reaction";
    pub(in crate::state) const PROGRESS: &str = "progress";
    pub(in crate::state) const CONTEXT: &str = "context";
    pub(in crate::state) const TASK: &str = "task";
    pub(in crate::state) const TARGETS: &str = "targets";
    pub(in crate::state) const ASPECT: &str = "aspect";
    pub(in crate::state) const FEDERATION: &str = "federation";
    pub(in crate::state) const PROVIDER: &str = "provider";
    pub(in crate::state) const CUTOFF: &str = "cutoff";
    pub(in crate::state) const ROLES: &str = "roles";
    pub(in crate::state) const INVITATION: &str = "invitation";
    pub(in crate::state) const CONTEXT_SIGNER: &str = "context-signer";
    pub(in crate::state) const TYPE: &str = "type";
    pub(in crate::state) const SERVICE: &str = "service";
    pub(in crate::state) const ACTOR: &str = "actor";
    pub(in crate::state) const TOPIC: &str = "topic";
    pub(in crate::state) const ACTIVITY: &str = "activity";
    pub(in crate::state) const FAILURES: &str = "failures";
    pub(in crate::state) const SERVICE_SUBSCRIPTION: &str = "service-subscription";
    pub(in crate::state) const SIMULATION: &str = "simulation";
    pub(in crate::state) const CAPABILITY: &str = "capability";
    pub(in crate::state) const WITHDRAWAL: &str = "withdrawal";
    pub(in crate::state) const SECTION: &str = "section";
    pub(in crate::state) const ENTRY: &str = "entry";
    pub(in crate::state) const ACTION: &str = "action";
    pub(in crate::state) const PLUGIN: &str = "plugin";
    pub(in crate::state) const SHARED_KEY: &str = "shared-key";
    pub(in crate::state) const DEVICE: &str = "device";
    pub(in crate::state) const AUTHORITY: &str = "authority";
    pub(in crate::state) const CERTIFICATE: &str = "certificate";
    pub(in crate::state) const AUDIT_HEAD: &str = "audit-head";
    pub(in crate::state) const LEASE: &str = "lease";
}

/// Whether the records of this kind are encrypted. A reaction's endpoint may hold its receiver's password.
pub(crate) fn holds_secrets(name: &str) -> bool {
    [kind::SECRETS, kind::FEDERATION, kind::PROVIDER, kind::REACTION, kind::SHARED_KEY, kind::AUTHORITY]
        .contains(&name)
}

pub(crate) fn is_lease(key: &RecordKey) -> bool {
    key.kind == kind::LEASE
}

/// A change that has been decided on. Applying it cannot fail.
#[derive(Debug, Clone)]
pub(crate) enum Change {
    PutKeys(Arc<Keys>),
    PutFederation(Arc<Federation>),
    PutProvider(Arc<Provider>),
    EraseProvider(Uuid),
    CutOff(UserId, Timestamp),
    PutTenant(TenantName, TenantSettings),
    SetType(Uuid, Option<Arc<TypeDefinition>>),
    SetService(Uuid, Option<Arc<Service>>),
    PutUser(Arc<User>),
    EraseUser(UserId),
    RetireId(UserId),
    Revoke {
        key: String,
        until: Timestamp,
    },
    ForgetRevocation(String),
    /// A write to what stays on disk, of which the state knows nothing.
    OnDisk(Write),
    In(TenantName, TenantChange),
}

#[derive(Debug, Clone)]
pub(crate) enum TenantChange {
    PutTwin(Arc<Twin>),
    EraseTwin(Iri),
    PutPermission(Arc<Permission>),
    ErasePermission(Iri),
    PutGroup(Arc<Group>),
    EraseGroup(GroupId),
    PutAcl(Arc<Acl>),
    EraseAcl(AclId),
    PutLabel(Arc<Label>),
    PutOntology(Uuid, Arc<SubclassLinks>),
    EraseOntology(Uuid),
    PutReaction(Armed),
    EraseReaction(Uuid),
    PutProgress(Uuid, Progress),
    EraseProgress(Uuid),
    Enqueue(Arc<Event>, Vec<Uuid>),
    Cue(Arc<Cue>, Uuid),
    OpenStream(Arc<Listener>),
    CloseStream(Uuid),
    PutContext(Arc<StoredContext>),
    EraseContext(Uuid),
    PutTask(Arc<Task>),
    EraseTask(Uuid),
    PutTargets(Uuid, Targets),
    EraseTargets(Uuid),
    PutAspect(Arc<Aspect>),
    EraseAspect(Uuid),
    PutRoles(RolePolicy),
    PutInvitation(Arc<Invitation>),
    EraseInvitation(Uuid),
    PutContextSigner(Arc<ContextSigner>),
    EraseContextSigner(Uuid),
    Team(TeamChange),
    Tree(TreeChange),
    /// Builds the index of twins again.
    Reindex,
    /// Brings the tenant's twins into this node's memory, or with `None` drops them.
    Reside(Option<Box<Twins>>),
    Lease(Option<Lease>),
    AuditHead(Arc<Head>),
    /// Another node has changed the length of a queue.
    Backlog(Uuid, u64),
}

impl TenantChange {
    /// The queues whose lengths it may change.
    pub(crate) fn queues(&self) -> &[Uuid] {
        match self {
            Self::Enqueue(_, keys) => keys,
            Self::Cue(_, key) | Self::PutProgress(key, _) => std::slice::from_ref(key),
            _ => &[],
        }
    }
}

impl Change {
    /// Call before anything else holds the twin in the change.
    pub(crate) fn compact(&mut self, names: &mut Names) {
        if let Self::In(_, TenantChange::PutTwin(twin)) = self {
            Arc::make_mut(twin).compact(names);
        }
    }

    /// `None` for what lives only in memory.
    pub(crate) fn to_write(&self) -> Result<Option<Write>, serde_json::Error> {
        let key = |kind: &str, id: &dyn ToString| RecordKey {
            tenant: if let Self::In(tenant, _) = self { Some(tenant.clone()) } else { None },
            kind: kind.to_owned(),
            id: id.to_string(),
        };
        fn put(key: RecordKey, body: &impl Serialize) -> Result<Write, serde_json::Error> {
            Ok(Write::PutRecord(Record { key, body: serde_json::to_string(body)? }))
        }
        let set = |key, body| match body {
            Some(body) => Write::PutRecord(Record { key, body }),
            None => Write::EraseRecord(key),
        };
        Ok(Some(match self {
            Self::PutKeys(keys) => put(key(kind::SECRETS, &""), &keys.secrets)?,
            Self::PutFederation(federation) => put(key(kind::FEDERATION, &""), federation)?,
            Self::PutProvider(provider) => put(key(kind::PROVIDER, &provider.id), provider)?,
            Self::EraseProvider(id) => Write::EraseRecord(key(kind::PROVIDER, id)),
            Self::CutOff(id, at) => put(key(kind::CUTOFF, id), at)?,
            Self::PutTenant(name, settings) => put(key(kind::TENANT, name), settings)?,
            Self::SetType(id, it) => set(key(kind::TYPE, id), body(it)?),
            Self::SetService(id, it) => set(key(kind::SERVICE, id), body(it)?),
            Self::PutUser(user) => put(key(kind::USER, &user.id), user)?,
            Self::EraseUser(id) => Write::EraseRecord(key(kind::USER, id)),
            Self::RetireId(id) => put(key(kind::RETIRED_ID, id), &())?,
            Self::Revoke { key: id, until } => put(key(kind::REVOCATION, id), until)?,
            Self::ForgetRevocation(id) => Write::EraseRecord(key(kind::REVOCATION, id)),
            Self::OnDisk(write) => write.clone(),
            Self::In(tenant, change) => match change {
                TenantChange::PutTwin(twin) => Write::PutTwin(tenant.clone(), Arc::clone(twin)),
                TenantChange::EraseTwin(id) => Write::EraseTwin(tenant.clone(), id.clone()),
                TenantChange::PutPermission(permission) => {
                    put(key(kind::PERMISSION, &permission.id), permission)?
                }
                TenantChange::ErasePermission(id) => Write::EraseRecord(key(kind::PERMISSION, id)),
                TenantChange::PutGroup(group) => put(key(kind::GROUP, &group.id), group)?,
                TenantChange::EraseGroup(id) => Write::EraseRecord(key(kind::GROUP, id)),
                TenantChange::PutAcl(acl) => put(key(kind::ACL, &acl.source.id), &acl.source)?,
                TenantChange::EraseAcl(id) => Write::EraseRecord(key(kind::ACL, id)),
                TenantChange::PutLabel(label) => put(key(kind::LABEL, &label.name), label)?,
                TenantChange::PutOntology(id, links) => put(key(kind::ONTOLOGY, id), links)?,
                TenantChange::EraseOntology(id) => Write::EraseRecord(key(kind::ONTOLOGY, id)),
                TenantChange::PutReaction(armed) => {
                    put(key(kind::REACTION, &armed.reaction.key), &armed.reaction)?
                }
                TenantChange::EraseReaction(id) => Write::EraseRecord(key(kind::REACTION, id)),
                TenantChange::PutProgress(id, progress) => put(key(kind::PROGRESS, id), progress)?,
                TenantChange::EraseProgress(id) => Write::EraseRecord(key(kind::PROGRESS, id)),
                TenantChange::Enqueue(event, reactions) => {
                    Write::Enqueue(Arc::clone(event), reactions.clone())
                }
                TenantChange::Cue(cue, action) => Write::Cue(Arc::clone(cue), *action),
                TenantChange::OpenStream(_)
                | TenantChange::CloseStream(_)
                | TenantChange::Reindex
                | TenantChange::Reside(_)
                | TenantChange::Backlog(..) => {
                    return Ok(None);
                }
                TenantChange::AuditHead(head) => put(key(kind::AUDIT_HEAD, &""), head)?,
                TenantChange::Lease(lease) => set(key(kind::LEASE, &""), body(lease)?),
                TenantChange::Tree(change) => {
                    change.record().map(|(kind, id, body)| set(key(kind, &id), body))?
                }
                TenantChange::PutContext(context) => put(key(kind::CONTEXT, &context.id), context)?,
                TenantChange::EraseContext(id) => Write::EraseRecord(key(kind::CONTEXT, id)),
                TenantChange::PutTask(task) => put(key(kind::TASK, &task.id), task)?,
                TenantChange::EraseTask(id) => Write::EraseRecord(key(kind::TASK, id)),
                TenantChange::PutTargets(id, targets) => put(key(kind::TARGETS, id), targets)?,
                TenantChange::EraseTargets(id) => Write::EraseRecord(key(kind::TARGETS, id)),
                TenantChange::PutAspect(aspect) => put(key(kind::ASPECT, &aspect.id), aspect)?,
                TenantChange::EraseAspect(id) => Write::EraseRecord(key(kind::ASPECT, id)),
                TenantChange::PutRoles(policy) => put(key(kind::ROLES, &""), policy)?,
                TenantChange::PutInvitation(it) => put(key(kind::INVITATION, &it.id), it)?,
                TenantChange::EraseInvitation(id) => Write::EraseRecord(key(kind::INVITATION, id)),
                TenantChange::PutContextSigner(it) => put(key(kind::CONTEXT_SIGNER, &it.id), it)?,
                TenantChange::EraseContextSigner(id) => Write::EraseRecord(key(kind::CONTEXT_SIGNER, id)),
                TenantChange::Team(change) => {
                    change.record().map(|(kind, id, body)| set(key(kind, &id), body))?
                }
            },
        }))
    }
}
