//! Making, passing, exporting and revoking capabilities.
mod audience;
mod holders;
mod keys;
mod listing;
mod tokens;

use std::sync::Arc;

pub(crate) use audience::Audience;
pub use holders::Recipient;
pub(crate) use keys::SharedKey;
pub use keys::{Party, SharedKeyInfo};
pub use listing::{CapabilityFilter, CapabilityInfo};
pub use tokens::Export;
use twinward_model::{Invalid, Twin, TwinRef, UserId, quote};
use twinward_policy::{Capability, CapabilityId, Grant, Holder, Offer, Refusal, Wallet};
use uuid::Uuid;

use crate::reader::Scene;
use crate::state::{Change, Tenant, TenantChange, TreeChange};
use crate::users::check_text;
use crate::{Error, Hub, Session};

const PER_MAKER: usize = 20_000;
/// Each is looked at in every request of its holder.
const PER_HOLDER: usize = 1000;

/// A capability to make.
#[derive(Debug, Clone, Default)]
pub struct NewCapability {
    /// Without one it comes from the caller's `admin` right on its twin, or else from any that they may delegate.
    pub parent: Option<CapabilityId>,
    /// What it gives. With a parent, its path is by default the parent's.
    pub grant: Grant,
    /// By default the caller.
    pub holder: Option<Recipient>,
    /// For people to read.
    pub comment: String,
}

/// Where a capability comes from when no parent is named and both could give it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Preferring {
    OwnRight,
    /// What an ADMIN delegates from a parent does not end when they leave.
    Parent,
}

impl Hub {
    /// Makes a capability.
    pub async fn create_capability(
        &self,
        session: &Session,
        new: NewCapability,
    ) -> Result<CapabilityId, Error> {
        self.write(session, |scene| {
            let (wallet, NewCapability { parent, mut grant, holder, comment }) = (scene.wallet(), new);
            let user = wallet.manager()?;
            let parent = parent.map(|id| scene.capability(&wallet, &id)).transpose()?;
            grant.object = grant.object.or_else(|| parent.as_ref()?.grant.object.clone());
            let holder =
                holder.map_or(Ok(Holder::User(user)), |recipient| scene.holder(&wallet, recipient))?;
            let offer = scene.offer_of(grant, holder, comment)?;
            let capability = match parent {
                Some(parent) => wallet.delegate(&parent, offer)?,
                None => scene.give(&wallet, offer, Preferring::OwnRight)?,
            };
            Ok((capability.id.clone(), vec![scene.add_capability(capability)?]))
        })
        .await
    }

    /// Moves a capability to another holder. Its id and its children stay.
    pub async fn pass_capability(
        &self,
        session: &Session,
        id: CapabilityId,
        to: Recipient,
    ) -> Result<(), Error> {
        self.write(session, move |scene| {
            let wallet = scene.wallet();
            let (capability, holder) = (scene.capability(&wallet, &id)?, scene.holder(&wallet, to)?);
            Ok((
                (),
                vec![scene.add_capability(wallet.pass(
                    &capability,
                    holder,
                    scene.session.mandate()?.provider,
                )?)?],
            ))
        })
        .await
    }

    /// Revokes a capability and all below it. If `parent` is given, it must be that of the capability.
    pub async fn revoke_capability(
        &self,
        session: &Session,
        id: CapabilityId,
        parent: Option<CapabilityId>,
    ) -> Result<(), Error> {
        self.write(session, move |scene| {
            let wallet = scene.wallet();
            let capability = scene.capability(&wallet, &id)?;
            if parent.is_some() && parent != capability.parent {
                return Err(Error::NotFound(format!(
                    "the capability {} has another parent",
                    quote(id.as_str())
                )));
            }
            wallet.may_revoke(&capability, scene.twin_under(&capability.grant))?;
            Ok(((), scene.revoking([id])))
        })
        .await
    }
}

impl<'a> Scene<'a> {
    pub(crate) fn in_tree(&self, change: TreeChange) -> Change {
        self.here(TenantChange::Tree(change))
    }

    /// One that the caller may know of. Any other is answered for as if it did not exist.
    fn capability(&self, wallet: &Wallet<'_>, id: &CapabilityId) -> Result<Arc<Capability>, Error> {
        wallet.manager()?;
        let found =
            self.tenant.rules.capabilities.get(id).filter(|it| wallet.knows(it, self.twin_under(&it.grant)));
        found.ok_or_else(|| Error::not_found("capability", quote(id.as_str())))
    }

