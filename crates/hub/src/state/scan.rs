//! Reads many twins quickly. Waiting for memory is most of that, and in batches the waits overlap.

use std::sync::Arc;

use roaring::RoaringBitmap;
use twinward_model::query::NumberTest;
use twinward_model::{Attributes, Iri, Twin};

use super::Twins;
use super::columns::SHELF;
use super::slots::Slot;

/// How many twins, or cells of a column, are read ahead of their turn.
const BATCH: usize = 64;
const CELLS: usize = 256;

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
            let mut batch = Vec::with_capacity(CELLS);
            while batch.len() < CELLS
                && let Some(slot) = slots.next_if(|slot| slot / SHELF == first / SHELF)
            {
                batch.push((slot, None));
            }
            let Some(column) = self.columns.at(first, name) else { return Some(batch) };
            let is_masked = |slot| !masked.is_empty() && masked.contains(slot);
            batch
                .iter_mut()
                .for_each(|(slot, number)| *number = column.number(*slot).filter(|_| !is_masked(*slot)));
            let mut others = Vec::from_iter(batch.iter_mut().filter(|(_, number)| number.is_none()));
            // Fetching is also for the caller, who will read those that have no number.
            let twins = self.fetched(Vec::from_iter(others.iter().map(|(slot, _)| *slot)));
            for (slot, twin) in twins.filter(|(slot, _)| !is_masked(*slot)) {
                column.fill(slot, NumberTest::operand(Attributes::named(&twin.attributes, name)));
            }
            others.retain(|(slot, _)| !is_masked(*slot));
            others.into_iter().for_each(|(slot, number)| *number = column.number(*slot));
            Some(batch)
        });
        shelves.flatten()
    }
}
