//! The changes that can happen to the state: what each does in memory, and what it writes to the store.

use std::sync::Arc;

use serde::Serialize;
use twinward_model::{AclId, GroupId, Iri, Names, TenantName, Timestamp, Twin, UserId};
use twinward_policy::{Acl, Permission, SubclassLinks, Target};
use twinward_store::{Record, RecordKey, Write};
use uuid::Uuid;

use super::{State, Tenant};
use crate::identity::Secrets;
use crate::users::User;
use crate::{Group, Label};

/// The `kind` of each record. These names are part of the stored format.
pub(super) mod kind {
    pub(in crate::state) const SECRETS: &str = "secrets";
    pub(in crate::state) const TENANT: &str = "tenant";
    pub(in crate::state) const USER: &str = "user";
    pub(in crate::state) const REVOCATION: &str = "revocation";
    pub(in crate::state) const GROUP: &str = "group";
    pub(in crate::state) const PERMISSION: &str = "permission";
    pub(in crate::state) const ACL: &str = "acl";
    pub(in crate::state) const LABEL: &str = "label";
    pub(in crate::state) const ONTOLOGY: &str = "ontology";
}

/// A change that has been decided on. Applying it cannot fail.
#[derive(Debug)]
pub(crate) enum Change {
    PutSecrets(Secrets),
    AddTenant(TenantName),
    PutUser(Arc<User>),
    EraseUser(UserId),
    Revoke { key: String, until: Timestamp },
    ForgetRevocation(String),
    In(TenantName, TenantChange),
}

#[derive(Debug)]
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
}

impl Change {
    /// Call before anything else holds the twin in the change.
    pub(crate) fn compact(&mut self, names: &mut Names) {
        if let Self::In(_, TenantChange::PutTwin(twin)) = self {
            Arc::make_mut(twin).compact(names);
        }
    }

    pub(crate) fn to_write(&self) -> Result<Write, serde_json::Error> {
        let key = |kind: &str, id: &dyn ToString| RecordKey {
            tenant: if let Self::In(tenant, _) = self { Some(tenant.clone()) } else { None },
            kind: kind.to_owned(),
            id: id.to_string(),
        };
        fn put(key: RecordKey, body: &impl Serialize) -> Result<Write, serde_json::Error> {
            Ok(Write::PutRecord(Record { key, body: serde_json::to_string(body)? }))
        }
        Ok(match self {
            Self::PutSecrets(secrets) => put(key(kind::SECRETS, &""), secrets)?,
            Self::AddTenant(name) => put(key(kind::TENANT, name), &serde_json::Map::new())?,
            Self::PutUser(user) => put(key(kind::USER, &user.id), user)?,
            Self::EraseUser(id) => Write::EraseRecord(key(kind::USER, id)),
            Self::Revoke { key: id, until } => put(key(kind::REVOCATION, id), until)?,
            Self::ForgetRevocation(id) => Write::EraseRecord(key(kind::REVOCATION, id)),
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
            },
        })
    }
}

impl State {
    pub(crate) fn apply(&mut self, change: Change) {
        match change {
            // Secrets stay out of the state, which every reader holds.
            Change::PutSecrets(_) => {}
            Change::AddTenant(name) => _ = self.tenants.entry(name).or_default(),
            Change::PutUser(user) => _ = self.users.insert(user.id, user),
            Change::EraseUser(id) => _ = self.users.remove(&id),
            Change::Revoke { key, until } => _ = self.revoked.insert(key, until),
            Change::ForgetRevocation(key) => _ = self.revoked.remove(&key),
            Change::In(tenant, change) => {
                self.latest = self.latest.max(match &change {
                    TenantChange::PutTwin(twin) => twin.modified_at,
                    TenantChange::PutPermission(permission) => permission.modified_at,
                    _ => self.latest,
                });
                Arc::make_mut(self.tenants.entry(tenant).or_default()).apply(change);
            }
        }
    }
}

impl Tenant {
    fn apply(&mut self, change: TenantChange) {
        match change {
            TenantChange::PutTwin(twin) => self.twins.put(twin, &self.rules.permissions),
            TenantChange::EraseTwin(id) => self.twins.erase(id.uuid(), &self.rules.permissions),
            TenantChange::PutPermission(permission) => {
                self.erase_permission(&permission.id);
                self.rules.permissions.insert(Arc::clone(&permission));
                if let Target::Twin(id) = &permission.target {
                    self.twins.grant(id.uuid(), &permission);
                }
            }
            TenantChange::ErasePermission(id) => self.erase_permission(&id),
            TenantChange::PutGroup(group) => {
                self.erase_group(group.id);
                self.memberships.extend(group.members.iter().map(|user| (*user, group.id)));
                self.groups.insert(group.id, group);
            }
            TenantChange::EraseGroup(id) => self.erase_group(id),
            TenantChange::PutAcl(acl) => self.rules.acls.insert(acl),
            TenantChange::EraseAcl(id) => self.rules.acls.remove(id),
            TenantChange::PutLabel(label) => _ = self.labels.insert(label.name.clone(), label),
            TenantChange::PutOntology(id, links) => self.rules.classes.set(id, Some(links)),
            TenantChange::EraseOntology(id) => self.rules.classes.set(id, None),
        }
    }

    fn erase_permission(&mut self, id: &Iri) {
        let Some(permission) = self.rules.permissions.remove(id) else { return };
        if let Target::Twin(twin) = &permission.target {
            self.twins.withdraw(twin.uuid(), &permission, &self.rules.permissions);
        }
    }

    fn erase_group(&mut self, id: GroupId) {
        for user in self.groups.remove(&id).iter().flat_map(|group| &group.members) {
            self.memberships.remove(&(*user, id));
        }
    }
}
