//! The decision on everything but twins: tenants, users, keys, groups and ACLs.

use twinward_model::{GroupId, UserId};

use crate::{Access, Acl, Action, Refusal, Resource, RoleCondition, Standing};

impl Access<'_> {
    /// Whether the caller may create and list tenants.
    pub fn may_manage_tenants(&self) -> Result<(), Refusal> {
        if self.caller.is_operator() && !self.caller.is_narrowed() {
            Ok(())
        } else {
            Err(Refusal::Reserved("the operator, with a password or an unlimited key,"))
        }
    }

    /// Whether the caller may take an action that is about no user and no twin in particular.
    pub fn may(&self, resource: Resource, action: Action) -> Result<(), Refusal> {
        self.member()?;
        self.door(resource, action)
    }

    /// Whether the caller may take an action on a subscription, a trigger or a task of `owner`.
    pub fn may_on_owned(&self, resource: Resource, action: Action, owner: UserId) -> Result<(), Refusal> {
        let is_own = self.member()? == owner;
        self.require(resource, action, |_, condition| is_own || condition == RoleCondition::Allowed)
    }

    /// Whether the caller may take an action that is about a member with this `standing`.
    pub fn may_on_user(
        &self,
        resource: Resource,
        action: Action,
        user: UserId,
        standing: &Standing,
    ) -> Result<(), Refusal> {
        let is_oneself = self.member()? == user;
        self.require(resource, action, |own, condition| match condition {
            RoleCondition::Allowed => true,
            RoleCondition::Domain => is_oneself || own.spans(standing),
            RoleCondition::Owned | RoleCondition::Oneself => is_oneself,
        })?;
        match action {
            Action::Read | Action::List => Ok(()),
            // A password is bound by no scope, so a key that could set one could outgrow itself.
            Action::Create if self.caller.is_narrowed() => {
                Err(Refusal::Wider("a key limited to some scopes or domains cannot create users"))
            }
            _ if is_oneself && action != Action::Create => Ok(()),
            _ => self.outranks(standing),
        }
    }

    /// Whether the caller may revoke keys of `owner`. `standing` is `None` for a user whom this tenant
    /// does not govern: the operator, or a member of another tenant.
    pub fn may_revoke_keys(&self, owner: UserId, standing: Option<&Standing>) -> Result<(), Refusal> {
        match standing {
            Some(standing) => self.may_on_user(Resource::AccessKey, Action::Revoke, owner, standing),
            None if self.caller.user() == Some(owner) => self.door(Resource::AccessKey, Action::Revoke),
            None => self.may_manage_tenants(),
        }
    }

    /// Nobody makes or manages a user who holds more than they do.
    fn outranks(&self, other: &Standing) -> Result<(), Refusal> {
        if self.caller.key_domains().is_some() {
            return Err(Refusal::KeyDomain);
        }
        let holds_as_much = if other.is_admin() {
            self.caller.is_admin() && !self.caller.is_narrowed()
        } else {
            let mut cells = self.rules.roles.cells().filter(|(role, ..)| other.roles.contains(role));
            cells.all(|(_, resource, action, theirs)| {
                self.roles_allow(resource, action, |_, own| own.covers(theirs))
            })
        };
        if holds_as_much {
            Ok(())
        } else {
            Err(Refusal::Wider("that user would hold, or holds, more than you do"))
        }
    }

    /// Whether the caller may see the tenant's whole directory of users and groups.
    pub fn may_see_directory(&self) -> Result<(), Refusal> {
        if !self.caller.is_admin() {
            return Err(Refusal::Reserved("an ADMIN"));
        }
        self.door(Resource::User, Action::List)
    }

    /// Whether the caller may do what bears on the whole tenant: name an heir, or change the class hierarchy.
    pub fn may_govern(&self) -> Result<(), Refusal> {
        if self.caller.is_admin() && !self.caller.is_narrowed() {
            Ok(())
        } else {
            Err(Refusal::Reserved("an ADMIN"))
        }
    }

    /// Whether the caller may make a group, an ACL or a hosted context, and if so its maker.
    ///
    /// Each can come to bear on any twin, which no key's scopes or domains could bound.
    pub fn may_make_shared_rule(&self) -> Result<UserId, Refusal> {
        let maker = self.member()?;
        if self.caller.is_narrowed() {
            return Err(Refusal::Wider(
                "a key limited to some scopes or domains cannot manage groups, ACLs or hosted contexts",
            ));
        }
        Ok(maker)
    }

    /// Whether the caller may change or delete a group or an ACL that `maker` made.
    pub fn may_edit_shared_rule(&self, maker: UserId) -> Result<(), Refusal> {
        if self.may_make_shared_rule()? == maker || self.caller.is_admin() {
            Ok(())
        } else {
            Err(Refusal::Reserved("its maker or an ADMIN"))
        }
    }

    /// Whether the caller may read the ACL, and attach it to twins that they administer.
    pub fn may_use_acl(&self, acl: &Acl) -> bool {
        self.caller.as_member() == Some(acl.source.maker) || self.caller.is_admin()
    }

    /// Whether the caller may know of a group: as its maker, one of its members, or an ADMIN.
    pub fn may_see_group(&self, group: GroupId, maker: UserId) -> bool {
        self.caller.as_member() == Some(maker)
            || self.caller.groups().contains(&group)
            || self.may_see_directory().is_ok()
    }
}
