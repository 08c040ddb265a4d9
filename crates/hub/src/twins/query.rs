use std::sync::Arc;

use roaring::RoaringBitmap;
use twinward_model::query::{EntitySelector, Filter, NumberTest, Order, Scan, Selection};
use twinward_model::{Entity, Invalid, Iri, Twin, TwinRef, limits};
use twinward_policy::{Operation, Selector, View};

use crate::reader::Scene;
use crate::{Error, Page, Paging, Reader};

/// A listing of twins.
#[derive(Debug, Clone)]
pub struct Query {
    /// Which twins.
    pub filter: Filter,
    /// In which order; by default, and among equals, that of creation.
    pub order: Option<Order>,
    /// Which part of them.
    pub paging: Paging,
}

impl Reader {
    /// One twin.
    pub fn twin(&self, name: &TwinRef) -> Result<View, Error> {
        let scene = self.scene();
        let twin = scene.live_twin(name)?;
        scene.access.view(Operation::Read, twin).map_err(|refusal| scene.refuse(name, twin, refusal))
    }

    /// The twin that a relationship points to, if it exists and the caller may read it.
    pub fn linked(&self, id: &Iri) -> Option<View> {
        self.scene().linked(id)
    }

    /// The twins that the caller may find and that pass the filter.
    pub fn query(&self, query: &Query) -> Result<Page<View>, Error> {
        let scene = self.scene();
        let Query { filter, order, paging } = query;
        match order {
            Some(order) => scene.sorted(filter, order, *paging)?.try_map(|twin| scene.show(twin)),
            None => {
                // One match past the page is enough to know that there is a next one.
                let wanted = if paging.count { usize::MAX } else { paging.end().saturating_add(1) };
                scene.show_slots(&scene.matching(filter, wanted)?, *paging)
            }
        }
    }
}

impl<'a> Scene<'a> {
    pub(crate) fn linked(&self, id: &Iri) -> Option<View> {
        self.access.view(Operation::Read, self.tenant.twins.get(id).filter(|twin| twin.is_live())?).ok()
    }

