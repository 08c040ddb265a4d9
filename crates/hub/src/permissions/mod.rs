//! Giving, changing and taking back permissions.

mod listing;

use std::sync::Arc;

pub use listing::{PermissionFilter, PermissionListing, SubjectInfo};
use twinward_model::{Iri, Twin};
use twinward_policy::{Operation, Permission, Refusal, Right, Subject, Target, Verdict};

use crate::reader::Scene;
use crate::state::{Change, TenantChange};
use crate::writer::Decided;
use crate::{Error, Hub, Reader, Session};

/// The members of a permission to replace.
#[derive(Debug, Clone, Default)]
pub struct PermissionChange {
    /// The new target.
    pub target: Option<Target>,
    /// The new assignee.
    pub assignee: Option<Subject>,
    /// The new right.
    pub right: Option<Right>,
}

impl Hub {
    /// Gives a right, and returns the id of the new permission.
    pub async fn create_permission(
        &self,
        session: &Session,
        id: Option<Iri>,
        target: Target,
        assignee: Subject,
        right: Right,
    ) -> Result<Iri, Error> {
        self.write(session, move |scene| {
            let permission = scene.new_permission(id, target, assignee, right)?;
            scene.check_permission(&permission)?;
            let permissions = &scene.tenant.rules.permissions;
            if permissions.get(&permission.id).is_some() {
                return Err(Error::AlreadyExists(format!("the id {} is taken", permission.id)));
            }
            let rivals = match &permission.target {
                Target::Twin(id) => permissions.on_twin(id.uuid()),
                Target::Class(_) => permissions.on_classes_for(&permission.assignee),
            };
            // A wider permission that the caller may not see is not theirs to learn of.
            if let Some(old) =
                rivals.iter().find(|old| old.makes_redundant(&permission) && scene.may_see(old))
            {
                return Err(Error::Redundant(old.id.clone()));
            }
            Ok((permission.id.clone(), vec![scene.here(TenantChange::PutPermission(Arc::new(permission)))]))
        })
        .await
    }

    /// Changes a permission. The caller must administer both its old and its new target.
    pub async fn change_permission(
        &self,
        session: &Session,
        id: Iri,
        change: PermissionChange,
    ) -> Result<(), Error> {
        self.write(session, move |scene| scene.change_permission(id, change)).await
    }

    /// Takes a permission back.
    pub async fn delete_permission(&self, session: &Session, id: Iri) -> Result<(), Error> {
        self.write(session, move |scene| scene.delete_permission(id)).await
    }
}

impl Reader {
    /// One permission that is assigned to the caller, or whose target they administer.
    pub fn permission(&self, id: &Iri) -> Result<Arc<Permission>, Error> {
        let scene = self.scene();
        let permission = scene.permission(id)?;
        if scene.may_see(&permission) { Ok(permission) } else { Err(Refusal::Right(Right::Admin).into()) }
    }
}

impl Scene<'_> {
    pub(crate) fn change_permission(&self, id: Iri, change: PermissionChange) -> Decided<()> {
        let old = self.administered_permission(&id)?;
        let new = self.new_permission(
            Some(id),
            change.target.unwrap_or_else(|| old.target.clone()),
            change.assignee.unwrap_or_else(|| old.assignee.clone()),
            change.right.unwrap_or(old.right),
        )?;
        self.check_permission(&new)?;
        let new = Permission { created_at: old.created_at, ..new };
        Ok(((), vec![self.here(TenantChange::PutPermission(Arc::new(new)))]))
    }

    pub(crate) fn delete_permission(&self, id: Iri) -> Decided<()> {
        self.administered_permission(&id)?;
        Ok(((), vec![self.here(TenantChange::ErasePermission(id))]))
    }

    pub(crate) fn new_permission(
        &self,
        id: Option<Iri>,
        target: Target,
        assignee: Subject,
        right: Right,
    ) -> Result<Permission, Error> {
        Ok(Permission {
            id: id
                .unwrap_or_else(|| Iri::trusted(format!("urn:ngsi-ld:Permission:{}", uuid::Uuid::new_v4()))),
            target,
            assignee,
            assigner: self.session.require_user()?,
            right,
            created_at: self.now,
            modified_at: self.now,
        })
    }

    pub(crate) fn erase_permissions_of(&self, assignee: &Subject) -> Vec<Change> {
        let theirs =
            self.tenant.rules.permissions.iter().filter(|permission| permission.assignee == *assignee);
        theirs.map(|permission| self.here(TenantChange::ErasePermission(permission.id.clone()))).collect()
    }

    pub(crate) fn check_permission(&self, permission: &Permission) -> Result<(), Error> {
        self.decide_target(Operation::Share, &permission.target)?;
        permission.check()?;
        match &permission.target {
            Target::Twin(id) if self.tenant.twins.get(id).is_none() => Err(Error::not_found("entity", id)),
            _ => Ok(()),
        }
    }

    fn permission(&self, id: &Iri) -> Result<Arc<Permission>, Error> {
        let found = match Permission::owned_twin(id) {
            // Anyone can compute this id, so it must not tell whether a hidden twin exists.
            Some(uuid) => self
                .tenant
                .twins
                .by_uuid(uuid)
                .filter(|twin| self.knows_of(twin))
                .map(|twin| Arc::new(Permission::own(twin))),
            None => self.tenant.rules.permissions.get(id).cloned(),
        };
        found.ok_or_else(|| Error::not_found("permission", id))
    }

    fn administered_permission(&self, id: &Iri) -> Result<Arc<Permission>, Error> {
        let permission = self.permission(id)?;
        self.decide_target(Operation::Share, &permission.target)?;
        permission.check()?;
        Ok(permission)
    }

    fn knows_of(&self, twin: &Twin) -> bool {
        [Operation::Read, Operation::Oversee]
            .into_iter()
            .any(|operation| self.access.decide(operation, twin).is_ok())
    }

    fn may_see(&self, permission: &Permission) -> bool {
        self.is_assignee(permission) || self.decide_target(Operation::Oversee, &permission.target).is_ok()
    }

    fn is_assignee(&self, permission: &Permission) -> bool {
        self.access.is_assignee(permission, self.twin_of(&permission.target))
    }

    fn decide_target(&self, operation: Operation, target: &Target) -> Verdict {
        self.access.decide_target(operation, target, self.twin_of(target))
    }

    fn twin_of(&self, target: &Target) -> Option<&Twin> {
        match target {
            Target::Twin(id) => self.tenant.twins.get(id).map(|twin| &**twin),
            Target::Class(_) => None,
        }
    }
}
