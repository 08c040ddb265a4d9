//! Reads many twins quickly. Waiting for memory is most of that, and in batches the waits overlap.

use std::sync::Arc;

use roaring::RoaringBitmap;
use twinward_model::query::NumberTest;
use twinward_model::{Attributes, Iri, Twin};

use super::Twins;
use super::columns::SHELF;
use super::slots::Slot;

const BATCH: usize = 64;

impl Twins {
    /// The twins in these slots, for a caller who will read their attributes.
    pub(crate) fn fetched(
        &self,
        slots: impl IntoIterator<Item = Slot>,
    ) -> impl Iterator<Item = (Slot, &Arc<Twin>)> {
        let mut slots = slots.into_iter();
        let batches = std::iter::from_fn(move || {
            let numbers = Vec::from_iter(slots.by_ref().take(BATCH));
            let batch = Vec::from_iter(numbers.iter().filter_map(|slot| Some((*slot, self.at(*slot)?))));
            batch.iter().for_each(|(_, twin)| twin.touch());
            batch.iter().for_each(|(_, twin)| twin.attributes.touch());
            (!numbers.is_empty()).then_some(batch)
        });
        batches.flatten()
    }

    /// For each slot that is not `masked`, what [`NumberTest::operand`] makes of that attribute as it is stored.
    pub(crate) fn numbers(
        &self,
        slots: &RoaringBitmap,
        name: &Iri,
        masked: &RoaringBitmap,
    ) -> impl Iterator<Item = (Slot, Option<f64>)> {
        let mut slots = slots.iter().peekable();
        let shelves = std::iter::from_fn(move || {
            let first = *slots.peek()?;
            let mut batch = Vec::with_capacity(BATCH);
            while let Some(slot) = slots.next_if(|slot| slot / SHELF == first / SHELF) {
                batch.push((slot, None));
            }
            let Some(column) = self.columns.at(first, name) else { return Some(batch) };
            let unknown = batch
                .iter()
                .map(|(slot, _)| *slot)
                .filter(|slot| !masked.contains(*slot) && !column.is_filled(*slot));
            for (slot, twin) in self.fetched(unknown) {
                column.fill(slot, NumberTest::operand(Attributes::named(&twin.attributes, name)));
            }
            batch.iter_mut().for_each(|(slot, number)| {
                *number = column.number(*slot).filter(|_| !masked.contains(*slot))
            });
            // The caller will read these whole.
            self.fetched(batch.iter().filter(|(_, number)| number.is_none()).map(|(slot, _)| *slot))
                .for_each(drop);
            Some(batch)
        });
        shelves.flatten()
    }
}
