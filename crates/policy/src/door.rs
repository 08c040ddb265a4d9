//! The first step of the decision: whether the caller's roles and key allow the action at all.
use twinward_model::{Iri, UserId};

use crate::{Access, Action, Operation, Refusal, Resource, RoleCondition, Standing};

/// What the roles say of an action, whatever it is taken on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Opening {
    is_open: bool,
    /// `actor` is the only cell that opens it, for the user or for their key.
    pub(crate) needs_actor: bool,
}

impl Access<'_> {
    /// The first step of the decision alone. It depends on no twin, so its refusal can always be told.
    pub fn door_for(&self, operation: Operation) -> Result<(), Refusal> {
        // It owns what it creates, but holds only its actors, and those give nothing away.
        if self.caller.is_service() && matches!(operation, Operation::Share | Operation::Host) {
            return Err(Refusal::Fixed("a service shares nothing"));
        }
        operation.actions().iter().try_for_each(|action| self.door(Resource::Avatar, *action))
    }

    /// Some role must have the action as other than denied, and the key's scopes must include it.
    pub(crate) fn door(&self, resource: Resource, action: Action) -> Result<(), Refusal> {
        self.key_allows(resource, action)?;
        // An anonymous caller, a token and an action have no roles to test.
        if self.caller.user().is_none() || self.opening(resource, action).is_open {
            Ok(())
        } else {
            Err(Refusal::Role(resource, action))
        }
    }

    pub(crate) fn opening(&self, resource: Resource, action: Action) -> Opening {
        let look_up = || {
            let mut opening = Opening { is_open: true, needs_actor: false };
            for standing in self.caller.standings() {
                let cells = self.cells(standing, resource, action);
                let only_actor = cells.map(|it| it == RoleCondition::Actor).reduce(|all, one| all && one);
                opening.is_open &= only_actor.is_some();
                opening.needs_actor |= only_actor == Some(true);
            }
            opening
        };
        let known = self.openings.get(action as usize).filter(|_| resource == Resource::Avatar);
        known.map_or_else(look_up, |known| *known.get_or_init(look_up))
    }

    pub(crate) fn key_allows(&self, resource: Resource, action: Action) -> Result<(), Refusal> {
        match self.caller.key().and_then(|key| key.actions.as_ref()) {
            Some(scopes) if !scopes.contains(&(resource, action)) => Err(Refusal::KeyScope(resource, action)),
            _ => Ok(()),
        }
    }

    /// The door, and the condition of some role's cell.
    pub(crate) fn require(
        &self,
        resource: Resource,
        action: Action,
        holds: impl Fn(&Standing, RoleCondition) -> bool,
    ) -> Result<(), Refusal> {
        self.door(resource, action)?;
        if self.roles_allow(resource, action, holds) {
            Ok(())
        } else {
            Err(Refusal::Condition(resource, action))
        }
    }

    pub(crate) fn roles_allow(
        &self,
        resource: Resource,
        action: Action,
        holds: impl Fn(&Standing, RoleCondition) -> bool,
    ) -> bool {
        self.caller.standings().all(|standing| {
            self.cells(standing, resource, action).any(|condition| holds(standing, condition))
        })
    }

    /// The conditions under which one of the caller's standings has the action.
    pub(crate) fn cells(
        &self,
        standing: &Standing,
        resource: Resource,
        action: Action,
    ) -> impl Iterator<Item = RoleCondition> {
        // A user of another deployment has no role here, and is in no table that a tenant could widen.
        let reads_abroad = self.caller.is_federated()
            && matches!((resource, action), (Resource::Avatar, Action::Read | Action::Find));
        let table = self.caller.home().map_or(&self.rules.roles, |home| &home.roles);
        let by_roles = standing.roles.iter().filter_map(move |it| table.condition(it, resource, action));
        by_roles.chain(reads_abroad.then_some(RoleCondition::Allowed))
    }

    /// The caller, who must belong to the tenant.
    pub fn member(&self) -> Result<UserId, Refusal> {
        self.caller.as_member().ok_or(Refusal::NotMember)
    }

    pub(crate) fn key_reaches(&self, id: &Iri) -> Result<(), Refusal> {
        match self.caller.key_domains() {
            Some(domains) if !domains.iter().any(|domain| domain.holds(id)) => Err(Refusal::KeyDomain),
            _ => Ok(()),
        }
    }
}
