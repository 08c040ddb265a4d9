//! The twins of one tenant, with a bitmap for each fact that access and queries select by.

use std::collections::BTreeSet;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};
use roaring::RoaringBitmap;
use twinward_model::{Iri, Timestamp, Twin, TwinRef};
use twinward_policy::{Permission, Permissions, Target};
use uuid::Uuid;

use super::aspects::Aspects;
use super::columns::Columns;
use super::facet::Facet;
use super::slots::{Slot, Slots};
use crate::Aspect;

/// Holds deleted twins too: their permissions stay in force.
#[derive(Debug, Clone, Default)]
pub(crate) struct Twins {
    twins: Slots,
    pub(super) slots: OrdMap<Uuid, Slot>,
    next_slot: Slot,
    pub(super) bitmaps: OrdMap<Facet, Arc<RoaringBitmap>>,
    pub(super) columns: Columns,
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
        self.twins.get(slot)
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
        for (slot, twin) in self.iter() {
            fresh.next_slot = slot;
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
        let mut aspects = self.aspects.clone();
        aspects.add(aspect, self.iter().map(|(slot, twin)| (slot, &**twin)));
        self.aspects = aspects;
    }

    pub(crate) fn put(&mut self, twin: Arc<Twin>, permissions: &Permissions) {
        let slot = self.slot(twin.uuid).unwrap_or_else(|| {
            let slot = self.take_slot();
            self.slots.insert(twin.uuid, slot);
            permissions.on_twin(twin.uuid).iter().for_each(|permission| self.grant(twin.uuid, permission));
            slot
        });
        let old = self.place(slot, Some(Arc::clone(&twin)));
        self.refile(slot, old.as_deref(), Some(&twin));
    }

    pub(crate) fn erase(&mut self, uuid: Uuid, permissions: &Permissions) {
        let Some(slot) = self.slots.remove(&uuid) else { return };
        let old = self.place(slot, None);
        self.refile(slot, old.as_deref(), None);
        for facet in permissions.on_twin(uuid).iter().flat_map(|permission| Facet::of_grant(permission)) {
            self.unset(&facet, slot);
        }
    }

    pub(super) fn grant(&mut self, twin: Uuid, permission: &Permission) {
        let Some(slot) = self.slot(twin) else { return };
        Facet::of_grant(permission).into_iter().for_each(|facet| self.set(facet, slot));
    }

    /// `remaining` no longer holds the permission, but may hold another that gives the same.
    pub(super) fn withdraw(&mut self, twin: Uuid, permission: &Permission, remaining: &Permissions) {
        let Some(slot) = self.slot(twin) else { return };
        for facet in Facet::of_grant(permission) {
            if !remaining.on_twin(twin).iter().any(|other| Facet::of_grant(other).contains(&facet)) {
                self.unset(&facet, slot);
            }
        }
    }

    fn iter(&self) -> impl Iterator<Item = (Slot, &Arc<Twin>)> {
        let mut slots = Vec::from_iter(self.slots.values().copied());
        slots.sort_unstable();
        slots.into_iter().filter_map(|slot| Some((slot, self.at(slot)?)))
    }

    pub(super) fn take_slot(&mut self) -> Slot {
        let slot = self.next_slot;
        self.next_slot = slot.saturating_add(1);
        slot
    }

    /// Changes all that follows from what the slot holds but its bitmaps, and returns what it held.
    pub(super) fn place(&mut self, slot: Slot, twin: Option<Arc<Twin>>) -> Option<Arc<Twin>> {
        let replaced = self.twins.set(slot, twin);
        let (old, new) = (replaced.as_deref(), self.twins.get(slot).map(Arc::as_ref));
        self.columns.update(slot, old.is_some(), new.is_some());
        self.aspects.update(slot, old, new);
        if let Some(expiry) = old.and_then(Twin::next_expiry) {
            self.expiries.remove(&(expiry, slot));
        }
        self.expiries.extend(new.and_then(Twin::next_expiry).map(|expiry| (expiry, slot)));
        replaced
    }

    /// Touches only the bitmaps that differ, since each one touched is copied once per commit.
    fn refile(&mut self, slot: Slot, old: Option<&Twin>, new: Option<&Twin>) {
        if !old.zip(new).is_some_and(|(old, new)| Facet::are_shared_by(old, new)) {
            let [before, after] =
                [old, new].map(|twin| BTreeSet::from_iter(twin.into_iter().flat_map(Facet::all_of)));
            before.difference(&after).for_each(|facet| self.unset(facet, slot));
            after.difference(&before).for_each(|facet| self.set(facet.clone(), slot));
        }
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

#[cfg(test)]
mod tests {
    use twinward_model::input::Body;
    use twinward_model::{Header, UserId};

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
