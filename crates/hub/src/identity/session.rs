use std::collections::BTreeSet;
use std::sync::Arc;

use twinward_model::{Domain, GroupId, TenantName, Timestamp, UserId};
use twinward_policy::{Caller, KeyLimits, RequestContext, Role};
use uuid::Uuid;

use super::keys::Claims;
use crate::state::State;
use crate::users::User;
use crate::{Error, Profile, Reader};

/// A credential that was found genuine, and the tenant that it addresses.
///
/// It holds no rights. Those are looked up at each use, in the state being read or written, which is
/// what makes a revocation take effect at once.
#[derive(Debug, Clone)]
pub struct Session {
    tenant: TenantName,
    proof: Proof,
    context: RequestContext,
}

#[derive(Debug, Clone)]
enum Proof {
    None,
    Password { user: UserId, epoch: Uuid },
    Key(Arc<Claims>),
}

/// The caller, as described to themselves.
#[derive(Debug, Clone)]
pub struct Whoami {
    /// Their id.
    pub id: UserId,
    /// Their login.
    pub login: String,
    /// Their names.
    pub profile: Profile,
    /// The tenant addressed.
    pub tenant: TenantName,
    /// Whether they come from another tenant.
    pub is_guest: bool,
    /// Whether they act as the operator.
    pub is_operator: bool,
    /// The roles in force.
    pub roles: BTreeSet<Role>,
    /// The domains of those roles.
    pub domains: Vec<Domain>,
    /// Their groups in this tenant.
    pub groups: Vec<GroupId>,
    /// The key presented, if any.
    pub key: Option<KeyInfo>,
}

/// An access key, as described to its holder.
#[derive(Debug, Clone)]
pub struct KeyInfo {
    /// Its `jti`.
    pub id: String,
    /// When it expires.
    pub expires_at: Timestamp,
    /// What it allows at most.
    pub limits: KeyLimits,
}

impl Session {
    fn new(tenant: TenantName, proof: Proof) -> Self {
        Self { tenant, proof, context: RequestContext::default() }
    }

    /// The same session, with what the request says about the caller's circumstances.
    #[must_use]
    pub fn in_context(self, context: RequestContext) -> Self {
        Self { context, ..self }
    }

    pub(super) fn anonymous(tenant: TenantName) -> Self {
        Self::new(tenant, Proof::None)
    }

    pub(super) fn with_password(user: &User, tenant: Option<TenantName>) -> Self {
        let proof = Proof::Password { user: user.id, epoch: user.key_epoch };
        Self::new(tenant.unwrap_or_else(|| user.home.clone()), proof)
    }

    pub(super) fn with_key(claims: Claims, tenant: Option<TenantName>) -> Self {
        Self::new(tenant.unwrap_or_else(|| claims.tenant.clone()), Proof::Key(Arc::new(claims)))
    }

    /// The tenant addressed.
    pub fn tenant(&self) -> &TenantName {
        &self.tenant
    }

    /// The user, or the error that asks an anonymous caller to sign in.
    pub fn require_user(&self) -> Result<UserId, Error> {
        self.identity().map(|(user, _)| user).ok_or(Error::Unauthenticated(
            "send a login and password (Authorization: Basic) or an access key (Authorization: Bearer)",
        ))
    }

    pub(super) fn key(&self) -> Option<&Claims> {
        if let Proof::Key(claims) = &self.proof { Some(claims) } else { None }
    }

    fn identity(&self) -> Option<(UserId, Uuid)> {
        match &self.proof {
            Proof::None => None,
            Proof::Password { user, epoch } => Some((*user, *epoch)),
            Proof::Key(claims) => Some((claims.sub, claims.epoch)),
        }
    }

    /// Who the session is in `state`, if it is still good there.
    pub(crate) fn caller(&self, state: &State, now: Timestamp) -> Result<Caller, Error> {
        self.identify(state, now).map(|caller| caller.in_context(self.context.clone()))
    }

    fn identify(&self, state: &State, now: Timestamp) -> Result<Caller, Error> {
        const REVOKED: Error = Error::Unauthenticated("the credential has been revoked");
        let Some((id, epoch)) = self.identity() else {
            return state.tenant(&self.tenant).map(|_| Caller::anonymous());
        };
        let key = self.key();
        if key.is_some_and(|key| now.seconds() >= key.exp) {
            return Err(Error::Unauthenticated("the access key has expired"));
        }
        let mut lineage = key.iter().flat_map(|key| key.ancestors.iter().chain([&key.jti]));
        let user = state.users.get(&id).filter(|user| user.key_epoch == epoch).ok_or(REVOKED)?;
        if lineage.any(|key| state.revoked.contains_key(key)) {
            return Err(REVOKED);
        }

        let groups = state.tenant(&self.tenant)?.groups_of(id);
        let limits = key.map(|key| key.limits.clone());
        let home = match key {
            Some(key) => &key.tenant,
            None if user.memberships.contains_key(&self.tenant) => &self.tenant,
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
        Ok(if *home == self.tenant {
            Caller::member(id, standing, limits, groups)
        } else {
            Caller::guest(id, standing, limits)
        })
    }
}

impl Reader {
    /// Describes the caller.
    pub fn whoami(&self) -> Result<Whoami, Error> {
        let scene = self.scene();
        let id = scene.session.require_user()?;
        let user = scene.state.users.get(&id).ok_or_else(|| Error::not_found("user", id))?;
        let describe = |key: &Claims| KeyInfo {
            id: key.jti.clone(),
            expires_at: Timestamp::from_seconds(key.exp),
            limits: key.limits.clone(),
        };
        Ok(Whoami {
            id,
            login: user.login.clone(),
            profile: user.profile.clone(),
            tenant: scene.tenant_name().clone(),
            is_guest: scene.caller.as_member().is_none(),
            is_operator: scene.caller.is_operator(),
            roles: scene.caller.roles(),
            domains: scene.caller.standing().domains.clone(),
            groups: scene.caller.groups().to_vec(),
            key: scene.session.key().map(describe),
        })
    }
}