    pub(super) fn scanning<T>(&self, run: impl FnOnce(&Scan<'_>) -> T) -> T {
        self.scanning_within(limits::QUERY_STEPS, run)
    }

    pub(crate) fn scanning_within<T>(&self, steps: u64, run: impl FnOnce(&Scan<'_>) -> T) -> T {
        run(&Scan::within(steps, &|id| self.linked(id).map(|view| Box::new(view) as Box<dyn Entity>)))
    }

    pub(super) fn show_slots(&self, slots: &RoaringBitmap, paging: Paging) -> Result<Page<View>, Error> {
        let page = paging.cut(slots, slots.len());
        let twins = Vec::from_iter(self.tenant.twins.fetched(page.items.iter().copied()));
        twins.iter().for_each(|(_, twin)| twin.touch_contents());
        page.try_map(|slot| self.show_slot(slot))
    }

    pub(crate) fn show_slot(&self, slot: u32) -> Result<View, Error> {
        self.show(self.twin_at(slot)?)
    }

    fn twin_at(&self, slot: u32) -> Result<&'a Arc<Twin>, Error> {
        self.tenant.twins.at(slot).ok_or_else(|| Error::internal("the index names no twin"))
    }

    /// The index only proposes. What leaves the hub has passed the decision itself.
    fn show(&self, twin: &Arc<Twin>) -> Result<View, Error> {
        self.access.view(Operation::Find, twin).map_err(Error::internal)
    }

    /// The twins that the caller may find and that pass the filter. A scan stops once it has `wanted`.
    pub(super) fn matching(&self, filter: &Filter, wanted: usize) -> Result<RoaringBitmap, Error> {
        self.matching_among(filter, Selector::EVERYTHING, wanted)
    }

    pub(crate) fn matching_among(
        &self,
        filter: &Filter,
        among: Selector,
        wanted: usize,
    ) -> Result<RoaringBitmap, Error> {
        let candidates = self.findable(Selector::All(vec![among, indexed(filter)]))?;
        if !filter.needs_scan() {
            return Ok(candidates);
        }
        let candidates = self.narrowed_by_aspects(candidates, || filter.probes());
        self.scanning(|scan| {
            let test = |entity: &dyn Entity| filter.matches_candidate(entity, scan);
            match filter.number_test() {
                Some(shortcut) => self.scan_numbers(&candidates, wanted, (&shortcut, scan), test),
                None => self.scan(&candidates, wanted, test),
            }
        })
    }

    /// The same as [`Self::scan`], in the same order and for as many steps, but on copies of the numbers where it can.
    fn scan_numbers(
        &self,
        candidates: &RoaringBitmap,
        wanted: usize,
        (shortcut, scan): (&NumberTest<'_>, &Scan<'_>),
        test: impl Fn(&dyn Entity) -> Result<bool, Invalid>,
    ) -> Result<RoaringBitmap, Error> {
        let (masked, mut matches) = (self.masked_among(candidates), Vec::new());
        for (slot, number) in self.tenant.twins.numbers(candidates, shortcut.attribute(), &masked) {
            let passes = match number {
                _ if matches.len() == wanted => break,
                Some(number) => shortcut.holds(number, scan)?,
                None => test(&self.access.candidate(self.twin_at(slot)?))?,
            };
            matches.extend(passes.then_some(slot));
        }
        in_order(matches)
    }

    /// The first `wanted` candidates that pass `test`, which gets each as the caller sees it.
    pub(super) fn scan(
        &self,
        candidates: &RoaringBitmap,
        wanted: usize,
        mut test: impl FnMut(&dyn Entity) -> Result<bool, Invalid>,
    ) -> Result<RoaringBitmap, Error> {
        let mut matches = Vec::new();
        for (slot, twin) in self.tenant.twins.fetched(candidates) {
            if matches.len() == wanted {
                break;
            }
            if test(&self.access.candidate(twin))? {
                matches.push(slot);
            }
        }
        in_order(matches)
    }

    fn sorted(&self, filter: &Filter, order: &Order, paging: Paging) -> Result<Page<&'a Arc<Twin>>, Error> {
        let slots = self.matching(filter, usize::MAX)?;
        let mut keyed = self.scanning(|scan| {
            let twins = self.tenant.twins.each(&slots).enumerate();
            twins
                .map(|(position, twin)| Ok((order.key(&self.access.candidate(twin), scan)?, position, twin)))
                .collect::<Result<Vec<_>, Error>>()
        })?;
        let compare = |first: &(_, usize, _), second: &(_, usize, _)| {
            order.compare(&first.0, &second.0).then(first.1.cmp(&second.1))
        };
        if paging.end() < keyed.len() {
            keyed.select_nth_unstable_by(paging.end(), compare);
            keyed.truncate(paging.end());
        }
        keyed.sort_unstable_by(compare);
        Ok(paging.cut(keyed.into_iter().map(|(.., twin)| twin), slots.len()))
    }
}

fn in_order(slots: Vec<u32>) -> Result<RoaringBitmap, Error> {
    RoaringBitmap::from_sorted_iter(slots).map_err(Error::internal)
}

/// The part of a filter that the index answers: types, ids and scopes.
pub(crate) fn indexed(filter: &Filter) -> Selector {
    let by_type_and_id = |selector: &EntitySelector| {
        let types = selector.types.iter().map(|types| selecting(types, &Selector::Type));
        let ids = (!selector.ids.is_empty()).then(|| Selector::of_ids(&selector.ids));
        Selector::All(types.chain(ids).collect())
    };
    let entities = (!filter.selectors.is_empty())
        .then(|| Selector::Any(filter.selectors.iter().map(by_type_and_id).collect()));
    let scopes = filter.scopes.iter().map(|scopes| selecting(scopes, &Selector::Scope));
    Selector::All(scopes.chain(entities).collect())
}

pub(crate) fn selecting<T: Clone>(selection: &Selection<T>, one: &dyn Fn(T) -> Selector) -> Selector {
    let each = |parts: &[Selection<T>]| parts.iter().map(|part| selecting(part, one)).collect();
    match selection {
        Selection::Is(test) => one(test.clone()),
        Selection::All(parts) => Selector::All(each(parts)),
        Selection::Any(parts) => Selector::Any(each(parts)),
    }
}
