//! The capabilities of one tenant, indexed for the decision.
use std::sync::Arc;

use arcstr::ArcStr;
use imbl::{OrdMap, OrdSet};
use twinward_model::{Timestamp, UserId};
use uuid::Uuid;

use super::{Capability, CapabilityId, Holder, standard};

/// Capabilities from the root to a leaf, both included.
pub(super) const DEPTH: usize = 16;

type Index<K> = OrdSet<(K, CapabilityId)>;

/// Cloning shares the structure.
#[derive(Debug, Clone, Default)]
pub struct Capabilities {
    stored: OrdMap<CapabilityId, Arc<Capability>>,
    /// The standard ones that have been revoked.
    withdrawn: OrdSet<CapabilityId>,
    /// What each member's entries are called in the tree.
    names: OrdMap<UserId, ArcStr>,
    by_holder: Index<Holder>,
    by_parent: Index<Option<CapabilityId>>,
    by_maker: Index<Option<UserId>>,
    by_expiry: Index<Timestamp>,
    /// Those that reach twins, by holder and by the one twin that they name.
    lent_to: Index<Holder>,
    lent_on: Index<Option<Uuid>>,
}

/// Why a stored capability gives nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Flaw {
    /// Its id is that of another.
    #[error("its id is not its own")]
    Misfiled,
    /// Its parent does not exist.
    #[error("its parent does not exist")]
    Orphan,
    /// Its ancestors do not end at the root.
    #[error("its ancestors do not lead to the root")]
    Unrooted,
    /// It, or an ancestor, exceeds its parent.
    #[error("{0}")]
    Wider(&'static str),
}

fn under<'a, K: Ord + Clone>(
    index: &'a Index<K>,
    key: K,
) -> impl Iterator<Item = &'a CapabilityId> + use<'a, K> {
    let from = index.range((key.clone(), CapabilityId::default())..);
    from.take_while(move |(own, _)| *own == key).map(|(_, id)| id)
}

impl Capabilities {
    /// The capability with this id, standard or stored.
    pub fn get(&self, id: &CapabilityId) -> Option<Arc<Capability>> {
        match self.standard(id) {
            Some(standard) => (!self.withdrawn.contains(id)).then_some(standard),
            None => self.stored.get(id).cloned(),
        }
    }

    /// The standard capability with this id, even if it has been revoked.
    pub fn standard(&self, id: &CapabilityId) -> Option<Arc<Capability>> {
        let personal = standard::member_in(id).into_iter().flat_map(|user| self.of_member(user));
        standard::OF_TENANT
            .iter()
            .find(|it| it.id == *id)
            .cloned()
            .or_else(|| personal.into_iter().find(|it| it.id == *id))
    }

    fn of_member(&self, user: UserId) -> impl Iterator<Item = Arc<Capability>> + use<> {
        self.names.get(&user).map(|name| standard::of_member(user, name)).into_iter().flatten()
    }

    /// Every capability, the standard ones first.
    pub fn iter(&self) -> impl Iterator<Item = Arc<Capability>> {
        let personal = self.names.keys().flat_map(|user| self.of_member(*user));
        let standard = standard::OF_TENANT.iter().cloned().chain(personal);
        standard.filter(|it| !self.withdrawn.contains(&it.id)).chain(self.stored.values().cloned())
    }

    /// Those that were delegated.
    pub fn stored(&self) -> &OrdMap<CapabilityId, Arc<Capability>> {
        &self.stored
    }

    /// Those of one holder, whether or not they are valid.
    pub fn held_by(&self, holder: &Holder) -> impl Iterator<Item = Arc<Capability>> {
        let personal = if let Holder::User(user) = holder { Some(self.of_member(*user)) } else { None };
        let standard = standard::OF_TENANT.iter().filter(move |it| it.holder == *holder).cloned();
        let standard =
            standard.chain(personal.into_iter().flatten()).filter(|it| !self.withdrawn.contains(&it.id));
        standard.chain(self.each(under(&self.by_holder, holder.clone())).cloned())
    }

    /// Those that one user delegated.
    pub fn made_by(&self, user: UserId) -> impl Iterator<Item = &Arc<Capability>> {
        self.each(under(&self.by_maker, Some(user)))
    }

    pub(super) fn lent_to(&self, holder: &Holder) -> impl Iterator<Item = &Arc<Capability>> {
        self.each(under(&self.lent_to, holder.clone()))
    }

    pub(super) fn lends_any(&self) -> bool {
        !self.lent_to.is_empty()
    }

