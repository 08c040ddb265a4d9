//! What each change does in memory.

use std::sync::Arc;

use twinward_model::{Difference, GroupId, Iri, TenantName, UserId};
use twinward_policy::Target;

use super::teams::set;
use super::{Change, State, Tenant, TenantChange, TreeChange};
use crate::users::User;

impl State {
    pub(crate) fn apply(&mut self, change: Change) {
        self.access_revision += u64::from(self.may_narrow_access(&change));
        match change {
            Change::PutKeys(keys) => self.keys = keys,
            Change::PutFederation(federation) => self.federation = federation,
            Change::PutProvider(provider) => _ = self.providers.insert(provider.id, provider),
            Change::EraseProvider(id) => _ = self.providers.remove(&id),
            Change::CutOff(id, at) => _ = self.cutoffs.insert(id, at),
            Change::OnDisk(_) => {}
            Change::PutTenant(name, settings) => self.tenant_mut(name).settings = settings,
            Change::SetType(id, definition) => _ = set(&mut self.types, id, definition),
            Change::SetService(id, service) => _ = set(&mut self.services, id, service),
            Change::PutUser(user) => self.put_user(user),
            Change::EraseUser(id) => self.erase_user(id),
            Change::RetireId(id) => _ = self.retired_ids.insert(id),
            Change::Revoke { key, until } => _ = self.revoked.insert(key, until),
            Change::ForgetRevocation(key) => _ = self.revoked.remove(&key),
            Change::In(tenant, change) => {
                self.latest = self.latest.max(match &change {
                    TenantChange::PutTwin(twin) => twin.modified_at,
                    TenantChange::PutPermission(permission) => permission.modified_at,
                    _ => self.latest,
                });
                self.tenant_mut(tenant.clone()).apply(&tenant, change);
            }
        }
    }

    fn tenant_mut(&mut self, name: TenantName) -> &mut Tenant {
        Arc::make_mut(self.tenants.entry(name).or_default())
    }

    fn put_user(&mut self, user: Arc<User>) {
        self.erase_user(user.id);
        for (name, membership) in &user.memberships {
            let tenant = self.tenant_mut(name.clone());
            tenant.members.insert(user.id);
            tenant.rules.capabilities.set_name(user.id, Some(user.entry_name().into()));
            self.admins.extend(membership.standing.is_admin().then_some(user.id));
        }
        self.linked
            .extend(user.links.iter().map(|(provider, link)| ((*provider, link.subject.clone()), user.id)));
        self.users.insert(user.id, user);
    }

    fn erase_user(&mut self, id: UserId) {
        let Some(user) = self.users.remove(&id) else { return };
        self.admins.remove(&id);
        for name in user.memberships.keys() {
            let tenant = self.tenant_mut(name.clone());
            tenant.members.remove(&id);
            tenant.rules.capabilities.set_name(id, None);
        }
        for (provider, link) in &user.links {
            self.linked.remove(&(*provider, link.subject.clone()));
        }
    }

    fn may_narrow_access(&self, change: &Change) -> bool {
        match change {
            Change::In(tenant, TenantChange::PutTwin(new)) => {
                let Some(Tenant { twins, rules, .. }) = self.tenants.get(tenant).map(Arc::as_ref) else {
                    return false;
                };
                twins.by_uuid(new.uuid).is_some_and(|old| {
                    let is_read = |it: &Difference<'_>| rules.conditions_read(new, &it.attribute().name);
                    (&old.header, &old.types, &old.scopes) != (&new.header, &new.types, &new.scopes)
                        || rules.unmasked(new).is_none()
                            && Difference::between(&old.attributes, &new.attributes).iter().any(is_read)
                })
            }
            Change::OnDisk(_)
            | Change::In(
                _,
                TenantChange::Enqueue(..)
                | TenantChange::Backlog(..)
                | TenantChange::AuditHead(_)
                | TenantChange::Cue(..)
                | TenantChange::Tree(
                    TreeChange::Section(..) | TreeChange::PutEntry(..) | TreeChange::EraseEntry(_),
                )
                | TenantChange::PutProgress(..)
                | TenantChange::PutTask(_),
            ) => false,
            _ => true,
        }
    }
}

impl Tenant {
    fn apply(&mut self, name: &TenantName, change: TenantChange) {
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
                self.group_members.extend(group.members.iter().map(|user| (*user, group.id)));
                self.groups.insert(group.id, group);
            }
            TenantChange::EraseGroup(id) => self.erase_group(id),
            TenantChange::PutAcl(acl) => self.rules.acls.insert(acl),
            TenantChange::EraseAcl(id) => self.rules.acls.remove(id),
            TenantChange::PutLabel(label) => _ = self.labels.insert(label.name.clone(), label),
            TenantChange::PutOntology(id, links) => self.rules.classes.set(id, Some(links)),
            TenantChange::EraseOntology(id) => self.rules.classes.set(id, None),
            TenantChange::PutReaction(armed) => self.reactions.put(armed),
            TenantChange::EraseReaction(key) => self.reactions.erase(key),
            TenantChange::PutProgress(key, progress) => _ = self.reactions.progress.insert(key, progress),
            TenantChange::EraseProgress(key) => _ = self.reactions.progress.remove(&key),
            TenantChange::Enqueue(_, keys) => {
                keys.into_iter().for_each(|key| self.reactions.progress.entry(key).or_default().backlog += 1)
            }
            TenantChange::Cue(_, key) => self.reactions.progress.entry(key).or_default().backlog += 1,
            TenantChange::OpenStream(listener) => self.reactions.open_stream(listener),
            TenantChange::CloseStream(key) => self.reactions.close_stream(key),
            TenantChange::PutContext(context) => _ = self.contexts.insert(context.id, context),
            TenantChange::EraseContext(id) => _ = self.contexts.remove(&id),
            TenantChange::PutTask(task) => _ = self.tasks.insert(task.id, task),
            TenantChange::EraseTask(id) => _ = self.tasks.remove(&id),
            TenantChange::PutTargets(id, targets) => _ = self.task_targets.insert(id, targets),
            TenantChange::EraseTargets(id) => _ = self.task_targets.remove(&id),
            TenantChange::PutAspect(aspect) => self.twins.declare(aspect),
            TenantChange::EraseAspect(id) => self.twins.aspects.remove(id),
            TenantChange::PutRoles(policy) => self.rules.roles = policy,
            TenantChange::PutInvitation(invitation) => _ = self.invitations.insert(invitation.id, invitation),
            TenantChange::EraseInvitation(id) => _ = self.invitations.remove(&id),
            TenantChange::PutContextSigner(signer) => _ = self.context_signers.insert(signer.id, signer),
            TenantChange::EraseContextSigner(id) => _ = self.context_signers.remove(&id),
            TenantChange::Tree(change) => self.apply_to_tree(change),
            TenantChange::Reside(twins) => {
                self.is_resident = twins.is_some();
                self.twins = twins.unwrap_or_default().under(&self.twins.aspects, &self.rules.permissions);
            }
            TenantChange::AuditHead(head) => self.audit = Some(head),
            TenantChange::Lease(lease) => self.lease = lease,
            TenantChange::Backlog(key, length) if self.reactions.has_queue(key) => {
                self.reactions.progress.entry(key).or_default().backlog = length;
            }
            TenantChange::Backlog(..) => {}
            TenantChange::Reindex => self.twins = self.twins.reindexed(&self.rules.permissions),
            TenantChange::Team(change) => self.apply_to_teams(name, change),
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
            self.group_members.remove(&(*user, id));
        }
    }
}