    /// The twin that the grant's path names, live or deleted.
    fn twin_under(&self, grant: &Grant) -> Option<&'a Twin> {
        self.tenant.twins.get(&grant.object.as_ref()?.twin()?).map(Arc::as_ref)
    }

    pub(crate) fn offer_of(&self, grant: Grant, holder: Holder, comment: String) -> Result<Offer, Error> {
        check_text("comment", Some(&comment))?;
        grant.check()?;
        grant.audience.as_deref().map(Audience::parse).transpose().map_err(|fault| fault.at("aud"))?;
        if grant.not_after.is_some_and(|end| end <= self.now) {
            return Err(Invalid::new("is in the past").at("nva").into());
        }
        let id = CapabilityId::new(&format!("c{}", Uuid::new_v4().simple()));
        Ok(Offer { id, grant, holder, comment, provider: self.session.mandate()?.provider })
    }

    /// The capability that is offered, from wherever the caller can give it.
    pub(crate) fn give(
        &self,
        wallet: &Wallet<'_>,
        offer: Offer,
        preferring: Preferring,
    ) -> Result<Capability, Error> {
        let by_parent =
            wallet.parents_for(&offer.grant).next().map(|parent| Ok(wallet.delegate(parent, offer.clone())?));
        let twin = offer
            .grant
            .object
            .as_ref()
            .and_then(|path| path.twin())
            .filter(|_| offer.grant.audience.is_none());
        let by_right = twin.map(TwinRef::Id).map(|name| {
            let twin = self.live_twin(&name)?;
            wallet.give_from_right(twin, offer).map_err(|refusal| self.refuse(&name, twin, refusal))
        });
        match (by_right, by_parent) {
            (Some(Ok(capability)), Some(_)) if preferring == Preferring::OwnRight => Ok(capability),
            (_, Some(outcome)) | (Some(outcome), None) => outcome,
            (None, None) => {
                Err(Refusal::Wider("none of the capabilities that you may delegate contains that one").into())
            }
        }
    }

    pub(crate) fn add_capability(&self, capability: Capability) -> Result<Change, Error> {
        let (all, user) = (&self.tenant.rules.capabilities, self.access.member()?);
        let is_carried = !matches!(capability.holder, Holder::Exported(_) | Holder::Unused);
        if all.made_by(user).count() >= PER_MAKER
            || is_carried && all.held_by(&capability.holder).count() >= PER_HOLDER
        {
            let reason = format!(
                "a user may make at most {PER_MAKER} capabilities, and a holder may carry {PER_HOLDER}"
            );
            return Err(Invalid::new(reason).into());
        }
        Ok(self.put_capability(capability))
    }

    pub(crate) fn put_capability(&self, capability: Capability) -> Change {
        self.in_tree(TreeChange::Capability(capability.id.clone(), Some(Arc::new(capability))))
    }

    pub(crate) fn revoking(&self, ids: impl IntoIterator<Item = CapabilityId>) -> Vec<Change> {
        self.tenant.revoking(ids).map(|change| self.in_tree(change)).collect()
    }

    pub(crate) fn revoking_all_of(&self, holder: &Holder) -> Vec<Change> {
        self.revoking(self.tenant.rules.capabilities.held_by(holder).map(|it| it.id.clone()))
    }

    /// Ends what a departing user held, and what rested on them. What they held for a device goes to the ADMINs, and
    /// the rest of what they made to `heir`.
    pub(crate) fn bequeath_capabilities(&self, user: UserId, heir: UserId) -> Vec<Change> {
        let (all, theirs) = (&self.tenant.rules.capabilities, Holder::User(user));
        let ends = |it: &Arc<Capability>| {
            it.holder == theirs && it.grant.audience.is_none()
                || it.givers.iter().any(|giver| giver.user == user)
        };
        let ended = all.with_descendants(
            all.held_by(&theirs).chain(all.stored().values().cloned()).filter(ends).map(|it| it.id.clone()),
        );
        let left = all
            .stored()
            .values()
            .filter(|it| !ended.contains(&it.id) && (it.holder == theirs || it.maker == Some(user)));
        let passed = left.map(|it| Capability {
            holder: if it.holder == theirs { Holder::Admins } else { it.holder.clone() },
            maker: it.maker.map(|maker| if maker == user { heir } else { maker }),
            ..Capability::clone(it)
        });
        let erased = ended.iter().map(|id| self.in_tree(TreeChange::Capability(id.clone(), None)));
        passed.map(|it| self.put_capability(it)).chain(erased).chain(self.bequeath_keys(user, heir)).collect()
    }
}

impl Tenant {
    /// Rights are read from the stored capability, so erasing it is all that revoking takes.
    pub(crate) fn revoking(
        &self,
        ids: impl IntoIterator<Item = CapabilityId>,
    ) -> impl Iterator<Item = TreeChange> {
        let all = &self.rules.capabilities;
        all.with_descendants(ids).into_iter().map(move |id| match all.standard(&id) {
            Some(_) => TreeChange::Withdrawal(id),
            None => TreeChange::Capability(id, None),
        })
    }
}
