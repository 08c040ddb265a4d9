//! Creating, reading and listing the members of a tenant.

use std::collections::BTreeSet;
use std::sync::Arc;

use twinward_model::{Timestamp, UserId, quote};
use twinward_policy::{Action, Member, Resource, Role, Standing};
use uuid::Uuid;

use super::{Membership, Profile, User, check_login, check_standing};
use crate::providers::Link;
use crate::reader::Scene;
use crate::{Error, Hub, Page, Paging, Reader, Secret, Session};

/// A user to create in the tenant addressed.
#[derive(Debug, Clone)]
pub struct NewUser {
    /// Unique across all tenants, whatever its case.
    pub login: String,
    /// The password.
    pub password: Secret,
    /// Roles and domains.
    pub standing: Standing,
    /// Names.
    pub profile: Profile,
}

/// A member of the tenant addressed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct UserInfo {
    /// The id.
    pub id: UserId,
    /// The login.
    pub login: String,
    /// The roles, domains and actors that this tenant has given them.
    pub standing: Standing,
    /// The further roles that they held when they last came through a provider.
    pub provider_roles: BTreeSet<Role>,
    /// Their subject at each of this tenant's providers, with its id.
    pub identities: Vec<(Uuid, String)>,
    /// Names.
    pub profile: Profile,
    /// Whether they are shut out of this tenant.
    pub is_disabled: bool,
    /// Whether they are an operator.
    pub is_operator: bool,
    /// When the user was created.
    pub created_at: Timestamp,
}

impl Hub {
    /// Creates a member of the tenant addressed.
    pub async fn create_user(&self, session: &Session, new: NewUser) -> Result<UserId, Error> {
        session.require_user()?;
        check_login("login", &new.login)?;
        new.profile.check()?;
        // Asked here too, so that only those who may create users can make the server hash.
        self.reader(session)?.scene().free_id_for(&new)?;
        let password_hash = Some(self.passwords.hash(&new.password).await?);
        self.write(session, move |scene| {
            let id = scene.free_id_for(&new)?;
            let user = User::new(
                id,
                new.login,
                scene.tenant_name().clone(),
                Membership::new(new.standing),
                scene.now,
            );
            Ok((
                id,
                vec![
                    User {
                        password_hash,
                        profile: new.profile,
                        is_unvouched: !scene.caller.is_admin(),
                        ..user
                    }
                    .put(),
                ],
            ))
        })
        .await
    }
}

impl Reader {
    /// One member.
    pub fn user(&self, id: UserId) -> Result<UserInfo, Error> {
        let scene = self.scene();
        let (user, member) = scene.managed_user(Resource::User, Action::Read, id)?;
        scene.describe(user, &member)
    }

    /// The id of the member who has a password and this login, if the caller may read them.
    pub fn id_of_login(&self, login: &str) -> Result<UserId, Error> {
        let scene = self.scene();
        let id = scene.state.id_of_login(login);
        let missing = || Error::not_found("user", quote(login));
        scene.managed_user(Resource::User, Action::Read, id).map(|_| id).map_err(|_| missing())
    }

    /// The members that the caller's roles let them list, by login.
    pub fn users(&self, paging: Paging) -> Result<Page<UserInfo>, Error> {
        let scene = self.scene();
        scene.access.may(Resource::User, Action::List)?;
        let mut members: Vec<_> = scene.members().collect();
        members
            .retain(|(_, member)| scene.access.may_on_member(Resource::User, Action::List, member).is_ok());
        members.sort_by(|(first, _), (second, _)| first.login.cmp(&second.login));
        paging.of(members).try_map(|(user, member)| scene.describe(user, &member))
    }

    /// Every member, by login. For an ADMIN.
    pub fn directory(&self, paging: Paging) -> Result<Page<UserInfo>, Error> {
        self.scene().access.may_see_directory()?;
        self.users(paging)
    }
}

impl<'a> Scene<'a> {
    pub(crate) fn member(&self, id: UserId) -> Option<(&'a Arc<User>, Member)> {
        let user = self.state.users.get(&id)?;
        Some((user, self.as_member(user)?))
    }

    pub(crate) fn members(&self) -> impl Iterator<Item = (&'a Arc<User>, Member)> {
        self.tenant.members.iter().filter_map(|id| self.member(*id))
    }

    pub(super) fn as_member(&self, user: &User) -> Option<Member> {
        let attestations = self.links_of(user).map(|(_, link)| &link.attestation);
        let standing = user.memberships.get(self.tenant_name())?.standing_with(attestations, self.tenant);
        Some(Member { id: user.id, standing, is_operator: user.is_operator })
    }

    pub(crate) fn membership_of<'u>(&self, user: &'u User) -> Result<&'u Membership, Error> {
        user.memberships.get(self.tenant_name()).ok_or_else(|| Error::not_found("user", user.id))
    }

    /// The user's links to the providers of this tenant.
    pub(crate) fn links_of<'u>(&self, user: &'u User) -> impl Iterator<Item = (&'u Uuid, &'u Link)> {
        user.links_in(self.state, self.tenant_name())
    }

    /// A member on whom the caller may take the action.
    pub(crate) fn managed_user(
        &self,
        resource: Resource,
        action: Action,
        id: UserId,
    ) -> Result<(&'a Arc<User>, Member), Error> {
        self.access.may(resource, action)?;
        self.member_if(id, |_, member| Ok(self.access.may_on_member(resource, action, member)?))
    }

    /// A member who passes `check`. One whom the caller cannot even read fails as if they did not exist.
    pub(crate) fn member_if(
        &self,
        id: UserId,
        check: impl FnOnce(&User, &Member) -> Result<(), Error>,
    ) -> Result<(&'a Arc<User>, Member), Error> {
        let (user, member) = self.member(id).ok_or_else(|| Error::not_found("user", id))?;
        let is_known = || {
            self.caller.user() == Some(id)
                || self.access.may_on_member(Resource::User, Action::Read, &member).is_ok()
        };
        match check(user, &member) {
            Ok(()) => Ok((user, member)),
            Err(error) if is_known() => Err(error),
            Err(_) => Err(Error::not_found("user", id)),
        }
    }

    fn describe(&self, user: &User, member: &Member) -> Result<UserInfo, Error> {
        let membership = self.membership_of(user)?;
        Ok(UserInfo {
            id: user.id,
            login: user.login.clone(),
            standing: Standing { roles: membership.standing.roles.clone(), ..member.standing.clone() },
            provider_roles: &member.standing.roles - &membership.standing.roles,
            identities: self
                .links_of(user)
                .map(|(provider, link)| (*provider, link.subject.clone()))
                .collect(),
            profile: user.profile.clone(),
            is_disabled: membership.is_disabled,
            is_operator: user.is_operator,
            created_at: user.created_at,
        })
    }

    fn free_id_for(&self, new: &NewUser) -> Result<UserId, Error> {
        self.access.may(Resource::User, Action::Create)?;
        check_standing(&new.standing, self.tenant)?;
        self.access.may_enrol(&new.standing)?;
        let id = self.state.id_of_login(&new.login);
        if self.state.users.contains_key(&id) {
            return Err(Error::AlreadyExists(format!("the login {} is taken", quote(&new.login))));
        }
        Ok(id)
    }
}
