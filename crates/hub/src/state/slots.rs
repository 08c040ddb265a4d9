//! The twins by their numbers, in a trie. A listing finds them there with fewer trips to memory than in a map.

use std::sync::Arc;

use twinward_model::Twin;

/// A twin's number in the bitmaps.
///
/// Slots are handed out in order and never reused, so the order of a listing does not depend on what
/// was deleted before, which the caller may not have been allowed to see. A restart closes the gaps.
pub(crate) type Slot = u32;

/// Of a slot, for each level. A commit copies the nodes on the way to each twin that it changes.
const BITS: u32 = 4;

/// Each of its branches is for the slots with one digit. It is `None` while they are all empty.
type Node<T> = Option<Arc<[T; 1 << BITS]>>;
type Four<T> = Node<Node<Node<Node<T>>>>;
type Leaf = Option<Arc<Twin>>;

#[derive(Debug, Clone, Default)]
pub(super) struct Slots(Four<Four<Leaf>>);

impl Slots {
    pub(super) fn get(&self, slot: Slot) -> Option<&Arc<Twin>> {
        self.0.twin(slot)
    }

    /// Returns what the slot held.
    pub(super) fn set(&mut self, slot: Slot, twin: Leaf) -> Leaf {
        self.0.exchange(slot, twin)
    }
}

trait Level: Clone + Default {
    /// How many of a slot's last bits lead from here to its twin.
    const DEPTH: u32;

    fn twin(&self, slot: Slot) -> Option<&Arc<Twin>>;
    fn exchange(&mut self, slot: Slot, twin: Leaf) -> Leaf;
    fn is_empty(&self) -> bool;
}

impl Level for Leaf {
    const DEPTH: u32 = 0;

    fn twin(&self, _: Slot) -> Option<&Arc<Twin>> {
        self.as_ref()
    }

    fn exchange(&mut self, _: Slot, twin: Leaf) -> Leaf {
        std::mem::replace(self, twin)
    }

    fn is_empty(&self) -> bool {
        self.is_none()
    }
}

impl<Below: Level> Level for Node<Below> {
    const DEPTH: u32 = Below::DEPTH + BITS;

    fn twin(&self, slot: Slot) -> Option<&Arc<Twin>> {
        self.as_ref()?.get(digit::<Below>(slot))?.twin(slot)
    }

    fn exchange(&mut self, slot: Slot, twin: Leaf) -> Leaf {
        let branches = Arc::make_mut(self.get_or_insert_default());
        let old = branches.get_mut(digit::<Below>(slot))?.exchange(slot, twin);
        if branches.iter().all(Below::is_empty) {
            *self = None;
        }
        old
    }

    fn is_empty(&self) -> bool {
        self.is_none()
    }
}

fn digit<Below: Level>(slot: Slot) -> usize {
    (slot >> Below::DEPTH) as usize % (1 << BITS)
}

#[cfg(test)]
mod tests {
    use twinward_model::input::Body;
    use twinward_model::{Header, Iri, Timestamp, UserId};

    use super::*;

    #[test]
    fn every_bit_of_a_slot_counts_and_a_copy_keeps_what_is_removed_later() {
        let twin = |slot| {
            let (id, header) =
                (Iri::trusted(format!("urn:{slot}")), Header::owned_by(UserId(Default::default())));
            Some(Arc::new(Twin::new(id, header, Body::default(), Timestamp(1)).unwrap()))
        };
        let (mut slots, numbers) = (Slots::default(), Vec::from_iter((0..Slot::BITS).map(|bit| 1 << bit)));
        numbers.iter().for_each(|slot| assert_eq!(slots.set(*slot, twin(*slot)), None));
        let copy = slots.clone();
        numbers.iter().for_each(|slot| assert_eq!(slots.set(*slot, None), twin(*slot)));
        assert!(slots.0.is_none());
        numbers.iter().for_each(|slot| assert_eq!(copy.get(*slot).cloned(), twin(*slot)));
        assert_eq!(copy.get(0), None);
    }
}