    /// Those that could reach the twin.
    pub fn lent_on(&self, twin: Uuid) -> impl Iterator<Item = &Arc<Capability>> {
        self.each(under(&self.lent_on, Some(twin)).chain(under(&self.lent_on, None)))
    }

    fn each<'a>(
        &'a self,
        ids: impl Iterator<Item = &'a CapabilityId>,
    ) -> impl Iterator<Item = &'a Arc<Capability>> {
        ids.filter_map(|id| self.stored.get(id))
    }

    /// The stored children of a capability.
    pub fn children(&self, id: &CapabilityId) -> impl Iterator<Item = &CapabilityId> + use<'_> {
        under(&self.by_parent, Some(id.clone()))
    }

    /// These ids, and those of all that is stored below them.
    pub fn with_descendants(&self, tops: impl IntoIterator<Item = CapabilityId>) -> OrdSet<CapabilityId> {
        let (mut all, mut pending) = (OrdSet::new(), Vec::from_iter(tops));
        while let Some(id) = pending.pop() {
            if all.insert(id.clone()).is_none() {
                pending.extend(self.children(&id).cloned());
            }
        }
        all
    }

    /// Those that ended before that time.
    pub fn expired(&self, time: Timestamp) -> impl Iterator<Item = &CapabilityId> {
        self.by_expiry.range(..(time, CapabilityId::default())).map(|(_, id)| id)
    }

    /// The capability and its ancestors up to the root. It is checked at each use, so damage grants nothing.
    pub fn lineage(&self, capability: &Arc<Capability>) -> Result<Vec<Arc<Capability>>, Flaw> {
        if self.get(&capability.id).as_ref() != Some(capability) {
            return Err(Flaw::Misfiled);
        }
        let (mut lineage, mut child) = (vec![Arc::clone(capability)], Arc::clone(capability));
        while child.id != CapabilityId::ROOT {
            let missing = if lineage.len() == 1 { Flaw::Orphan } else { Flaw::Unrooted };
            let parent = child.parent.as_ref().and_then(|id| self.get(id)).ok_or(missing)?;
            if lineage.len() == DEPTH {
                return Err(Flaw::Unrooted);
            }
            if parent.id != CapabilityId::ROOT {
                parent.grant.contain(&child.grant).map_err(Flaw::Wider)?;
            }
            lineage.push(Arc::clone(&parent));
            child = parent;
        }
        Ok(lineage)
    }

    /// Whether the capability gives anything at that time.
    pub fn is_in_force(&self, capability: &Arc<Capability>, now: Timestamp) -> bool {
        capability.grant.is_valid(now) && self.lineage(capability).is_ok()
    }

    /// Stores a capability, or with `None` removes it.
    pub fn set(&mut self, id: CapabilityId, capability: Option<Arc<Capability>>) {
        if let Some(old) = self.stored.remove(&id) {
            self.index(&old, (&id, false));
        }
        if let Some(new) = capability {
            self.index(&new, (&id, true));
            self.stored.insert(id, new);
        }
    }

    fn index(&mut self, capability: &Capability, entry: (&CapabilityId, bool)) {
        fn file<K: Ord + Clone>(index: &mut Index<K>, key: K, (id, is_present): (&CapabilityId, bool)) {
            _ = if is_present { index.insert((key, id.clone())) } else { index.remove(&(key, id.clone())) };
        }
        let Capability { holder, grant, .. } = capability;
        file(&mut self.by_holder, holder.clone(), entry);
        file(&mut self.by_parent, capability.parent.clone(), entry);
        file(&mut self.by_maker, capability.maker, entry);
        if let Some(end) = grant.not_after {
            file(&mut self.by_expiry, end, entry);
        }
        // What a user gives themselves from their own right adds nothing to it.
        if grant.reaches_twins()
            && !matches!(holder, Holder::User(user) if capability.is_from_right_of(*user))
        {
            file(&mut self.lent_to, holder.clone(), entry);
            file(
                &mut self.lent_on,
                grant.object.as_ref().and_then(|path| path.twin()).map(|id| id.uuid()),
                entry,
            );
        }
    }

    /// Revokes a standard capability.
    pub fn withdraw(&mut self, id: CapabilityId) {
        self.withdrawn.insert(id);
    }

    /// What a member's entries are called in the tree.
    pub fn names(&self) -> &OrdMap<UserId, ArcStr> {
        &self.names
    }

    /// Notes a member, or with `None` forgets them.
    pub fn set_name(&mut self, user: UserId, name: Option<ArcStr>) {
        _ = if let Some(name) = name { self.names.insert(user, name) } else { self.names.remove(&user) };
    }
}
