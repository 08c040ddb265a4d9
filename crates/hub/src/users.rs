use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::{Header, Invalid, TenantName, Timestamp, Twin, UserId, quote};
use twinward_policy::{Action, Refusal, Resource, Selector, Standing, Subject};
use uuid::Uuid;

use crate::reader::Scene;
use crate::state::Change;
use crate::writer::Decided;
use crate::{Error, Hub, Page, Paging, Reader, Secret, Session};

/// Bytes in a login, a name or a description.
pub(crate) const TEXT_BYTES: usize = 1024;
/// Domains of one user or one key. They travel in every key, which must fit in an HTTP header.
const DOMAINS: usize = 64;

/// A stored user.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct User {
    pub(crate) id: UserId,
    pub(crate) login: String,
    pub(crate) password_hash: Secret,
    /// Every key carries this, so replacing it revokes them all. It also keeps the keys of a deleted
    /// user from working for a new user with the same login, and hence the same id.
    pub(crate) key_epoch: Uuid,
    pub(crate) is_operator: bool,
    /// The tenant that a request addresses when it names none.
    pub(crate) home: TenantName,
    pub(crate) memberships: BTreeMap<TenantName, Standing>,
    pub(crate) profile: Profile,
    pub(crate) created_at: Timestamp,
}

/// How a user is shown to others.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Profile {
    /// The given name.
    pub given_name: Option<String>,
    /// The family name.
    pub family_name: Option<String>,
}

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
    /// Roles and domains in this tenant.
    pub standing: Standing,
    /// Names.
    pub profile: Profile,
}

impl User {
    pub(crate) fn new(
        id: UserId,
        new: NewUser,
        password_hash: Secret,
        home: TenantName,
        now: Timestamp,
    ) -> Self {
        Self {
            id,
            login: new.login,
            password_hash,
            key_epoch: Uuid::new_v4(),
            is_operator: false,
            memberships: [(home.clone(), new.standing)].into(),
            home,
            profile: new.profile,
            created_at: now,
        }
    }

    fn info(&self, standing: &Standing) -> UserInfo {
        UserInfo {
            id: self.id,
            login: self.login.clone(),
            standing: standing.clone(),
            profile: self.profile.clone(),
        }
    }
}

impl NewUser {
    fn check(&self) -> Result<(), Invalid> {
        // HTTP Basic ends the login at its first colon.
        let is_forbidden = |c: char| c == ':' || c.is_whitespace() || c.is_control();
        if self.login.is_empty() || self.login.contains(is_forbidden) {
            return Err(Invalid::new(format!("{} is empty, or has a colon or a space", quote(&self.login)))
                .at("login"));
        }
        check_text("login", Some(&self.login))?;
        check_text("givenName", self.profile.given_name.as_ref())?;
        check_text("familyName", self.profile.family_name.as_ref())?;
        if self.standing.roles.is_empty() {
            return Err(Invalid::new("a user needs at least one role").at("roles"));
        }
        check_domain_count(self.standing.domains.len())
    }
}

pub(crate) fn check_text(field: &str, text: Option<&String>) -> Result<(), Invalid> {
    match text {
        Some(text) if text.len() > TEXT_BYTES => {
            Err(Invalid::new(format!("is longer than {TEXT_BYTES} bytes")).at(field))
        }
        _ => Ok(()),
    }
}

pub(crate) fn check_domain_count(count: usize) -> Result<(), Invalid> {
    if count > DOMAINS {
        Err(Invalid::new(format!("has more than {DOMAINS} items")).at("domains"))
    } else {
        Ok(())
    }
}

impl Hub {
    /// Creates a member of the tenant addressed.
    pub async fn create_user(&self, session: &Session, new: NewUser) -> Result<UserId, Error> {
        new.check()?;
        let id = self.keys.user_id(&new.login);
        // Asked here too, so that only those who may create users can make the server hash.
        session.require_user()?;
        self.reader(session)?.scene().may_create_user(id, &new)?;
        let password_hash = self.passwords.hash(&new.password).await?;
        self.write(session, move |scene| {
            scene.may_create_user(id, &new)?;
            let user = User::new(id, new, password_hash, scene.tenant_name().clone(), scene.now);
            Ok((id, vec![Change::PutUser(Arc::new(user))]))
        })
        .await
    }

    /// Deletes a member with their keys and permissions. What they own goes to `heir`, or by default to
    /// the tenant's oldest ADMIN; if the server is so configured and no heir is named, their twins go too.
    pub async fn delete_user(
        &self,
        session: &Session,
        id: UserId,
        heir: Option<UserId>,
    ) -> Result<(), Error> {
        self.write(session, move |scene| scene.delete_user(id, heir)).await
    }
}

