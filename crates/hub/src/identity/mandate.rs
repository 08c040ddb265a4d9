use serde::{Deserialize, Serialize};
use twinward_model::{TenantName, UserId};
use twinward_policy::{Caller, Giver, KeyLimits};
use uuid::Uuid;

use super::claims::Claims;
use crate::Error;
use crate::providers::{Attestation, Provider};
use crate::state::State;
use crate::users::User;

pub(crate) const REVOKED: Error = Error::Unauthenticated("the credential has been revoked");

/// What a credential lets be done in a user's name. It can be stored, holds no secret, and does not expire.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Mandate {
    pub(crate) user: UserId,
    pub(super) epoch: Uuid,
    /// The tenant and the limits of the key, if the credential was one.
    key: Option<(TenantName, KeyLimits)>,
    /// Otherwise, the tenant as whose member the user acts. Format 1 left it out: a user had only one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    home: Option<TenantName>,
    /// The provider through which the user signed in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) provider: Option<Uuid>,
    /// The ids of the access keys and signing keys with any of which it ends.
    pub(crate) lineage: Vec<String>,
}

impl Mandate {
    /// The user acts as a member of `tenant` if they are one, and otherwise of their first.
    pub(super) fn of_password(user: &User, tenant: &TenantName) -> Result<Self, Error> {
        let home =
            if user.memberships.contains_key(tenant) && !user.is_operator { tenant } else { &user.home };
        let (epoch, home) = (user.epoch_in(home).ok_or(REVOKED)?, Some(home.clone()));
        Ok(Self { user: user.id, epoch, key: None, home, provider: None, lineage: Vec::new() })
    }

    pub(super) fn of_provider(user: &User, provider: &Provider) -> Result<Self, Error> {
        Ok(Self { provider: Some(provider.id), ..Self::of_password(user, &provider.tenant)? })
    }

    /// The user as they are when they sign in: by password, or else through their provider in the tenant.
    pub(crate) fn of_user(user: &User, state: &State, tenant: &TenantName) -> Result<Self, Error> {
        let provider = user.links_in(state, tenant).next().filter(|_| user.password_hash.is_none());
        Ok(Self { provider: provider.map(|(id, _)| *id), ..Self::of_password(user, tenant)? })
    }

    pub(super) fn of_key(key: &Claims) -> Self {
        Self {
            user: key.sub,
            epoch: key.epoch,
            key: Some((key.tenant.clone(), key.limits.clone())),
            home: None,
            provider: key.provider,
            lineage: key.ancestors.iter().chain([&key.jti]).chain(&key.signers).cloned().collect(),
        }
    }

    /// What the giver of a capability may do now. It does not end with the key or the password that they used.
    pub(super) fn of_giver(giver: &Giver, state: &State, tenant: &TenantName) -> Option<Self> {
        let mandate = Self::of_password(state.users.get(&giver.user)?, tenant).ok()?;
        let limits = giver.key.clone().map(|standing| KeyLimits { standing, actions: None, domains: None });
        Some(Self { key: mandate.home.clone().zip(limits), provider: giver.provider, ..mandate })
    }

    pub(crate) fn limits(&self) -> Option<&KeyLimits> {
        self.key.as_ref().map(|(_, limits)| limits)
    }

    /// Who its holder is in `tenant`, if it is still good in `state`.
    ///
    /// `presented` is what a provider's token says. Without one, what the provider last said stands.
    pub(super) fn caller(
        &self,
        state: &State,
        tenant: &TenantName,
        presented: Option<&Attestation>,
    ) -> Result<Caller, Error> {
        let (id, limits) = (self.user, self.limits().cloned());
        let user = state.users.get(&id).ok_or(REVOKED)?;
        let home = self.key.as_ref().map(|(own, _)| own).or(self.home.as_ref()).unwrap_or(&user.home);
        // An operator needs no membership beyond the first.
        let anchor = if user.is_operator { &user.home } else { home };
        let membership = user.memberships.get(anchor).ok_or(REVOKED)?;
        if user.epoch_in(anchor) != Some(self.epoch)
            || self.lineage.iter().any(|key| state.revoked.contains_key(key))
        {
            return Err(REVOKED);
        }
        if membership.is_disabled
            || user.memberships.get(tenant).is_some_and(|it| it.is_disabled && !user.is_operator)
        {
            return Err(Error::Unauthenticated("the account is disabled"));
        }
        let mut groups = state.tenant(tenant)?.groups_of(id);
        // The operator's key for the default tenant is the operator everywhere. One that they mint for
        // another tenant, or with a lesser role, is good for its own tenant alone.
        if user.is_operator && *home == user.home && limits.as_ref().is_none_or(|key| key.standing.is_admin())
        {
            return Ok(Caller::operator(id, limits, groups));
        }
        let vouched = self.provider.map(|provider| user.link_through(state, provider)).transpose()?;
        let attestation = vouched.map(|(_, link)| presented.unwrap_or(&link.attestation));
        let at_home = state.tenant(home)?;
        let standing = membership.standing_with(attestation, at_home);
        if home != tenant {
            return Ok(Caller::guest(id, standing, limits, (home, &at_home.rules)));
        }
        groups.extend(attestation.iter().flat_map(|it| it.groups.keys()));
        let names = vouched.zip(attestation).filter(|((provider, _), _)| provider.settings.has_plain_names);
        let names = names.iter().flat_map(|((_, link), it)| it.plain_names(&link.subject, state, at_home));
        Ok(Caller::member(id, standing, limits, groups).also_called(names))
    }
}
