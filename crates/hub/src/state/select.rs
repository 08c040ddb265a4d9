//! Evaluates a [`Selector`] on the bitmaps.
//!
//! An intersection starts from its smallest part and only probes the larger ones, so its cost follows
//! what the caller was granted and not the size of the store.

use std::borrow::Cow;

use roaring::{MultiOps, RoaringBitmap};
use twinward_policy::Selector;

use super::Twins;
use super::index::Facet;

/// Below this ratio of sizes, probing the larger bitmap beats merging the two.
const PROBE_RATIO: u64 = 16;

/// A selector with its bitmaps looked up.
struct Plan<'a> {
    /// No fewer than the twins selected.
    estimate: u64,
    step: Step<'a>,
}

enum Step<'a> {
    Bitmap(Cow<'a, RoaringBitmap>),
    /// Smallest first, and never empty.
    All(Vec<Plan<'a>>),
    Any(Vec<Plan<'a>>),
}

impl Twins {
    /// The slots of the twins selected.
    pub(crate) fn select(&self, selector: &Selector) -> RoaringBitmap {
        self.plan(selector).run(None).into_owned()
    }

    /// The slots of the twins selected, among `slots`.
    pub(crate) fn select_among(&self, slots: &RoaringBitmap, selector: &Selector) -> RoaringBitmap {
        self.plan(selector).run(Some(slots)).into_owned()
    }

    fn plan(&self, selector: &Selector) -> Plan<'_> {
        let facet =
            |facet: Facet| self.bitmaps.get(&facet).map_or_else(|| Plan::any([]), |it| Plan::borrowed(it));
        match selector {
            Selector::All(parts) => {
                let restricting = parts.iter().filter(|part| !part.is_everything());
                let mut parts: Vec<_> = restricting.map(|part| self.plan(part)).collect();
                parts.sort_by_key(|part| part.estimate);
                match parts.first() {
                    Some(smallest) => Plan { estimate: smallest.estimate, step: Step::All(parts) },
                    None => facet(Facet::Stored),
                }
            }
            Selector::Any(parts) => Plan::any(parts.iter().map(|part| self.plan(part))),
            Selector::Live => facet(Facet::Live),
            Selector::Unscoped => facet(Facet::Unscoped),
            Selector::Shared => facet(Facet::Shared),
            Selector::Type(name) => facet(Facet::Type(name.clone())),
            Selector::Owner(user) => facet(Facet::Owner(*user)),
            Selector::Granted(subject, right) => facet(Facet::Granted(subject.clone(), *right)),
            Selector::Guest(guest) => facet(Facet::Guest(guest.clone())),
            Selector::Private => facet(Facet::Private),
            Selector::Visible(group) => facet(Facet::Visible(*group)),
            Selector::InGroup(group) => facet(Facet::InGroup(*group)),
            Selector::WithAcl(acl) => facet(Facet::WithAcl(*acl)),
            Selector::WithAnyAcl => facet(Facet::WithAnyAcl),
            Selector::Uuids(uuids) => {
                let slots: RoaringBitmap = uuids.iter().filter_map(|uuid| self.slot(*uuid)).collect();
                Plan { estimate: slots.len(), step: Step::Bitmap(Cow::Owned(slots)) }
            }
            Selector::Scope(pattern) if pattern.is_exact() => facet(Facet::Scope(pattern.as_str().into())),
            Selector::Scope(pattern) => {
                let prefix = pattern.literal_prefix();
                let below =
                    self.bitmaps.range(Facet::Scope(prefix.into())..).map_while(
                        |(facet, bitmap)| match facet {
                            Facet::Scope(scope) if scope.starts_with(prefix) => Some((scope, bitmap)),
                            _ => None,
                        },
                    );
                Plan::any(
                    below
                        .filter(|(scope, _)| pattern.matches(scope))
                        .map(|(_, bitmap)| Plan::borrowed(bitmap)),
                )
            }
            Selector::Domain(domain) => {
                let from = self.bitmaps.range(Facet::Domain(domain.as_str().into())..);
                Plan::any(from.map_while(|(facet, bitmap)| match facet {
                    Facet::Domain(below) if below.starts_with(domain.as_str()) => {
                        Some(Plan::borrowed(bitmap))
                    }
                    _ => None,
                }))
            }
        }
    }
}

impl<'a> Plan<'a> {
    fn borrowed(bitmap: &'a RoaringBitmap) -> Self {
        Self { estimate: bitmap.len(), step: Step::Bitmap(Cow::Borrowed(bitmap)) }
    }

    fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        let parts: Vec<_> = parts.into_iter().filter(|part| part.estimate > 0).collect();
        Self { estimate: parts.iter().map(|part| part.estimate).sum(), step: Step::Any(parts) }
    }

    /// The twins selected, among those `within` if that is given.
    fn run(self, within: Option<&RoaringBitmap>) -> Cow<'a, RoaringBitmap> {
        match (self.step, within) {
            (Step::Bitmap(bitmap), None) => bitmap,
            (Step::Bitmap(bitmap), Some(within)) => Cow::Owned(intersect(&bitmap, within)),
            (Step::All(parts), _) => {
                let mut selected: Option<Cow<'a, RoaringBitmap>> = None;
                for part in parts {
                    selected = Some(part.run(selected.as_deref().or(within)));
                }
                selected.unwrap_or_default()
            }
            (Step::Any(parts), _) => {
                let mut parts: Vec<_> = parts.into_iter().map(|part| part.run(within)).collect();
                match parts.len() {
                    1 => parts.pop().unwrap_or_default(),
                    _ => Cow::Owned(parts.iter().map(|part| &**part).union()),
                }
            }
        }
    }
}

fn intersect(first: &RoaringBitmap, second: &RoaringBitmap) -> RoaringBitmap {
    let (small, large) = if first.len() <= second.len() { (first, second) } else { (second, first) };
    if small.len() * PROBE_RATIO > large.len() {
        return small & large;
    }
    let mut common = small.clone();
    common.retain(|slot| large.contains(slot));
    common
}
