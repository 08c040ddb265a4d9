//! The decision on what is neither a twin nor a member: the platform, groups, ACLs and metrics.

use twinward_model::{GroupId, Twin, UserId};

use crate::{Access, Acl, Action, Operation, Refusal, Resource, RoleCondition};

impl Access<'_> {
    /// Whether the caller may manage what all tenants share: the tenants, providers, signing keys and federation.
    pub fn may_operate(&self) -> Result<(), Refusal> {
        if self.caller.is_operator() && !self.caller.is_narrowed() {
            Ok(())
        } else {
            Err(Refusal::Reserved("the operator, with a password or an unlimited key,"))
        }
    }

    /// Whether the caller may take an action that is about no user and no twin in particular.
    pub fn may(&self, resource: Resource, action: Action) -> Result<(), Refusal> {
        self.member()?;
        if self.leads_for(resource, action) { Ok(()) } else { self.door(resource, action) }
    }

    /// Whether the caller may read how much a twin is used.
    pub fn may_read_twin_metrics(&self, twin: &Twin) -> Result<(), Refusal> {
        let is_own = self.member()? == twin.header.owner;
        self.key_reaches(&twin.id)?;
        if self.needs_actor(Action::Read) {
            self.check_actors(Action::Read, twin, false)?;
        }
        // The sizes of answers tell something of what is in them.
        let sees_whole = self.judge(Operation::Read, twin).is_ok_and(|(_, mask)| mask.is_empty());
        self.require(Resource::AvatarMetrics, Action::Read, |own, condition| match condition {
            RoleCondition::Allowed => true,
            RoleCondition::Domain => is_own || sees_whole && own.holds(&twin.id),
            RoleCondition::Owned | RoleCondition::Oneself => is_own,
            RoleCondition::Actor => false,
        })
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
