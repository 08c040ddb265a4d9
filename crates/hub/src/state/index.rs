//! The twins of one tenant, with a bitmap for each fact that access and queries select by.

use std::collections::BTreeSet;
use std::sync::Arc;

use arcstr::ArcStr;
use imbl::{OrdMap, OrdSet};
use roaring::RoaringBitmap;
use twinward_model::{AclId, Domain, GroupId, Guest, Iri, Timestamp, Twin, TwinRef, UserId};
use twinward_policy::{Permission, Permissions, Right, Subject, Target};
use uuid::Uuid;

use super::aspects::Aspects;
use crate::Aspect;

/// A twin's number in the bitmaps.
///
/// Slots are handed out in order and never reused, so the order of a listing does not depend on what
/// was deleted before, which the caller may not have been allowed to see. A restart closes the gaps.
pub(crate) type Slot = u32;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Facet {
    Stored,
    Live,
    Deleted,
    Unscoped,
    Shared,
    Private,
    WithAnyAcl,
    Visible(Option<GroupId>),
    InGroup(GroupId),
    WithAcl(AclId),
    Type(Iri),
    Scope(ArcStr),
    Domain(ArcStr),
    Owner(UserId),
    Guest(Guest),
    Granted(Subject, Right),
}

/// Holds deleted twins too: their permissions stay in force.
#[derive(Debug, Clone, Default)]
pub(crate) struct Twins {
    twins: OrdMap<Slot, Arc<Twin>>,
    slots: OrdMap<Uuid, Slot>,
    next_slot: Slot,
    pub(super) bitmaps: OrdMap<Facet, Arc<RoaringBitmap>>,
    expiries: OrdSet<(Timestamp, Slot)>,
    pub(crate) aspects: Aspects,
}

impl Twins {
    pub(crate) fn get(&self, id: &Iri) -> Option<&Arc<Twin>> {
        self.by_uuid(id.uuid()).filter(|twin| twin.id == *id)
    }

    pub(crate) fn named(&self, twin: &TwinRef) -> Option<&Arc<Twin>> {
        match twin {
            TwinRef::Id(id) => self.get(id),
            TwinRef::Uuid(uuid) => self.by_uuid(*uuid),
        }
    }

    pub(crate) fn by_uuid(&self, uuid: Uuid) -> Option<&Arc<Twin>> {
        self.at(self.slot(uuid)?)
    }

    pub(crate) fn slot(&self, uuid: Uuid) -> Option<Slot> {
        self.slots.get(&uuid).copied()
    }

    pub(crate) fn at(&self, slot: Slot) -> Option<&Arc<Twin>> {
        self.twins.get(&slot)
    }

    pub(crate) fn each(&self, slots: impl IntoIterator<Item = Slot>) -> impl Iterator<Item = &Arc<Twin>> {
        slots.into_iter().filter_map(|slot| self.at(slot))
    }

    pub(crate) fn is_full(&self) -> bool {
        self.next_slot == Slot::MAX
    }

    /// Every type in use, with the twins that have it.
    pub(crate) fn types(&self) -> impl Iterator<Item = (&Iri, &RoaringBitmap)> {
        self.bitmaps.range(Facet::Type(Iri::trusted(""))..).map_while(|(facet, bitmap)| match facet {
            Facet::Type(name) => Some((name, &**bitmap)),
            _ => None,
        })
    }

    /// The twins in which something has expired by `now`.
    pub(crate) fn expired(&self, now: Timestamp) -> impl Iterator<Item = &Arc<Twin>> {
        self.each(self.expiries.range(..=(now, Slot::MAX)).map(|(_, slot)| *slot))
    }

    /// The remains of deleted twins.
    pub(crate) fn remains(&self) -> impl Iterator<Item = &Arc<Twin>> {
        self.each(self.bitmaps.get(&Facet::Deleted).into_iter().flat_map(|slots| slots.iter()))
    }

    /// The same twins in the same slots, with every index built from them anew.
    pub(super) fn reindexed(&self, permissions: &Permissions) -> Self {
        let mut fresh = Self::default();
        self.aspects.iter().for_each(|aspect| fresh.declare(Arc::clone(aspect)));
        for (slot, twin) in &self.twins {
            fresh.next_slot = *slot;
            fresh.put(Arc::clone(twin), permissions);
        }
        Self { next_slot: self.next_slot, ..fresh }
    }

    /// Twins that were indexed with no permissions, now with these, and with just these aspects.
    pub(super) fn under(mut self, aspects: &Aspects, permissions: &Permissions) -> Self {
        let known: Vec<_> = self.aspects.iter().map(|aspect| aspect.id).collect();
        known
            .iter()
            .filter(|id| aspects.iter().all(|it| it.id != **id))
            .for_each(|id| self.aspects.remove(*id));
        aspects
            .iter()
            .filter(|it| !known.contains(&it.id))
            .for_each(|aspect| self.declare(Arc::clone(aspect)));
        for permission in permissions.iter() {
            if let Target::Twin(id) = &permission.target {
                self.grant(id.uuid(), permission);
            }
        }
        self
    }

    pub(crate) fn is_indexed(&self, permissions: &Permissions) -> bool {
        let fresh = self.reindexed(permissions);
        (&fresh.slots, &fresh.bitmaps, &fresh.expiries) == (&self.slots, &self.bitmaps, &self.expiries)
            && fresh.aspects.entries().eq(self.aspects.entries())
    }

