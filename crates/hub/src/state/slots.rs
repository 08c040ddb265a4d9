//! The twins by their numbers, in pages, which a listing finds faster and which take less room than a tree's leaves.

use std::sync::Arc;

use foldhash::fast::RandomState;
use imbl::GenericHashMap;
use imbl::shared_ptr::DefaultSharedPtr;
use twinward_model::Twin;

/// A twin's number in the bitmaps.
///
/// Slots are handed out in order and never reused, so the order of a listing does not depend on what
/// was deleted before, which the caller may not have been allowed to see. A restart closes the gaps.
pub(crate) type Slot = u32;

/// A commit copies each page that it changes.
const PAGE: Slot = 16;

type Page = [Option<Arc<Twin>>; PAGE as usize];

#[derive(Debug, Clone, Default)]
pub(super) struct Slots(GenericHashMap<Slot, Arc<Page>, RandomState, DefaultSharedPtr>);

impl Slots {
    pub(super) fn get(&self, slot: Slot) -> Option<&Arc<Twin>> {
        self.0.get(&(slot / PAGE))?.get((slot % PAGE) as usize)?.as_ref()
    }

    /// Returns what the slot held.
    pub(super) fn set(&mut self, slot: Slot, twin: Option<Arc<Twin>>) -> Option<Arc<Twin>> {
        let page = Arc::make_mut(self.0.entry(slot / PAGE).or_default());
        let old = std::mem::replace(page.get_mut((slot % PAGE) as usize)?, twin);
        if page.iter().all(Option::is_none) {
            self.0.remove(&(slot / PAGE));
        }
        old
    }

    /// In the order of the slots.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Slot, &Arc<Twin>)> {
        let mut pages = Vec::from_iter(&self.0);
        pages.sort_unstable_by_key(|(number, _)| **number);
        let slots = pages.into_iter().flat_map(|(number, page)| (number * PAGE..=Slot::MAX).zip(page.iter()));
        slots.filter_map(|(slot, twin)| Some((slot, twin.as_ref()?)))
    }
}
