use std::collections::BTreeSet;
use std::sync::Arc;

use twinward_model::{Domain, GroupId, TenantName, Timestamp, UserId};
use twinward_policy::{Caller, KeyLimits, RequestContext, Role};

use super::Mandate;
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
    /// `None` for an anonymous caller.
    mandate: Option<Arc<Mandate>>,
    key: Option<Arc<Claims>>,
    context: RequestContext,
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
    /// The same session, with what the request says about the caller's circumstances.
    #[must_use]
    pub fn in_context(self, context: RequestContext) -> Self {
        Self { context, ..self }
    }

    pub(super) fn anonymous(tenant: TenantName) -> Self {
        Self { tenant, mandate: None, key: None, context: RequestContext::default() }
    }

    /// The session of work that goes on after its request.
    pub(crate) fn under(mandate: Mandate, tenant: TenantName) -> Self {
        Self { mandate: Some(Arc::new(mandate)), ..Self::anonymous(tenant) }
    }

    pub(super) fn with_password(user: &User, tenant: Option<TenantName>) -> Self {
        Self::under(Mandate::of_password(user), tenant.unwrap_or_else(|| user.home.clone()))
    }

    pub(super) fn with_key(claims: Claims, tenant: Option<TenantName>) -> Self {
        let session = Self::under(Mandate::of_key(&claims), tenant.unwrap_or_else(|| claims.tenant.clone()));
        Self { key: Some(Arc::new(claims)), ..session }
    }

    /// The tenant addressed.
    pub fn tenant(&self) -> &TenantName {
        &self.tenant
    }

    /// The user, or the error that asks an anonymous caller to sign in.
    pub fn require_user(&self) -> Result<UserId, Error> {
        self.mandate().map(|mandate| mandate.user)
    }

    pub(crate) fn mandate(&self) -> Result<&Mandate, Error> {
        self.mandate.as_deref().ok_or(Error::Unauthenticated(
            "send a login and password (Authorization: Basic) or an access key (Authorization: Bearer)",
        ))
    }

    pub(super) fn key(&self) -> Option<&Claims> {
        self.key.as_deref()
    }

    /// Who the session is in `state`, if it is still good there.
    pub(crate) fn caller(&self, state: &State, now: Timestamp) -> Result<Caller, Error> {
        if self.key().is_some_and(|key| now.seconds() >= key.exp) {
            return Err(Error::Unauthenticated("the access key has expired"));
        }
        let caller = match &self.mandate {
            Some(mandate) => mandate.caller(state, &self.tenant),
            None => state.tenant(&self.tenant).map(|_| Caller::anonymous()),
        };
        Ok(caller?.in_context(self.context.clone()))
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
