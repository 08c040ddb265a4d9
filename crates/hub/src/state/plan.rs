//! Intersections and unions of bitmaps, in the cheapest order.
//!
//! An intersection starts from its smallest part and only probes the larger ones, so its cost follows
//! what the caller was granted and not the size of the store.

use std::borrow::Cow;

use roaring::{MultiOps, RoaringBitmap};

/// Below this ratio of sizes, probing the larger bitmap beats merging the two.
const PROBE_RATIO: u64 = 16;
/// Up to this many slots, adding each to a bitmap beats merging.
const FEW: u64 = 2048;

pub(super) struct Plan<'a> {
    /// No fewer than the twins selected.
    estimate: u64,
    /// Whether it is known to select nothing outside the whole, which is all that the plan is about.
    is_inside: bool,
    step: Step<'a>,
}

enum Step<'a> {
    Whole(&'a RoaringBitmap),
    Bitmap(Cow<'a, RoaringBitmap>),
    /// Smallest first, and never empty.
    All(Vec<Plan<'a>>),
    Any(Vec<Plan<'a>>),
}

impl<'a> Plan<'a> {
    pub(super) fn nothing() -> Self {
        Self { estimate: 0, is_inside: true, step: Step::Any(Vec::new()) }
    }

    pub(super) fn whole(whole: &'a RoaringBitmap) -> Self {
        Self { estimate: whole.len(), is_inside: true, step: Step::Whole(whole) }
    }

    pub(super) fn of_bitmap(bitmap: &'a RoaringBitmap, is_inside: bool) -> Self {
        Self { estimate: bitmap.len(), is_inside, step: Step::Bitmap(Cow::Borrowed(bitmap)) }
    }

    pub(super) fn of_slots(slots: RoaringBitmap) -> Self {
        Self { estimate: slots.len(), is_inside: false, step: Step::Bitmap(Cow::Owned(slots)) }
    }

    pub(super) fn all(parts: impl Iterator<Item = Self>, whole: &'a RoaringBitmap) -> Self {
        let restricting = parts.filter(|part| !matches!(part.step, Step::Whole(_)));
        match restricting.map(|part| (part.estimate > 0).then_some(part)).collect::<Option<Vec<_>>>() {
            None => Self::nothing(),
            Some(parts) if parts.is_empty() => Self::whole(whole),
            Some(parts) => Self::intersection(parts),
        }
    }

    pub(super) fn any(parts: impl Iterator<Item = Self>, whole: &'a RoaringBitmap) -> Self {
        let present = parts.filter(|part| part.estimate > 0);
        let parts = present.map(|part| (!matches!(part.step, Step::Whole(_))).then(|| part.confined(whole)));
        let Some(parts) = parts.collect::<Option<Vec<_>>>() else { return Self::whole(whole) };
        Self {
            estimate: parts.iter().map(|part| part.estimate).sum(),
            is_inside: true,
            step: Step::Any(parts),
        }
    }

    /// Without what lies outside the whole.
    pub(super) fn confined(self, whole: &'a RoaringBitmap) -> Self {
        if self.is_inside { self } else { Self::intersection(vec![self, Self::whole(whole)]) }
    }

    fn intersection(mut parts: Vec<Self>) -> Self {
        parts.sort_by_key(|part| part.estimate);
        let estimate = parts.first().map_or(0, |smallest| smallest.estimate);
        Self { estimate, is_inside: parts.iter().any(|part| part.is_inside), step: Step::All(parts) }
    }

    /// The twins selected, among those `within` if that is given.
    pub(super) fn run(self, within: Option<&RoaringBitmap>) -> RoaringBitmap {
        self.evaluate(within).into_owned()
    }

    fn evaluate(self, within: Option<&RoaringBitmap>) -> Cow<'a, RoaringBitmap> {
        let bitmap = match self.step {
            Step::Whole(whole) => Cow::Borrowed(whole),
            Step::Bitmap(bitmap) => bitmap,
            Step::All(parts) => {
                let mut selected: Option<Cow<'a, RoaringBitmap>> = None;
                for part in parts {
                    selected = Some(part.evaluate(selected.as_deref().or(within)));
                }
                return selected.unwrap_or_default();
            }
            Step::Any(parts) => return unite(parts.into_iter().map(|part| part.evaluate(within)).collect()),
        };
        match within {
            Some(within) => Cow::Owned(intersect(&bitmap, within)),
            None => bitmap,
        }
    }
}

fn intersect(first: &RoaringBitmap, second: &RoaringBitmap) -> RoaringBitmap {
    let (small, large) = if first.len() <= second.len() { (first, second) } else { (second, first) };
    if small.len() * PROBE_RATIO > large.len() {
        return small & large;
    }
    small.iter().filter(|slot| large.contains(*slot)).collect()
}

fn unite(mut parts: Vec<Cow<'_, RoaringBitmap>>) -> Cow<'_, RoaringBitmap> {
    parts.sort_by_cached_key(|part| part.len());
    let Some(mut largest) = parts.pop() else { return Cow::default() };
    match parts.iter().map(|part| part.len()).sum() {
        0 => {}
        1..FEW => {
            let mut others = Vec::from_iter(parts.iter().flat_map(|part| part.iter()));
            others.sort_unstable();
            largest.to_mut().extend(others);
        }
        _ => return Cow::Owned(parts.iter().chain([&largest]).map(|part| &**part).union()),
    }
    largest
}
