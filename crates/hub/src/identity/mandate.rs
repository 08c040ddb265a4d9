use serde::{Deserialize, Serialize};
use twinward_model::{TenantName, UserId};
use twinward_policy::{Caller, KeyLimits};
use uuid::Uuid;

use super::keys::Claims;
use crate::Error;
use crate::state::State;
use crate::users::User;

/// What a credential lets be done in a user's name. It can be stored, holds no secret, and does not expire.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Mandate {
    pub(crate) user: UserId,
    epoch: Uuid,
    /// The tenant and the limits of the key, unless the credential was a password.
    key: Option<(TenantName, KeyLimits)>,
    /// The ids of the keys with any of which it ends.
    pub(crate) lineage: Vec<String>,
}

impl Mandate {
    pub(super) fn of_password(user: &User) -> Self {
        Self { user: user.id, epoch: user.key_epoch, key: None, lineage: Vec::new() }
    }

    pub(super) fn of_key(key: &Claims) -> Self {
        let lineage = key.ancestors.iter().chain([&key.jti]).cloned().collect();
        Self { user: key.sub, epoch: key.epoch, key: Some((key.tenant.clone(), key.limits.clone())), lineage }
    }

    pub(crate) fn limits(&self) -> Option<&KeyLimits> {
        self.key.as_ref().map(|(_, limits)| limits)
    }

    /// Who its holder is in `tenant`, if it is still good in `state`.
    pub(super) fn caller(&self, state: &State, tenant: &TenantName) -> Result<Caller, Error> {
        const REVOKED: Error = Error::Unauthenticated("the credential has been revoked");
        let (id, limits) = (self.user, self.limits().cloned());
        let user = state.users.get(&id).filter(|user| user.key_epoch == self.epoch).ok_or(REVOKED)?;
        if self.lineage.iter().any(|key| state.revoked.contains_key(key)) {
            return Err(REVOKED);
        }
        let groups = state.tenant(tenant)?.groups_of(id);
        let home = match &self.key {
            Some((own, _)) => own,
            None if user.memberships.contains_key(tenant) => tenant,
            None => &user.home,
        };
        // The operator's key for the default tenant is the operator everywhere. One that they mint for
        // another tenant, or with a lesser role, is good for its own tenant alone.
        if user.is_operator && *home == user.home && limits.as_ref().is_none_or(|key| key.standing.is_admin())
        {
            return Ok(Caller::operator(id, limits, groups));
        }
        let standing =
            user.memberships.get(if user.is_operator { &user.home } else { home }).ok_or(REVOKED)?.clone();
        Ok(if home == tenant {
            Caller::member(id, standing, limits, groups)
        } else {
            Caller::guest(id, standing, limits)
        })
    }
}
