//! Indexes all twins of a tenant at once. Filing each as it comes would take longer the more there are.

use std::sync::Arc;

use foldhash::HashMap;
use roaring::RoaringBitmap;
use twinward_model::Twin;
use uuid::Uuid;

use super::Twins;
use super::facet::Facet;
use super::slots::Slot;

#[derive(Default)]
pub(crate) struct Intake {
    twins: Twins,
    uuids: Vec<(Uuid, Slot)>,
    filed: HashMap<Facet, Vec<Slot>>,
}

impl Intake {
    /// With the aspects of these twins, and none of the twins.
    pub(crate) fn like(other: &Twins) -> Self {
        let mut twins = Twins::default();
        other.aspects.iter().for_each(|aspect| twins.declare(Arc::clone(aspect)));
        Self { twins, uuids: Vec::new(), filed: HashMap::default() }
    }

    /// Each twin comes once, in the order of creation.
    pub(crate) fn add(&mut self, twin: Twin) {
        let slot = self.twins.take_slot();
        Facet::all_of(&twin).into_iter().for_each(|facet| self.filed.entry(facet).or_default().push(slot));
        self.uuids.push((twin.uuid, slot));
        self.twins.place(slot, Some(Arc::new(twin)));
    }

    /// The twins, yet to be put [under](Twins::under) their permissions.
    pub(crate) fn finish(self) -> Twins {
        let Self { mut twins, mut uuids, filed } = self;
        // In this order each part of the map is filled while it is in the cache. In full order it would stay half empty.
        uuids.sort_unstable_by_key(|(uuid, slot)| (uuid.as_bytes().first().copied(), *slot));
        twins.bitmaps.extend(
            filed.into_iter().map(|(facet, slots)| (facet, Arc::new(RoaringBitmap::from_iter(slots)))),
        );
        twins.slots.extend(uuids);
        twins
    }
}
