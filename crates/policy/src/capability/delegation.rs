//! The decision on making, passing, exporting and revoking capabilities.
use std::sync::Arc;

use twinward_model::{Twin, UserId};
use uuid::Uuid;

use super::collection::DEPTH;
use super::{Capability, CapabilityId, Delegation, Giver, Grant, Holder, Verb, Wallet};
use crate::{Action, Member, Operation, Refusal, Resource};

const NOT_CARRIED: Refusal = Refusal::Wider("you do not carry that capability, or it is not valid now");
const ADMINS_ONLY: Refusal = Refusal::Reserved("an ADMIN");

/// A capability that a caller wants to make.
#[derive(Debug, Clone)]
pub struct Offer {
    /// Its id.
    pub id: CapabilityId,
    /// What it is to give. Times that it leaves out are its parent's.
    pub grant: Grant,
    /// Who is to carry it.
    pub holder: Holder,
    /// For people to read.
    pub comment: String,
    /// The provider through which the caller signed in.
    pub provider: Option<Uuid>,
}

impl Wallet<'_> {
    /// The caller, if they may work with capabilities at all.
    pub fn manager(&self) -> Result<UserId, Refusal> {
        let user = self.access.member()?;
        if self.access.caller.is_narrowed() || self.access.caller.is_service() {
            return Err(Refusal::Wider(
                "a key limited to some scopes or domains cannot work with capabilities",
            ));
        }
        Ok(user)
    }

    fn carries(&self, id: &CapabilityId) -> bool {
        self.carried.iter().any(|it| it.id == *id)
    }

    fn is_admin(&self) -> bool {
        self.access.may_govern().is_ok()
    }

    /// Whether the caller may hand `grant` down from `parent`.
    pub(crate) fn may_delegate(&self, parent: &Capability, grant: &Grant) -> Result<(), Refusal> {
        self.manager()?;
        if !self.carries(&parent.id) {
            return Err(NOT_CARRIED);
        }
        if parent.grant.delegation == Delegation::Never {
            return Err(Refusal::Wider("that capability may not be delegated"));
        }
        parent.grant.contain(&during(&parent.grant, grant)).map_err(Refusal::Wider)?;
        self.passes_door(grant)
    }

    /// The capabilities from which the caller may hand `grant` down.
    pub fn parents_for(&self, grant: &Grant) -> impl Iterator<Item = &Arc<Capability>> {
        self.carried.iter().filter(move |parent| self.may_delegate(parent, grant).is_ok())
    }

    /// A token has no role to test, so its giver's is tested.
    fn passes_door(&self, grant: &Grant) -> Result<(), Refusal> {
        let action = |verb| if verb == Verb::Get { Action::Read } else { Action::Update };
        grant.verbs_on_twins().try_for_each(|verb| self.access.door(Resource::Avatar, action(verb)))
    }

    /// The child of `parent` that is offered.
    pub fn delegate(&self, parent: &Arc<Capability>, offer: Offer) -> Result<Capability, Refusal> {
        self.may_delegate(parent, &offer.grant)?;
        self.child_of(parent, offer)
    }

    /// The capability that is offered from the caller's own `admin` right on the twin that its path names.
    pub fn give_from_right(&self, twin: &Twin, offer: Offer) -> Result<Capability, Refusal> {
        let Grant { object, audience, delegation, .. } = &offer.grant;
        let is_on_twin = object.as_ref().and_then(|path| path.twin()).is_some_and(|id| id == twin.id);
        if !is_on_twin || audience.is_some() || *delegation == Delegation::External {
            return Err(Refusal::Wider("a right on a twin gives capabilities on that twin alone"));
        }
        self.access.decide(Operation::Share, twin)?;
        let givers = vec![self.as_giver(offer.provider, true)?];
        self.make(CapabilityId::ROOT, offer, givers)
    }

    /// The child of `source` that a token stands for. Whoever could make `source` again needs no `delegate` on it.
    pub fn export(&self, source: &Arc<Capability>, offer: Offer) -> Result<Capability, Refusal> {
        let user = self.manager()?;
        let parent = source.parent.as_ref().and_then(|id| self.access.rules.capabilities.get(id));
        let could_make = source.is_from_right_of(user)
            || parent.is_some_and(|it| self.may_delegate(&it, &source.grant).is_ok());
        if !could_make || source.maker != Some(user) && !self.is_admin() {
            return self.delegate(source, offer);
        }
        source.grant.contain(&during(&source.grant, &offer.grant)).map_err(Refusal::Wider)?;
        self.child_of(source, offer)
    }

    fn child_of(&self, parent: &Arc<Capability>, offer: Offer) -> Result<Capability, Refusal> {
        if self.access.rules.capabilities.lineage(parent).map_or(DEPTH, |it| it.len()) >= DEPTH {
            return Err(Refusal::Fixed("a capability may have at most 15 ancestors"));
        }
        let givers = Vec::from_iter(self.binding(&offer.grant, offer.provider)?);
        self.make(parent.id.clone(), Offer { grant: during(&parent.grant, &offer.grant), ..offer }, givers)
    }

    fn make(&self, parent: CapabilityId, offer: Offer, givers: Vec<Giver>) -> Result<Capability, Refusal> {
        let Offer { id, grant, holder, comment, .. } = offer;
        self.may_give_to(&holder, &grant)?;
        let (parent, maker) = (Some(parent), Some(self.manager()?));
        Ok(Capability { id, parent, grant, holder, comment, maker, created_at: self.now, givers })
    }

    /// Without this, a user whom an ACL binds could read through a token of their own what it hides from them.
    fn binding(&self, grant: &Grant, provider: Option<Uuid>) -> Result<Option<Giver>, Refusal> {
        (grant.reaches_twins() && !self.is_admin()).then(|| self.as_giver(provider, false)).transpose()
    }

    fn as_giver(&self, provider: Option<Uuid>, is_from_right: bool) -> Result<Giver, Refusal> {
        let key = self.access.caller.key().map(|key| key.standing.clone());
        Ok(Giver { user: self.manager()?, provider, key, is_from_right })
    }

    /// Who may give to one action is a matter of the tree: see [`Wallet::may_give_to_action`].
    fn may_give_to(&self, holder: &Holder, grant: &Grant) -> Result<(), Refusal> {
        match holder {
            Holder::Everyone if grant.verbs_on_twins().any(|verb| verb != Verb::Get) => {
                Err(Refusal::Fixed("the defaults are the public's too, and the public may only read twins"))
            }
            Holder::Everyone | Holder::Members | Holder::Actions if !self.is_admin() => Err(ADMINS_ONLY),
            Holder::Plugin(_) => self.may_install(),
            _ => Ok(()),
        }
    }

    /// Whether the caller may give capabilities to the action at this path.
    pub fn may_give_to_action(&self, path: &[&str]) -> Result<(), Refusal> {
        self.require(Verb::Put, path)
    }

    /// The capability with another holder. Its own holder may pass it, and so may an ADMIN.
    pub fn pass(
        &self,
        capability: &Capability,
        holder: Holder,
        provider: Option<Uuid>,
    ) -> Result<Capability, Refusal> {
        let user = self.manager()?;
        if capability.is_standard() || capability.subject().is_some() {
            return Err(Refusal::Fixed("a standard or an exported capability stays where it is"));
        }
        if capability.holder != Holder::User(user) && !self.is_admin() {
            return Err(Refusal::Reserved("its holder or an ADMIN"));
        }
        self.may_give_to(&holder, &capability.grant)?;
        let mut givers = capability.givers.clone();
        givers.extend(
            self.binding(&capability.grant, provider)?.filter(|new| !capability.givers.contains(new)),
        );
        if givers.len() > DEPTH {
            return Err(Refusal::Fixed("a capability on twins may pass through at most 16 hands"));
        }
        Ok(Capability { holder, givers, ..capability.clone() })
    }

    /// Whether the caller answers for the capability: they hold or made it or an ancestor, or administer `twin`,
    /// which is the one that its path names.
    pub fn oversees(&self, capability: &Arc<Capability>, twin: Option<&Twin>) -> bool {
        let Ok(user) = self.manager() else { return false };
        let is_own = |it: &Arc<Capability>| it.maker == Some(user) || it.holder == Holder::User(user);
        let administers =
            |twin| capability.grant.audience.is_none() && self.access.decide(Operation::Share, twin).is_ok();
        self.is_admin()
            || self
                .access
                .rules
                .capabilities
                .lineage(capability)
                .is_ok_and(|lineage| lineage.iter().any(is_own))
            || twin.is_some_and(administers)
    }

    /// Whether the caller may know of the capability.
    pub fn knows(&self, capability: &Arc<Capability>, twin: Option<&Twin>) -> bool {
        self.carries(&capability.id) || self.oversees(capability, twin)
    }

    /// Whether the caller may revoke the capability, with all below it.
    pub fn may_revoke(&self, capability: &Arc<Capability>, twin: Option<&Twin>) -> Result<(), Refusal> {
        match capability.is_standard() {
            true if capability.holder == Holder::Admins => {
                Err(Refusal::Fixed("an ADMIN's own capabilities cannot be revoked"))
            }
            true if !self.is_admin() => Err(ADMINS_ONLY),
            _ if self.oversees(capability, twin) => Ok(()),
            _ => Err(Refusal::Reserved("whoever holds or made it or an ancestor, or administers its twin,")),
        }
    }

    /// Whether the caller gains nothing by deciding what is done with the capability, as an action's editor does.
    pub fn may_steer(&self, capability: &Arc<Capability>) -> bool {
        let (Ok(user), grant) = (self.manager(), &capability.grant) else { return false };
        let is_bound =
            || capability.givers.iter().any(|giver| giver.user == user && self.is_within_key(giver));
        let could_give = || capability.is_from_right_of(user) || self.parents_for(grant).next().is_some();
        self.is_admin() || could_give() && (!grant.reaches_twins() || is_bound())
    }

    /// Whether an action that the caller writes carries what all the actions of `holder` do, now and later.
    pub fn may_share_in(&self, holder: &Holder) -> bool {
        let mut shared = self.access.rules.capabilities.held_by(holder);
        self.is_admin() || self.may_install().is_ok() && shared.all(|it| self.may_steer(&it))
    }

    fn is_within_key(&self, giver: &Giver) -> bool {
        self.access.caller.key().is_none_or(|own| {
            *self.access.caller.standing() == own.standing || giver.key.as_ref() == Some(&own.standing)
        })
    }

    /// Whether the caller may make a key that is shared with a subject, or one that is shared with an audience.
    pub fn may_share_key(&self, is_for_audience: bool) -> Result<UserId, Refusal> {
        let user = self.manager()?;
        let delegates_outward = self.carried.iter().any(|it| it.grant.delegation == Delegation::External);
        if !is_for_audience || delegates_outward {
            Ok(user)
        } else {
            Err(Refusal::Wider("this needs an `external` capability"))
        }
    }

    /// Whether the caller's tokens may be signed with a key that `maker` made, who could then forge and revoke them.
    pub fn may_sign_with(&self, maker: UserId, member: Option<&Member>) -> Result<(), Refusal> {
        match self.manager()? == maker || member.is_none_or(|it| it.is_operator || it.standing.is_admin()) {
            true => Ok(()),
            false => Err(Refusal::Fixed("that subject's key is another user's; choose another subject")),
        }
    }

    /// Whether the caller may add a sensor at this path. A right on twins that it gets is title enough.
    pub fn may_add_sensor<'g>(
        &self,
        path: &[&str],
        mut grants: impl Iterator<Item = &'g Grant>,
    ) -> Result<(), Refusal> {
        if grants.any(Grant::reaches_twins) { Ok(()) } else { self.require(Verb::Post, path) }
    }

    /// Whether the caller may know of, and remove, a shared key or a device that `maker` added.
    pub fn may_keep(&self, maker: UserId) -> Result<(), Refusal> {
        self.manager()?;
        self.access.may_edit_shared_rule(maker)
    }
}

/// `grant` with the times of `parent` where it names none.
fn during(parent: &Grant, grant: &Grant) -> Grant {
    Grant {
        not_before: grant.not_before.or(parent.not_before),
        not_after: grant.not_after.or(parent.not_after),
        ..grant.clone()
    }
}
