//! The indexes on attribute values that aspects declare.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use imbl::{OrdMap, OrdSet};
use roaring::RoaringBitmap;
use twinward_model::query::{IndexKey, Probe};
use twinward_model::{Attribute, Attributes, Twin};
use uuid::Uuid;

use super::slots::Slot;
use crate::{Aspect, AspectKind};

/// They hold stored values, whatever any mask says, so they may be asked only about twins that have none.
#[derive(Debug, Clone, Default)]
pub(crate) struct Aspects(OrdMap<Uuid, Index>);

#[derive(Debug, Clone)]
struct Index {
    aspect: Arc<Aspect>,
    entries: OrdSet<(IndexKey, Slot)>,
}

impl Aspects {
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Arc<Aspect>> {
        self.0.values().map(|index| &index.aspect)
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = &OrdSet<(IndexKey, Slot)>> {
        self.0.values().map(|index| &index.entries)
    }

    /// The twins that pass the probe, if an index can tell by reading at most `most` entries.
    pub(crate) fn passing(&self, probe: &Probe, most: usize) -> Option<RoaringBitmap> {
        let Index { aspect, entries } = self.0.values().find(|Index { aspect, .. }| {
            aspect.attribute == probe.attribute && (aspect.kind == AspectKind::Geo) == probe.is_geographic()
        })?;
        aspect.uses.fetch_add(1, Ordering::Relaxed);
        let hits = probe
            .ranges
            .iter()
            .flat_map(|(first, last)| entries.range((first.clone(), 0)..=(last.clone(), Slot::MAX)));
        let mut slots: Vec<_> = hits.map(|(_, slot)| *slot).take(most.saturating_add(1)).collect();
        (slots.len() <= most).then(|| {
            slots.sort_unstable();
            slots.into_iter().collect()
        })
    }

    pub(super) fn add<'t>(&mut self, aspect: Arc<Aspect>, twins: impl Iterator<Item = (Slot, &'t Twin)>) {
        let entries =
            twins.flat_map(|(slot, twin)| keys(&aspect, Some(twin)).map(move |key| (key, slot))).collect();
        self.0.insert(aspect.id, Index { aspect, entries });
    }

    pub(super) fn remove(&mut self, id: Uuid) {
        self.0.remove(&id);
    }

    pub(super) fn update(&mut self, slot: Slot, old: Option<&Twin>, new: Option<&Twin>) {
        let affected: Vec<_> =
            self.iter().filter(|it| instances(it, old) != instances(it, new)).map(|it| it.id).collect();
        for id in affected {
            let Some(Index { aspect, entries }) = self.0.get_mut(&id) else { continue };
            keys(aspect, old).for_each(|key| _ = entries.remove(&(key, slot)));
            entries.extend(keys(aspect, new).map(|key| (key, slot)));
        }
    }
}

fn instances<'t>(aspect: &Aspect, twin: Option<&'t Twin>) -> &'t [Attribute] {
    twin.map_or(&[], |twin| Attributes::named(&twin.attributes, &aspect.attribute))
}

fn keys<'t>(aspect: &Aspect, twin: Option<&'t Twin>) -> impl Iterator<Item = IndexKey> + use<'t> {
    let is_geo = aspect.kind == AspectKind::Geo;
    instances(aspect, twin).iter().flat_map(IndexKey::of).filter(move |key| key.is_geographic() == is_geo)
}