    pub(crate) fn declare(&mut self, aspect: Arc<Aspect>) {
        self.aspects.add(aspect, self.twins.iter().map(|(slot, twin)| (*slot, &**twin)));
    }

    pub(crate) fn put(&mut self, twin: Arc<Twin>, permissions: &Permissions) {
        let slot = self.slot(twin.uuid).unwrap_or_else(|| {
            let slot = self.next_slot;
            self.next_slot = slot.saturating_add(1);
            self.slots.insert(twin.uuid, slot);
            permissions.on_twin(twin.uuid).iter().for_each(|permission| self.grant(twin.uuid, permission));
            slot
        });
        let old = self.twins.insert(slot, Arc::clone(&twin));
        self.reindex(slot, old.as_deref(), Some(&twin));
    }

    pub(crate) fn erase(&mut self, uuid: Uuid, permissions: &Permissions) {
        let Some(slot) = self.slots.remove(&uuid) else { return };
        let old = self.twins.remove(&slot);
        self.reindex(slot, old.as_deref(), None);
        for facet in permissions.on_twin(uuid).iter().flat_map(|permission| facets_of_grant(permission)) {
            self.unset(&facet, slot);
        }
    }

    pub(super) fn grant(&mut self, twin: Uuid, permission: &Permission) {
        let Some(slot) = self.slot(twin) else { return };
        facets_of_grant(permission).into_iter().for_each(|facet| self.set(facet, slot));
    }

    /// `remaining` no longer holds the permission, but may hold another that gives the same.
    pub(super) fn withdraw(&mut self, twin: Uuid, permission: &Permission, remaining: &Permissions) {
        let Some(slot) = self.slot(twin) else { return };
        for facet in facets_of_grant(permission) {
            if !remaining.on_twin(twin).iter().any(|other| facets_of_grant(other).contains(&facet)) {
                self.unset(&facet, slot);
            }
        }
    }

    /// Touches only the bitmaps that differ, since each one touched is copied once per commit.
    fn reindex(&mut self, slot: Slot, old: Option<&Twin>, new: Option<&Twin>) {
        let (before, after) = (old.map(facets).unwrap_or_default(), new.map(facets).unwrap_or_default());
        if before != after {
            let (before, after) = (BTreeSet::from_iter(before), BTreeSet::from_iter(after));
            before.difference(&after).for_each(|facet| self.unset(facet, slot));
            after.difference(&before).for_each(|facet| self.set(facet.clone(), slot));
        }
        self.aspects.update(slot, old, new);
        if let Some(expiry) = old.and_then(Twin::next_expiry) {
            self.expiries.remove(&(expiry, slot));
        }
        self.expiries.extend(new.and_then(Twin::next_expiry).map(|expiry| (expiry, slot)));
    }

    fn set(&mut self, facet: Facet, slot: Slot) {
        Arc::make_mut(self.bitmaps.entry(facet).or_default()).insert(slot);
    }

    fn unset(&mut self, facet: &Facet, slot: Slot) {
        let Some(bitmap) = self.bitmaps.get_mut(facet) else { return };
        Arc::make_mut(bitmap).remove(slot);
        if bitmap.is_empty() {
            self.bitmaps.remove(facet);
        }
    }
}

fn facets(twin: &Twin) -> Vec<Facet> {
    let domain = Facet::Domain(Domain::of(&twin.id).as_str().into());
    let mut facets = vec![Facet::Stored, Facet::Owner(twin.header.owner), domain];
    let header = &twin.header;
    facets.push(if header.is_visible { Facet::Visible(header.group) } else { Facet::Private });
    facets.extend(header.group.map(Facet::InGroup));
    facets.extend(header.guests.iter().cloned().map(Facet::Guest));
    facets.extend(header.acl.into_iter().flat_map(|acl| [Facet::WithAnyAcl, Facet::WithAcl(acl)]));
    facets.push(if twin.is_live() { Facet::Live } else { Facet::Deleted });
    facets.extend(twin.scopes.is_empty().then_some(Facet::Unscoped));
    facets.extend(twin.types.iter().cloned().map(Facet::Type));
    facets.extend(twin.scopes.iter().map(|scope| Facet::Scope(scope.as_str().into())));
    facets
}

fn facets_of_grant(permission: &Permission) -> [Facet; 2] {
    [Facet::Shared, Facet::Granted(permission.assignee.clone(), permission.right)]
}

#[cfg(test)]
mod tests {
    use twinward_model::Header;
    use twinward_model::input::Body;

    use super::*;

    #[test]
    fn a_bitmap_that_differs_from_the_twins_is_found_and_built_again() {
        let (mut twins, permissions, class) =
            (Twins::default(), Permissions::default(), Iri::trusted("urn:T"));
        for id in ["urn:a", "urn:b", "urn:c"] {
            let (header, body) = (
                Header::owned_by(UserId(Uuid::nil())),
                Body { types: vec![class.clone()], ..Body::default() },
            );
            twins.put(
                Arc::new(Twin::new(Iri::trusted(id), header, body, Timestamp(1)).unwrap()),
                &permissions,
            );
        }
        twins.erase(Iri::uuid_of("urn:a"), &permissions);
        assert!(twins.is_indexed(&permissions));

        twins.unset(&Facet::Type(class), 2);
        assert!(!twins.is_indexed(&permissions));
        assert_eq!(
            Vec::from_iter(twins.reindexed(&permissions).types().flat_map(|(_, slots)| slots)),
            [1, 2]
        );
    }
}
