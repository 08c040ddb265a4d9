//! The decision on members: who may read, make and manage whom. Nobody gives or governs more than they hold.

use std::collections::BTreeSet;

use twinward_model::UserId;

use crate::{Access, Action, Cell, Refusal, Resource, Role, RoleCondition, Standing};

/// A user whom an action is about.
#[derive(Debug, Clone)]
pub struct Member {
    /// Their id.
    pub id: UserId,
    /// All that they hold in the tenant addressed, what a provider says included.
    pub standing: Standing,
    /// Whether they are an operator.
    pub is_operator: bool,
}

impl Access<'_> {
    /// Whether the caller may take an action on the member, or on their keys, metrics, subscriptions or tasks.
    pub fn may_on_member(&self, resource: Resource, action: Action, member: &Member) -> Result<(), Refusal> {
        self.reaches_member(resource, action, member)?;
        // A team admin who removed themselves would leave the team with nobody to lead it.
        let leaves_team =
            (resource, action) == (Resource::User, Action::Delete) && member.standing.is_team_admin;
        if matches!(action, Action::Read | Action::List)
            || self.caller.user() == Some(member.id) && !leaves_team
        {
            return Ok(());
        }
        // An ADMIN answers for all that runs in their tenant, whoever started it.
        if matches!(resource, Resource::Trigger | Resource::Task) && self.caller.is_admin() {
            return Ok(());
        }
        self.governs(member)
    }

    /// Whether the caller, who may update a subscription of `owner`, may also send it elsewhere or change what it asks.
    ///
    /// It runs with its owner's rights, so even its counters would answer questions about what only they may see.
    pub fn may_revise_work(
        &self,
        owner: UserId,
        is_redirected: bool,
        is_reworded: bool,
    ) -> Result<(), Refusal> {
        match self.caller.user() {
            Some(user) if user == owner => Ok(()),
            _ if is_redirected => Err(Refusal::Reserved("its creator")),
            _ if is_reworded && !self.caller.is_admin() => Err(Refusal::Reserved("its creator or an ADMIN")),
            _ => Ok(()),
        }
    }

    /// Whether the caller may take an action on the keys of `owner`, who is `member` unless they are of another tenant.
    pub fn may_on_keys(&self, action: Action, owner: UserId, member: Option<&Member>) -> Result<(), Refusal> {
        match member {
            _ if self.caller.user() == Some(owner) => self.door(Resource::AccessKey, action),
            Some(member) => self.may_on_member(Resource::AccessKey, action, member),
            None => self.may_operate(),
        }
    }

    /// Whether the caller may bring in a new member with this standing.
    pub fn may_enrol(&self, standing: &Standing) -> Result<(), Refusal> {
        self.member()?;
        self.require(Resource::User, Action::Create, |own, condition| match condition {
            RoleCondition::Allowed => true,
            RoleCondition::Domain => own.spans(standing),
            RoleCondition::Owned | RoleCondition::Oneself | RoleCondition::Actor => false,
        })?;
        self.may_confer(standing, &standing.roles)
    }

    /// Whether the caller may give the member the roles `granted`, or wider domains, so that they hold `after`.
    pub fn may_widen(
        &self,
        member: &Member,
        granted: &BTreeSet<Role>,
        after: &Standing,
    ) -> Result<(), Refusal> {
        self.may_restate(Action::Create, member, after)?;
        self.may_confer(after, granted)
    }

    /// Whether the caller may take roles or domains from the member, so that they hold `after`.
    pub fn may_narrow(&self, member: &Member, after: &Standing) -> Result<(), Refusal> {
        self.may_restate(Action::Delete, member, after)?;
        // A provider's user who loses their last role becomes a USER.
        self.outranks(after)
    }

    /// Whether the caller may delete a member whose provider would bring them straight back, holding `returning`.
    pub fn may_readmit(&self, returning: &Standing) -> Result<(), Refusal> {
        self.outranks(returning).map_err(|_| {
            Refusal::Wider(
                "their provider would bring this user back with more than you hold; disable them instead",
            )
        })
    }

    /// Whether the caller may create a role.
    pub fn may_create_role(&self) -> Result<(), Refusal> {
        self.may(Resource::Role, Action::Create)?;
        self.may_give()
    }

    /// Whether the caller may disable or enable the member.
    pub fn may_disable(&self, member: &Member) -> Result<(), Refusal> {
        self.may_on_member(Resource::User, Action::Update, member)?;
        if self.caller.user() == Some(member.id) {
            return Err(Refusal::Fixed("nobody disables their own account"));
        }
        Ok(())
    }

    /// Whether the caller may set the member's password. Their own also takes the current one.
    pub fn may_set_password(&self, member: &Member) -> Result<(), Refusal> {
        self.may_on_member(Resource::User, Action::Update, member)?;
        if self.caller.user() == Some(member.id) {
            return Ok(());
        }
        self.may_operate().map_err(|_| Refusal::Reserved("the user or the operator"))
    }

    fn may_restate(&self, action: Action, member: &Member, after: &Standing) -> Result<(), Refusal> {
        self.reaches_member(Resource::UserRole, action, member)?;
        self.reaches_member(Resource::UserRole, action, &Member { standing: after.clone(), ..*member })?;
        self.governs(member)
    }

    /// The door, and the condition of some cell on this member.
    fn reaches_member(&self, resource: Resource, action: Action, member: &Member) -> Result<(), Refusal> {
        let is_oneself = self.member()? == member.id;
        if self.leads_for(resource, action) && self.is_in_led_team(&member.standing) {
            return Ok(());
        }
        self.require(resource, action, |own, condition| match condition {
            RoleCondition::Allowed => true,
            RoleCondition::Domain => is_oneself || own.spans(&member.standing),
            RoleCondition::Owned | RoleCondition::Oneself => is_oneself,
            RoleCondition::Actor => false,
        })
    }

    pub(crate) fn governs(&self, member: &Member) -> Result<(), Refusal> {
        if member.is_operator { self.may_operate() } else { self.outranks(&member.standing) }
    }

    pub(crate) fn may_confer(&self, standing: &Standing, granted: &BTreeSet<Role>) -> Result<(), Refusal> {
        self.may_give()?;
        self.outranks(standing)?;
        // No cell shows what such a role is worth: the permissions and ACLs that name it, or a team's powers.
        let held = self.caller.roles();
        if !self.caller.is_admin()
            && granted.iter().any(|role| (!role.is_built_in() || role.is_team_role()) && !held.contains(role))
        {
            return Err(Refusal::Wider(
                "only an ADMIN or one of its holders grants a team's role, or one that the tenant created",
            ));
        }
        Ok(())
    }

    /// What is given is bound by no scope, so a key that could give could outgrow itself.
    pub(crate) fn may_give(&self) -> Result<(), Refusal> {
        if self.caller.is_narrowed() {
            return Err(Refusal::Wider(
                "a key limited to some scopes or domains cannot create users, invite, grant roles or edit rules",
            ));
        }
        Ok(())
    }

    /// Whether the caller holds all that `other` does.
    pub(crate) fn outranks(&self, other: &Standing) -> Result<(), Refusal> {
        if self.caller.key_domains().is_some() {
            return Err(Refusal::KeyDomain);
        }
        self.outranks_in_team(other)?;
        let holds_as_much = if other.is_admin() {
            self.caller.is_admin() && !self.caller.is_narrowed()
        } else {
            let mut cells = other.roles.iter().flat_map(|role| self.rules.roles.column(role.clone()));
            cells.all(|cell| self.holds_cell(&cell, other))
        };
        if holds_as_much {
            Ok(())
        } else {
            Err(Refusal::Wider("that user or role would hold, or holds, more than you do"))
        }
    }

    /// Whether the caller has all the power that the cell gives to someone with the domains of `holder`.
    pub(crate) fn holds_cell(&self, cell: &Cell, holder: &Standing) -> bool {
        use RoleCondition::{Actor, Allowed, Domain, Oneself, Owned};
        // Whoever creates a twin owns it, so there `owned` restricts nothing.
        let is_creation = (cell.resource, cell.action) == (Resource::Avatar, Action::Create);
        let in_effect = |condition| if is_creation && condition == Owned { Allowed } else { condition };
        let Some(theirs) = cell.condition.map(in_effect) else { return true };
        self.roles_allow(cell.resource, cell.action, |own, condition| match (in_effect(condition), theirs) {
            // `actor` gives only what actors do, and binds every route, which no other condition does.
            (Allowed, _) | (_, Actor) => true,
            (Actor, _) => false,
            (_, Owned | Oneself) => true,
            (Domain, Domain) => own.spans(holder),
            (Domain, Allowed) => is_creation && own.spans(&Standing::default()),
            (Owned | Oneself, _) => false,
        })
    }
}
