//! Runs find queries. Each block holds only twins that the caller may find, and each link reads only
//! attributes that they may see, so a hidden relation can be neither followed nor tested.

use std::collections::HashSet;

use roaring::RoaringBitmap;
use twinward_model::query::{Block, Fact, Find, Link, Scan, Selection, Tie};
use twinward_model::{Iri, graph};
use twinward_policy::{Selector, View};

use super::selecting;
use crate::reader::Scene;
use crate::{Error, Page, Paging, Reader};

/// Finding a target's slot costs about this many comparisons.
const STEPS_PER_EDGE: usize = 10;

impl Reader {
    /// The twins of the returned blocks, in order of creation.
    pub fn find(&self, find: &Find, paging: Paging) -> Result<Page<View>, Error> {
        let scene = self.scene();
        scene.show_slots(&scene.found(find)?, paging)
    }
}

impl Scene<'_> {
    /// Those of the selected twins that pass the filters of a returned block, whatever its links say.
    pub(crate) fn passing_own_block(&self, find: &Find, among: &Selector) -> Result<RoaringBitmap, Error> {
        let mut returned = find.returned.iter().filter_map(|block| find.blocks.get(*block));
        self.scanning(|scan| {
            returned.try_fold(RoaringBitmap::new(), |all, block| Ok(all | self.block(block, among, scan)?))
        })
    }

    pub(crate) fn found(&self, find: &Find) -> Result<RoaringBitmap, Error> {
        self.found_among(find, &Selector::EVERYTHING)
    }

    pub(super) fn found_among(&self, find: &Find, among: &Selector) -> Result<RoaringBitmap, Error> {
        self.scanning(|scan| {
            let mut sets = find
                .blocks
                .iter()
                .map(|block| self.block(block, among, scan))
                .collect::<Result<Vec<_>, _>>()?;
            // The links form a forest, so once none of them narrows a set, each twin left is in a full match.
            let mut pending: Vec<_> = find.links.iter().collect();
            while let Some(link) = pending.pop() {
                let [from, to] = sets.get_disjoint_mut([link.from, link.to]).map_err(Error::internal)?;
                let (sources, targets) = self.partners(link, from, to, scan)?;
                for (block, set, narrowed) in [(link.from, from, sources), (link.to, to, targets)] {
                    if narrowed.len() < set.len() {
                        let is_due = |other: &&Link| {
                            !std::ptr::eq(*other, link) && [other.from, other.to].contains(&block)
                        };
                        pending.retain(|other| !is_due(other));
                        pending.extend(find.links.iter().filter(is_due));
                        *set = narrowed;
                    }
                }
            }
            Ok(find
                .returned
                .iter()
                .filter_map(|block| sets.get(*block))
                .fold(RoaringBitmap::new(), |all, set| all | set))
        })
    }

    fn family(&self, class: &Iri, with_subclasses: bool) -> HashSet<Iri> {
        if with_subclasses { self.tenant.rules.classes.family(class) } else { [class.clone()].into() }
    }

    fn block(&self, block: &Block, among: &Selector, scan: &Scan<'_>) -> Result<RoaringBitmap, Error> {
        let fact = |fact| match fact {
            Fact::Uuid(uuid) => Selector::Uuids(vec![uuid]),
            Fact::Owner(owner) => Selector::Owner(owner),
            Fact::Domain(domain) => Selector::of_domains(&[domain]),
            Fact::Class(class, inherited) => {
                Selector::Any(self.family(&class, inherited).into_iter().map(Selector::Type).collect())
            }
        };
        let candidates = self.findable(Selector::All(vec![
            among.clone(),
            selecting(&Selection::All(block.facts.clone()), &fact),
        ]))?;
        if !block.needs_scan() && block.only_classes.is_empty() {
            return Ok(candidates);
        }
        let family = |(classes, inherited): &(Vec<Iri>, bool)| {
            classes.iter().flat_map(|class| self.family(class, *inherited)).collect()
        };
        let families: Vec<HashSet<_>> = block.only_classes.iter().map(family).collect();
        self.scan(&self.narrowed_by_aspects(candidates, || block.probes()), usize::MAX, |entity| {
            let has_only_those = families.iter().all(|family| {
                entity
                    .types()
                    .iter()
                    .all(|class| family.contains(class) || class.as_str() == graph::UNCLASSIFIED)
            });
            Ok(has_only_those && block.matches_candidate(entity, scan)?)
        })
    }

    /// The twins of each set that the link ties to some twin of the other.
    fn partners(
        &self,
        link: &Link,
        from: &RoaringBitmap,
        to: &RoaringBitmap,
        scan: &Scan<'_>,
    ) -> Result<(RoaringBitmap, RoaringBitmap), Error> {
        let (twins, mut targets) = (&self.tenant.twins, RoaringBitmap::new());
        let sources = self.scan(from, usize::MAX, |source| {
            let instances = source.instances(&link.attribute);
            let mut own = Vec::new();
            scan.spend(1)?;
            if link.tie == Tie::Edge {
                let ids: Vec<_> = instances.iter().flat_map(|edge| edge.objects()).collect();
                scan.spend(ids.len() * STEPS_PER_EDGE)?;
                own.extend(
                    ids.iter().filter_map(|id| twins.slot(id.uuid())).filter(|slot| to.contains(*slot)),
                );
            } else if !instances.is_empty() {
                for (slot, twin) in to.iter().filter_map(|slot| Some((slot, twins.at(slot)?))) {
                    own.extend(
                        link.tie
                            .holds(source, &link.attribute, &self.access.candidate(twin), scan)?
                            .then_some(slot),
                    );
                }
            }
            targets.extend(&own);
            Ok(!own.is_empty())
        })?;
        Ok((sources, targets))
    }
}
