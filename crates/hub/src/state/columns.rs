//! Copies of the numbers that queries have compared lately, side by side. A scan reads these far faster than twins.
//!
//! A scan fills the cells that it needs, and a write empties those of its twin. Each state has its own cells for the
//! slots in which it differs from another, so a cell never holds the value of another commit.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use imbl::OrdMap;
use twinward_model::Iri;

use super::slots::Slot;

/// A commit copies each shelf that it changes.
pub(super) const SHELF: Slot = 4096;
/// A further attribute takes the place of the oldest.
const PER_SHELF: usize = 4;
/// For a twin that has no such number, or has not been read. It is a NaN, which JSON does not have.
const EMPTY: u64 = u64::MAX;

/// They hold stored values, whatever any mask says, so they may be asked only about twins that have none.
#[derive(Debug, Clone, Default)]
pub(super) struct Columns(OrdMap<Slot, Arc<Shelf>>);

#[derive(Debug, Default)]
struct Shelf {
    twins: u32,
    columns: Mutex<Vec<(Iri, Column)>>,
}

/// One attribute of the twins on one shelf.
#[derive(Debug, Clone)]
pub(super) struct Column(Arc<[AtomicU64]>);

impl Columns {
    /// The slot has got another twin, or its first, or lost it.
    pub(super) fn update(&mut self, slot: Slot, had_twin: bool, has_twin: bool) {
        let shelf = Arc::make_mut(self.0.entry(slot / SHELF).or_default());
        shelf.twins = (shelf.twins + u32::from(has_twin)).saturating_sub(had_twin.into());
        shelf.columns().iter().for_each(|(_, column)| column.store(slot, EMPTY));
        if shelf.twins == 0 {
            self.0.remove(&(slot / SHELF));
        }
    }

    /// The column on the shelf of that slot.
    pub(super) fn at(&self, slot: Slot, attribute: &Iri) -> Option<Column> {
        let mut columns = self.0.get(&(slot / SHELF))?.columns();
        if let Some((_, column)) = columns.iter().find(|(name, _)| name == attribute) {
            return Some(column.clone());
        }
        let column = Column((0..SHELF).map(|_| AtomicU64::new(EMPTY)).collect());
        columns.truncate(PER_SHELF - 1);
        columns.insert(0, (attribute.clone(), column.clone()));
        Some(column)
    }
}

impl Shelf {
    fn columns(&self) -> MutexGuard<'_, Vec<(Iri, Column)>> {
        self.columns.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Clone for Shelf {
    fn clone(&self) -> Self {
        let copy =
            |cells: &[AtomicU64]| cells.iter().map(|cell| AtomicU64::new(cell.load(Relaxed))).collect();
        let columns = self.columns().iter().map(|(name, it)| (name.clone(), Column(copy(&it.0)))).collect();
        Self { twins: self.twins, columns: Mutex::new(columns) }
    }
}

impl Column {
    pub(super) fn fill(&self, slot: Slot, number: Option<f64>) {
        self.store(slot, number.map_or(EMPTY, f64::to_bits));
    }

    pub(super) fn number(&self, slot: Slot) -> Option<f64> {
        Some(f64::from_bits(self.load(slot))).filter(|number| !number.is_nan())
    }

    fn load(&self, slot: Slot) -> u64 {
        self.0.get((slot % SHELF) as usize).map_or(EMPTY, |cell| cell.load(Relaxed))
    }

    fn store(&self, slot: Slot, bits: u64) {
        self.0.get((slot % SHELF) as usize).into_iter().for_each(|cell| cell.store(bits, Relaxed));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_of_an_older_state_fills_no_cell_of_a_newer() {
        let (mut older, name) = (Columns::default(), Iri::trusted("urn:level"));
        [7, 8].into_iter().for_each(|slot| older.update(slot, false, true));
        let read_before = older.at(7, &name).unwrap();
        [7, 8].into_iter().for_each(|slot| read_before.fill(slot, Some(1.0)));

        let mut newer = older.clone();
        newer.update(7, true, true);
        read_before.fill(7, Some(1.0));
        let read_after = newer.at(7, &name).unwrap();
        assert_eq!((read_after.number(7), read_after.number(8)), (None, Some(1.0)));
        read_after.fill(7, Some(2.0));
        assert_eq!(older.at(7, &name).unwrap().number(7), Some(1.0));
    }
}
