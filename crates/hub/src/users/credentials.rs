//! Changing a password, and ending what the old credentials made.

use std::net::IpAddr;

use twinward_model::{Invalid, TenantName, Timestamp, UserId, quote};
use twinward_policy::{Action, Resource};
use uuid::Uuid;

use super::User;
use crate::reader::Scene;
use crate::state::{Change, State};
use crate::{Error, Hub, Secret, Session};

/// A new password.
#[derive(Debug, Clone)]
pub struct PasswordChange {
    /// The password to set.
    pub password: Secret,
    /// The one that it replaces, which the user must give.
    pub current: Option<Secret>,
    /// Whether the user's keys, subscriptions and tasks go on.
    pub keeps_keys: bool,
}

impl Hub {
    /// Sets the password of the caller, or as the operator of any member. The request came from `address`.
    pub async fn change_password(
        &self,
        session: &Session,
        id: UserId,
        change: PasswordChange,
        address: IpAddr,
    ) -> Result<(), Error> {
        let is_own = session.require_user()? == id;
        let old = self.reader(session)?.scene().with_settable_password(id)?.clone();
        if is_own {
            let fault = |reason| Error::from(Invalid::new(reason).at("currentPassword"));
            match self.check_password(&old.login, &change.current.ok_or(fault("is missing"))?, address).await
            {
                Err(Error::Unauthenticated(_)) => return Err(fault("is wrong")),
                checked => checked?,
            };
        }
        let password_hash = Some(self.passwords.hash(&change.password).await?);
        self.write(session, move |scene| {
            let user = scene.with_settable_password(id)?;
            if user.password_hash != old.password_hash {
                return Err(Error::Conflict("the password was changed meanwhile"));
            }
            let user = User { password_hash, ..user.clone() };
            Ok((
                (),
                if change.keeps_keys {
                    vec![user.put()]
                } else {
                    scene.state.signing_out(&user, None, scene.now)
                },
            ))
        })
        .await
    }

    /// Sets a password on the authority of whoever holds the data, and enables the user if they are an operator.
    pub async fn reset_password(
        &self,
        login: &str,
        password: &Secret,
        keeps_keys: bool,
    ) -> Result<(), Error> {
        let (login, password_hash) = (login.to_owned(), Some(self.passwords.hash(password).await?));
        let reset = move |state: &State, now| {
            let user = state.users.get(&state.id_of_login(&login));
            let user =
                user.ok_or_else(|| Error::not_found("user with a password and the login", quote(&login)))?;
            let mut user = User { password_hash, ..User::clone(user) };
            if user.is_operator {
                user.memberships.values_mut().for_each(|membership| membership.is_disabled = false);
            }
            Ok(((), if keeps_keys { vec![user.put()] } else { state.signing_out(&user, None, now) }))
        };
        self.writer.run(|transaction| transaction.step(reset)).await
    }
}

impl<'a> Scene<'a> {
    fn with_settable_password(&self, id: UserId) -> Result<&'a User, Error> {
        self.access.may(Resource::User, Action::Update)?;
        let (user, _) = self.member_if(id, |_, member| Ok(self.access.may_set_password(member)?))?;
        user.password_hash
            .as_ref()
            .ok_or(Error::Conflict("this user signs in through a provider, and has no password"))?;
        Ok(user)
    }
}

impl State {
    /// Stores the user, and ends all their keys and tokens with what those started: in one tenant `only`, or in all.
    pub(crate) fn signing_out(&self, user: &User, only: Option<&TenantName>, now: Timestamp) -> Vec<Change> {
        let is_concerned = |tenant: &TenantName| only.is_none_or(|only| only == tenant);
        let mut changes = self.end_mandates(user.id, |tenant, _| is_concerned(tenant));
        let tenants = user.memberships.keys().filter(|tenant| is_concerned(tenant));
        changes.extend(tenants.flat_map(|tenant| user.cutting_off(self, tenant, now)));
        let mut user = user.clone();
        match only.and_then(|tenant| user.memberships.get_mut(tenant)) {
            Some(membership) => membership.epoch = Uuid::new_v4(),
            None => user.key_epoch = Uuid::new_v4(),
        }
        changes.push(user.put());
        changes
    }
}
