//! The roles of a tenant, and the table of what each may do.

use twinward_policy::{Action, Cell, Resource, Role, RolePolicy, Subject};

use crate::reader::Scene;
use crate::state::{Change, TenantChange};
use crate::users::check_text;
use crate::writer::Decided;
use crate::{Error, Hub, Reader, Session};

impl Hub {
    /// Creates a role, to which everything is denied.
    pub async fn create_role(&self, session: &Session, role: Role, description: String) -> Result<(), Error> {
        self.write(session, move |scene| {
            scene.access.may_create_role()?;
            if scene.tenant.rules.roles.has(&role) {
                return Err(Error::AlreadyExists(format!("the role {role} exists")));
            }
            scene.describe_role(role, description)
        })
        .await
    }

    /// Deletes a role that nobody holds, with its rules and the permissions given to it.
    pub async fn delete_role(&self, session: &Session, role: Role) -> Result<(), Error> {
        self.write(session, move |scene| scene.delete_role(role)).await
    }

    /// Replaces one cell of the table. It binds the very next request, whatever key that brings.
    pub async fn set_rule(&self, session: &Session, cell: Cell) -> Result<(), Error> {
        self.write(session, move |scene| scene.set_rule(cell)).await
    }

    /// Puts every cell back as it was shipped. The tenant's own roles stay, with everything denied.
    pub async fn reset_rules(&self, session: &Session) -> Result<(), Error> {
        self.write(session, |scene| {
            scene.access.may_govern()?;
            Ok(((), vec![scene.put_roles(scene.tenant.rules.roles.with_default_cells())]))
        })
        .await
    }
}

impl Reader {
    /// Whether the caller's roles and key have the action at all, so that a page can leave out what would be refused.
    pub fn may(&self, resource: Resource, action: Action) -> bool {
        self.scene().access.may(resource, action).is_ok()
    }

    /// Every role, with its description.
    pub fn roles(&self) -> Result<Vec<(Role, String)>, Error> {
        let scene = self.scene();
        scene.access.may(Resource::Role, Action::Read)?;
        Ok(scene
            .tenant
            .rules
            .roles
            .roles()
            .map(|(role, description)| (role, description.to_owned()))
            .collect())
    }

    /// Every cell of the table in force, the denied ones too.
    pub fn rules(&self) -> Result<Vec<Cell>, Error> {
        let scene = self.scene();
        scene.access.may(Resource::Policy, Action::Read)?;
        Ok(scene.tenant.rules.roles.cells().collect())
    }
}

impl Scene<'_> {
    pub(crate) fn set_rule(&self, cell: Cell) -> Decided<()> {
        self.access.may_set_cell(&cell)?;
        self.existing_role(&cell.role)?;
        Ok(((), vec![self.put_roles(self.tenant.rules.roles.with_cell(cell)?)]))
    }

    pub(crate) fn delete_role(&self, role: Role) -> Decided<()> {
        self.access.may_delete_role(&role)?;
        self.existing_role(&role)?;
        if self
            .members()
            .any(|(user, _)| self.membership_of(user).is_ok_and(|it| it.standing.roles.contains(&role)))
        {
            return Err(Error::Conflict("some members still hold the role"));
        }
        let mut changes = self.erase_permissions_of(&Subject::of(&role));
        // Or they would give whatever a later role of the same name stands for.
        let offering = self.tenant.invitations.values().filter(|it| it.standing.roles.contains(&role));
        changes.extend(offering.map(|it| self.here(TenantChange::EraseInvitation(it.id))));
        changes.push(self.put_roles(self.tenant.rules.roles.without_role(&role)));
        Ok(((), changes))
    }

    /// Creates the role, or changes its description.
    pub(crate) fn describe_role(&self, role: Role, description: String) -> Decided<()> {
        self.access.may_create_role()?;
        check_text("description", Some(&description))?;
        if role.is_built_in() {
            return Err(Error::Conflict("a built-in role keeps its description"));
        }
        Ok(((), vec![self.put_roles(self.tenant.rules.roles.with_role(role, description)?)]))
    }

    fn existing_role(&self, role: &Role) -> Result<(), Error> {
        if self.tenant.rules.roles.has(role) { Ok(()) } else { Err(Error::not_found("role", role)) }
    }

    fn put_roles(&self, policy: RolePolicy) -> Change {
        self.here(TenantChange::PutRoles(policy))
    }
}
