//! Changing a member: their names, roles and domains, whether they are disabled, and whether they are an operator.

use std::collections::BTreeSet;

use twinward_model::{Domain, Invalid, TenantName, UserId};
use twinward_policy::{Action, Member, Refusal, Resource, Role, Standing};

use super::{Profile, User, check_domain_count, check_standing};
use crate::reader::Scene;
use crate::writer::Decided;
use crate::{Error, Hub, Session};

/// What to change of a member, all or nothing. `None` leaves a field as it is.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct UserChange {
    /// The given name, or none.
    pub given_name: Option<Option<String>>,
    /// The family name, or none.
    pub family_name: Option<Option<String>>,
    /// The email, or none.
    pub email: Option<Option<String>>,
    /// The roles in this tenant.
    pub roles: Option<RoleChange>,
    /// The domains in this tenant.
    pub domains: Option<Vec<Domain>>,
    /// Whether they lead their team.
    pub is_team_admin: Option<bool>,
    /// Whether they are shut out of this tenant.
    pub is_disabled: Option<bool>,
    /// Whether they are an operator.
    pub is_operator: Option<bool>,
}

/// A change to a member's roles.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RoleChange {
    /// They hold these and no others.
    Replace(BTreeSet<Role>),
    /// They also hold this.
    Grant(Role),
    /// They no longer hold this.
    Withdraw(Role),
}

impl Hub {
    /// Changes a member of the tenant addressed.
    pub async fn change_user(&self, session: &Session, id: UserId, change: UserChange) -> Result<(), Error> {
        self.write(session, move |scene| scene.change_user(id, change)).await
    }
}

impl UserChange {
    /// The actions that it takes whoever the member is. Replacing roles or domains takes those that the difference needs.
    fn doors(&self) -> Vec<(Resource, Action)> {
        let by_roles = match self.roles {
            Some(RoleChange::Grant(_)) => Some((Resource::UserRole, Action::Create)),
            Some(RoleChange::Withdraw(_)) => Some((Resource::UserRole, Action::Delete)),
            _ => None,
        };
        by_roles.into_iter().chain(self.is_update().then_some((Resource::User, Action::Update))).collect()
    }

    fn is_update(&self) -> bool {
        *self == Self::default() || Self { roles: None, domains: None, ..self.clone() } != Self::default()
    }

    fn profile_from(&self, old: &Profile) -> Profile {
        let field = |new: &Option<Option<String>>, old: &Option<String>| new.as_ref().unwrap_or(old).clone();
        Profile {
            given_name: field(&self.given_name, &old.given_name),
            family_name: field(&self.family_name, &old.family_name),
            email: field(&self.email, &old.email),
        }
    }

    fn standing_from(&self, old: &Standing) -> Standing {
        let roles = match &self.roles {
            None => old.roles.clone(),
            Some(RoleChange::Replace(roles)) => roles.clone(),
            Some(RoleChange::Grant(role)) => &old.roles | &[role.clone()].into(),
            Some(RoleChange::Withdraw(role)) => &old.roles - &[role.clone()].into(),
        };
        Standing {
            roles,
            domains: self.domains.as_ref().unwrap_or(&old.domains).clone(),
            actors: old.actors.clone(),
            is_team_admin: self.is_team_admin.unwrap_or(old.is_team_admin),
        }
    }
}