impl Reader {
    /// One member.
    pub fn user(&self, id: UserId) -> Result<UserInfo, Error> {
        let scene = self.scene();
        let (user, standing) = scene.managed_user(Resource::User, Action::Read, id)?;
        Ok(user.info(standing))
    }

    /// The members that the caller's roles let them list, by login.
    pub fn users(&self, paging: Paging) -> Result<Page<UserInfo>, Error> {
        let scene = self.scene();
        scene.access.may(Resource::User, Action::List)?;
        let is_listed = |(user, standing): &(&Arc<User>, &Standing)| {
            scene.access.may_on_user(Resource::User, Action::List, user.id, standing).is_ok()
        };
        let mut members: Vec<_> = scene.members().filter(is_listed).collect();
        members.sort_by(|(first, _), (second, _)| first.login.cmp(&second.login));
        paging.of(members).try_map(|(user, standing)| Ok(user.info(standing)))
    }

    /// Every member, by login. For an ADMIN.
    pub fn directory(&self, paging: Paging) -> Result<Page<UserInfo>, Error> {
        self.scene().access.may_see_directory()?;
        self.users(paging)
    }
}

impl<'a> Scene<'a> {
    pub(crate) fn member(&self, id: UserId) -> Option<(&'a Arc<User>, &'a Standing)> {
        let user = self.state.users.get(&id)?;
        Some((user, user.memberships.get(self.tenant_name())?))
    }

    fn members(&self) -> impl Iterator<Item = (&'a Arc<User>, &'a Standing)> {
        self.state.users.values().filter_map(|user| Some((user, user.memberships.get(self.tenant_name())?)))
    }

    /// A member on whom the caller may take the action. One whom they cannot even read does not exist.
    pub(crate) fn managed_user(
        &self,
        resource: Resource,
        action: Action,
        id: UserId,
    ) -> Result<(&'a Arc<User>, &'a Standing), Error> {
        self.access.may(resource, action)?;
        let (user, standing) = self.member(id).ok_or_else(|| Error::not_found("user", id))?;
        match self.access.may_on_user(resource, action, id, standing) {
            Ok(()) => Ok((user, standing)),
            Err(refusal) if self.access.may_on_user(Resource::User, Action::Read, id, standing).is_ok() => {
                Err(refusal.into())
            }
            Err(_) => Err(Error::not_found("user", id)),
        }
    }

    fn may_create_user(&self, id: UserId, new: &NewUser) -> Result<(), Error> {
        self.access.may_on_user(Resource::User, Action::Create, id, &new.standing)?;
        if self.state.users.contains_key(&id) {
            return Err(Error::AlreadyExists(format!("the login {} is taken", quote(&new.login))));
        }
        Ok(())
    }

    fn delete_user(&self, id: UserId, named_heir: Option<UserId>) -> Decided<()> {
        let (user, _) = self.managed_user(Resource::User, Action::Delete, id)?;
        if user.is_operator {
            return Err(Refusal::Wider("the operator cannot be deleted").into());
        }
        let heir = self.heir_of(id, named_heir)?;
        let mut changes = self.erase_permissions_of(&Subject::of(id));
        changes.extend(self.state.erase_work_of(id));
        for twin in self.tenant.twins.each(&self.tenant.twins.select(&Selector::Owner(id))) {
            if self.settings.cascade_user_deletion && named_heir.is_none() {
                changes.extend(self.erase_twin(twin));
            } else {
                changes.push(
                    self.put_twin(Twin {
                        header: Header { owner: heir, ..twin.header },
                        ..Twin::clone(twin)
                    }),
                );
            }
        }
        changes.extend(self.leave_groups(id, heir));
        changes.extend(self.bequeath_acls(id, heir)?);
        changes.extend(self.bequeath_contexts(id, heir));
        changes.push(Change::EraseUser(id));
        Ok(((), changes))
    }

    fn heir_of(&self, deceased: UserId, named: Option<UserId>) -> Result<UserId, Error> {
        if let Some(heir) = named {
            self.access.may_govern()?;
            if heir == deceased || self.member(heir).is_none() {
                return Err(Invalid::new(format!("{heir} is not another member of this tenant"))
                    .at("heir")
                    .into());
            }
            return Ok(heir);
        }
        let admins = self.members().filter(|(user, standing)| standing.is_admin() && user.id != deceased);
        let oldest_admin = admins.map(|(user, _)| user).min_by_key(|user| user.created_at);
        let heir = oldest_admin.or_else(|| self.state.users.values().find(|user| user.is_operator));
        heir.map(|user| user.id).ok_or_else(|| Error::internal("there is no operator"))
    }
}
