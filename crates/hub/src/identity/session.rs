use std::sync::Arc;

use twinward_model::{TenantName, Timestamp, UserId};
use twinward_policy::{Access, Caller, CapabilityId, Giver, Refusal, RequestContext};
use twinward_store::Chain;
use uuid::Uuid;

use super::claims::Claims;
use super::context::Voucher;
use super::{Mandate, REVOKED};
use crate::Error;
use crate::federation::Foreigner;
use crate::providers::Identity;
use crate::state::State;
use crate::users::User;

const READS_ONLY: Refusal = Refusal::Fixed("viewing as someone else only reads this tenant's data");

/// A credential that was found genuine, and the tenant that it addresses.
///
/// It holds no rights. Those are looked up at each use, in the state being read or written, which is
/// what makes a revocation take effect at once.
#[derive(Debug, Clone)]
pub struct Session {
    tenant: TenantName,
    holder: Holder,
    context: RequestContext,
    /// What makes the context trusted.
    voucher: Option<Voucher>,
}

#[derive(Debug, Clone)]
enum Holder {
    Anonymous,
    User(Arc<Mandate>, Proof),
    Foreigner(Arc<Foreigner>),
    Service(Uuid),
    Token(CapabilityId),
    /// With the reactions that led to this run.
    Action(Uuid, Chain),
    /// An ADMIN, and the one whose view they take.
    Viewer(Arc<Session>, Arc<Session>),
}

#[derive(Debug, Clone)]
enum Proof {
    /// A password, or whatever a stored mandate came from.
    Lasting,
    Key(Arc<Claims>),
    Token(Arc<Identity>),
}

impl Session {
    /// The same session, with what the request says about the caller's circumstances.
    #[must_use]
    pub fn in_context(self, context: RequestContext) -> Self {
        Self { context, voucher: None, ..self }
    }

    pub(super) fn in_vouched_context(self, context: RequestContext, voucher: Voucher) -> Self {
        Self { context: context.trusted(), voucher: Some(voucher), ..self }
    }

    fn new(holder: Holder, tenant: TenantName) -> Self {
        Self { tenant, holder, context: RequestContext::default(), voucher: None }
    }

    pub(crate) fn anonymous(tenant: TenantName) -> Self {
        Self::new(Holder::Anonymous, tenant)
    }

    /// The session of work that goes on after its request.
    pub(crate) fn under(mandate: Mandate, tenant: TenantName) -> Self {
        Self::new(Holder::User(Arc::new(mandate), Proof::Lasting), tenant)
    }

    pub(super) fn with_password(user: &User, tenant: Option<TenantName>) -> Result<Self, Error> {
        let tenant = tenant.unwrap_or_else(|| user.home.clone());
        Ok(Self::under(Mandate::of_password(user, &tenant)?, tenant))
    }

    pub(super) fn with_key(claims: Claims) -> Self {
        let tenant = claims.tenant.clone();
        Self::new(Holder::User(Arc::new(Mandate::of_key(&claims)), Proof::Key(Arc::new(claims))), tenant)
    }

    pub(crate) fn with_token(user: &User, identity: Arc<Identity>) -> Result<Self, Error> {
        let (mandate, tenant) =
            (Mandate::of_provider(user, &identity.provider)?, identity.provider.tenant.clone());
        Ok(Self::new(Holder::User(Arc::new(mandate), Proof::Token(identity)), tenant))
    }

    pub(super) fn of_foreigner(foreigner: Foreigner, tenant: TenantName) -> Self {
        Self::new(Holder::Foreigner(Arc::new(foreigner)), tenant)
    }

    pub(crate) fn of_service(service: Uuid, tenant: TenantName) -> Self {
        Self::new(Holder::Service(service), tenant)
    }

    pub(crate) fn of_token(capability: CapabilityId, tenant: TenantName) -> Self {
        Self::new(Holder::Token(capability), tenant)
    }

    pub(crate) fn of_action(key: Uuid, chain: Chain, tenant: TenantName) -> Self {
        Self::new(Holder::Action(key, chain), tenant)
    }

    /// What this session would read if it were `other`, for as long as it is an ADMIN's.
    pub(crate) fn viewing_as(&self, other: Self) -> Self {
        Self { holder: Holder::Viewer(Arc::new(self.clone()), Arc::new(other)), ..self.clone() }
    }

    /// The session of whoever sent the request.
    pub(crate) fn sender(&self) -> &Self {
        if let Holder::Viewer(admin, _) = &self.holder { admin } else { self }
    }

    pub(crate) fn refuse_viewer(&self) -> Result<(), Error> {
        if let Holder::Viewer(..) = self.holder { Err(READS_ONLY.into()) } else { Ok(()) }
    }

    /// Whether it came with a password or a provider's token, and not with something that this server issued.
    pub(super) fn is_first_hand(&self) -> bool {
        matches!(self.holder, Holder::User(_, Proof::Lasting | Proof::Token(_)))
    }

    pub(crate) fn chain(&self) -> Chain {
        if let Holder::Action(_, chain) = self.holder { chain } else { Chain::default() }
    }