impl Scene<'_> {
    pub(crate) fn change_user(&self, id: UserId, change: UserChange) -> Decided<()> {
        // Refused alike for every id, before anything is looked up.
        change.doors().into_iter().try_for_each(|(resource, action)| self.access.may(resource, action))?;
        let mut changed = None;
        let (old, _) = self.member_if(id, |user, member| {
            changed = Some(self.changed_user(user, member, &change)?);
            Ok(())
        })?;
        let changes = changed.map(|user| match user.is_operator == old.is_operator {
            true => vec![user.put()],
            // An ADMIN's key must not grow into an operator's.
            false => self.state.signing_out(&user, None, self.now),
        });
        Ok(((), changes.unwrap_or_default()))
    }

    fn changed_user(&self, old: &User, member: &Member, change: &UserChange) -> Result<User, Error> {
        if change.is_update() {
            self.access.may_on_member(Resource::User, Action::Update, member)?;
        }
        let (mut user, mut membership) = (old.clone(), self.membership_of(old)?.clone());
        user.profile = change.profile_from(&old.profile);
        if user.profile != old.profile {
            self.may_rename(old)?;
            user.profile.check()?;
        }
        if let Some(is_disabled) = change.is_disabled.filter(|it| *it != membership.is_disabled) {
            self.access.may_disable(member)?;
            membership.is_disabled = is_disabled;
        }
        if change.is_team_admin.is_some() {
            self.access.may_govern()?;
        }
        membership.standing = change.standing_from(&membership.standing);
        user.memberships.insert(self.tenant_name().clone(), membership);
        if change.roles.is_some() || change.domains.is_some() {
            self.check_new_standing(old, &user, member, change)?;
        }
        user.check_one_side()?;
        if let Some(is_operator) = change.is_operator.filter(|it| *it != old.is_operator) {
            self.access.may_operate()?;
            if !is_operator {
                self.spares_an_operator(old)?;
            }
            (user.is_operator, user.was_operator) = (is_operator, old.was_operator || old.is_operator);
        }
        if user.is_operator {
            check_operator(&user)?;
        }
        Ok(user)
    }

    /// A profile shows in every tenant of its user, so no single one of several has a say over it.
    fn may_rename(&self, user: &User) -> Result<(), Error> {
        if user.password_hash.is_none() {
            return Err(Error::Conflict("this user's names come from their provider; change them there"));
        }
        if user.memberships.len() > 1 && self.caller.user() != Some(user.id) {
            self.access.may_operate().map_err(|_| Refusal::Reserved("the user or the operator"))?;
        }
        Ok(())
    }

    fn check_new_standing(
        &self,
        old: &User,
        new: &User,
        member: &Member,
        change: &UserChange,
    ) -> Result<(), Error> {
        let (before, after) = (&self.membership_of(old)?.standing, &self.membership_of(new)?.standing);
        let held = self.as_member(new).ok_or_else(|| Error::not_found("user", new.id))?.standing;
        // A provider's user is a USER with no role of the tenant's giving.
        if after.roles.is_empty() && self.links_of(new).next().is_some() {
            check_domain_count(after.domains.len())?;
        } else {
            check_standing(after, self.tenant)?;
        }
        let granted = &after.roles - &before.roles;
        let is_withdrawal = matches!(change.roles, Some(RoleChange::Withdraw(_)));
        let narrows = is_withdrawal || !before.roles.is_subset(&after.roles) || !after.spans(before);
        if narrows {
            self.access.may_narrow(member, &held)?;
        }
        // What changes nothing counts as a grant, or it would tell anyone what the member holds.
        if !narrows || !granted.is_empty() || !before.spans(after) {
            self.access.may_widen(member, &granted, &held)?;
        }
        match &change.roles {
            Some(RoleChange::Withdraw(role)) if !before.roles.contains(role) && held.roles.contains(role) => {
                Err(Error::Conflict("that role comes from the user's provider; withdraw it there"))
            }
            Some(RoleChange::Withdraw(role)) if !before.roles.contains(role) => {
                Err(Error::NotFound(format!("the user does not hold the role {role}")))
            }
            _ => Ok(()),
        }
    }

    /// Refuses to end the office of the only operator who can sign in.
    pub(super) fn spares_an_operator(&self, leaving: &User) -> Result<(), Refusal> {
        let can_sign_in = |user: &User| user.memberships.get(&user.home).is_some_and(|it| !it.is_disabled);
        if self
            .state
            .users
            .values()
            .any(|user| user.is_operator && user.id != leaving.id && can_sign_in(user))
        {
            return Ok(());
        }
        Err(Refusal::Fixed("the last operator cannot be removed; make another first"))
    }
}

/// An operator depends on no provider, and on no tenant but the one that always exists.
fn check_operator(user: &User) -> Result<(), Invalid> {
    let is_admin = user.memberships.get(&TenantName::DEFAULT).is_some_and(|it| it.standing.is_admin());
    if is_admin && user.memberships.len() == 1 && user.password_hash.is_some() && user.links.is_empty() {
        return Ok(());
    }
    Err(Invalid::new(
        "an operator must be an ADMIN of the default tenant and of no other, and sign in by password alone",
    ))
}