    /// What kind of caller it is, and which.
    pub(crate) fn description(&self, state: &State) -> Option<(&'static str, String)> {
        let tenant = state.tenants.get(&self.tenant)?;
        match &self.holder {
            Holder::Token(id) => Some(("external", tenant.rules.capabilities.get(id)?.subject()?.to_owned())),
            Holder::Action(key, _) => Some(("action", tenant.reactions.actions.get(key)?.reference())),
            _ => Some(("user", self.user()?.to_string())),
        }
    }

    /// Refuses those who write no twin: all but the users of this deployment and the tokens of capabilities.
    pub fn require_writer(&self) -> Result<(), Error> {
        if let Holder::Token(_) = self.holder { Ok(()) } else { self.mandate().map(drop) }
    }

    /// The same credential, addressed to another tenant.
    pub(crate) fn addressing(&self, tenant: TenantName) -> Self {
        Self::new(self.holder.clone(), tenant)
    }

    /// The tenant addressed.
    pub fn tenant(&self) -> &TenantName {
        &self.tenant
    }

    /// Who is asking, whether of this deployment or another; `None` if they are anonymous or a token.
    pub fn user(&self) -> Option<UserId> {
        match &self.holder {
            Holder::Anonymous | Holder::Token(_) | Holder::Action(..) => None,
            Holder::User(mandate, _) => Some(mandate.user),
            Holder::Foreigner(foreigner) => Some(foreigner.id),
            Holder::Service(id) => Some(UserId(*id)),
            Holder::Viewer(admin, _) => admin.user(),
        }
    }

    /// The user, who must be one of this deployment.
    pub fn require_user(&self) -> Result<UserId, Error> {
        self.mandate().map(|mandate| mandate.user)
    }

    pub(crate) fn mandate(&self) -> Result<&Mandate, Error> {
        match &self.holder {
            Holder::User(mandate, _) => Ok(mandate),
            Holder::Token(_) => Err(Error::Unauthenticated(
                "the token of a capability is no access key, and is good only for data",
            )),
            Holder::Foreigner(_) | Holder::Service(_) | Holder::Action(..) => {
                Err(Refusal::Reserved("a user of this deployment").into())
            }
            Holder::Viewer(..) => Err(READS_ONLY.into()),
            Holder::Anonymous => Err(Error::Unauthenticated(
                "send a login and password (Authorization: Basic) or an access key (Authorization: Bearer)",
            )),
        }
    }

    pub(super) fn key(&self) -> Option<&Claims> {
        if let Holder::User(_, Proof::Key(claims)) = &self.holder { Some(claims) } else { None }
    }

    pub(super) fn foreigner(&self) -> Option<&Foreigner> {
        if let Holder::Foreigner(foreigner) = &self.holder { Some(foreigner) } else { None }
    }

    /// Who the session is in `state`, if it is still good there.
    pub(crate) fn caller(&self, state: &State, now: Timestamp) -> Result<Caller, Error> {
        let caller = match &self.holder {
            Holder::Anonymous => state.tenant(&self.tenant).map(|_| Caller::anonymous()),
            Holder::Viewer(admin, other) => {
                Access::new(&state.tenant(&self.tenant)?.rules, &admin.caller(state, now)?).may_govern()?;
                other.caller(state, now)
            }
            Holder::Foreigner(foreigner) => foreigner.caller(state, &self.tenant, now),
            Holder::Service(id) => {
                let subscription = state.tenant(&self.tenant)?.teams.subscriptions.get(id).ok_or(REVOKED)?;
                Ok(Caller::service(UserId(*id), subscription.actor_ids().collect()))
            }
            Holder::Token(id) => {
                let all = &state.tenant(&self.tenant)?.rules.capabilities;
                match all.get(id).filter(|it| it.subject().is_some()).ok_or(REVOKED)? {
                    capability if all.is_in_force(&capability, now) => Ok(Caller::token(id.clone())),
                    _ => Err(Error::Unauthenticated("the capability has expired, or is not valid yet")),
                }
            }
            Holder::Action(key, _) => {
                Ok(state.tenant(&self.tenant)?.reactions.actions.get(key).ok_or(REVOKED)?.caller())
            }
            Holder::User(_, Proof::Key(key)) if now.seconds() >= key.exp => {
                Err(Error::Unauthenticated("the access key has expired"))
            }
            Holder::User(mandate, Proof::Token(identity)) => {
                identity.check(state, now)?;
                mandate.caller(state, &self.tenant, Some(&identity.attestation))
            }
            Holder::User(mandate, _) => mandate.caller(state, &self.tenant, None),
        }?;
        if let Some(voucher) = &self.voucher {
            voucher.check(state.tenant(&self.tenant)?, now)?;
        }
        let as_now = |giver: &Giver| {
            let caller =
                Mandate::of_giver(giver, state, &self.tenant)?.caller(state, &self.tenant, None).ok()?;
            caller.as_member().map(|_| caller)
        };
        Ok(caller.in_context(self.context.clone()).with_capabilities(
            &state.tenant(&self.tenant)?.rules,
            now,
            as_now,
        ))
    }
}
