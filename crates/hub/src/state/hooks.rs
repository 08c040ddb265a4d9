//! Finds the few listeners that a change could concern, so that a write does not pay for the others.
//!
//! A listener hangs on hooks: where its twins are, and of which type. At each hook it stands behind a gate: a
//! range of values of one attribute, a change of one attribute, or none. This only proposes, and decides nothing.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use imbl::{HashMap, OrdMap, OrdSet};
use twinward_model::query::{IndexKey, Probe, Watch};
use twinward_model::{Attribute, Domain, Iri, Twin};
use twinward_policy::Rules;
use uuid::Uuid;

use crate::reactions::Listener;

/// Beyond these numbers a listener is filed more coarsely.
const HOOKS: usize = 256;
const RANGES: usize = 64;
const SEPARATORS: [char; 2] = ['/', ':'];

/// A name as a number, which is far quicker to compare. Two that collide only propose too much.
type Tag = u64;
/// Any place, type or attribute.
const ANY: Tag = 0;

/// By place and type. A place is an id, a domain or a scope, with all below it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Hooks(HashMap<(Tag, Tag), Arc<Gates>>);

#[derive(Debug, Clone, Default)]
struct Gates {
    on_change: OrdMap<Tag, OrdSet<Uuid>>,
    on_value: OrdMap<Iri, Ranges>,
}

/// Its two ends, the one that tells most first, and its listener.
type Range = (IndexKey, IndexKey, Uuid);

#[derive(Debug, Clone, Default)]
struct Ranges {
    exactly: OrdSet<Range>,
    from: OrdSet<Range>,
    up_to: OrdSet<Range>,
}

/// A twin that has changed, ready to be looked up.
pub(crate) struct Changed<'a> {
    twin: &'a Twin,
    rules: &'a Rules,
    places: Vec<Tag>,
    types: Vec<Tag>,
    attributes: Vec<Tag>,
}

impl<'a> Changed<'a> {
    pub(crate) fn new(twin: &'a Twin, attributes: &[&Attribute], rules: &'a Rules) -> Self {
        let paths = twin.scopes.iter().map(|scope| scope.as_str()).chain([twin.id.as_str()]);
        let starts = paths.flat_map(|path| {
            path.match_indices(SEPARATORS).filter_map(|(end, _)| path.get(..end)).chain([path])
        });
        Self {
            twin,
            rules,
            places: [ANY].into_iter().chain(starts.map(tag)).collect(),
            types: twin.types.iter().map(|name| tag(name.as_str())).chain([ANY]).collect(),
            attributes: [ANY].into_iter().chain(attributes.iter().map(|it| tag(it.name.as_str()))).collect(),
        }
    }
}

impl Hooks {
    /// Adds the listeners that the twin could concern, some of them twice, but stops soon after there are `enough`.
    pub(crate) fn near(&self, changed: &Changed<'_>, found: &mut Vec<Uuid>, enough: usize) {
        for place in &changed.places {
            for name in &changed.types {
                if found.len() < enough
                    && let Some(gates) = self.0.get(&(*place, *name))
                {
                    gates.pass(changed, found, enough);
                }
            }
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn file(&mut self, listener: &Listener, is_present: bool) {
        let hooks = hooks(&listener.watch);
        // A stream also hears of a twin that has ceased to pass.
        let probes = listener.watch.filter.probes().into_iter().filter(|_| listener.feed().is_none());
        let probe = probes
            .filter(|probe| is_gate(probe, hooks.len()))
            .min_by_key(|probe| probe.ranges.iter().any(|(first, last)| first != last));
        for hook in hooks {
            let gates = Arc::make_mut(self.0.entry(hook).or_default());
            gates.file(listener, probe.as_ref(), is_present);
            if gates.on_change.is_empty() && gates.on_value.is_empty() {
                self.0.remove(&hook);
            }
        }
    }
}

impl Gates {
    fn file(&mut self, Listener { key, watch, .. }: &Listener, probe: Option<&Probe>, is_present: bool) {
        let Some(Probe { attribute, ranges }) = probe else {
            let names = watch
                .watched
                .iter()
                .map(|name| tag(name.as_str()))
                .chain(watch.watched.is_empty().then_some(ANY));
            return names.for_each(|name| toggle_in(&mut self.on_change, name, *key, is_present));
        };
        let file =
            |own: &mut Ranges| ranges.iter().for_each(|range| own.file(range.clone(), *key, is_present));
        edit_under(&mut self.on_value, attribute.clone(), file, |own| own.listeners().next().is_none());
    }

    fn pass(&self, changed: &Changed<'_>, found: &mut Vec<Uuid>, enough: usize) {
        for listeners in changed.attributes.iter().filter_map(|name| self.on_change.get(name)) {
            found.extend(listeners.iter().take(enough));
        }
        for attribute in changed.twin.attributes.iter() {
            let Some(ranges) = self.on_value.get(&attribute.name).filter(|_| found.len() < enough) else {
                continue;
            };
            // Hiding can only take a match away, but blurring can make one.
            match changed.rules.keys_as_seen(changed.twin, attribute) {
                Some(keys) => keys.iter().for_each(|key| ranges.holding(key, found, enough)),
                None => found.extend(ranges.listeners().take(enough)),
            }
        }
    }
}

impl Ranges {
    fn file(&mut self, (first, last): (IndexKey, IndexKey), listener: Uuid, is_present: bool) {
        let (set, range) = match first {
            _ if first == last => (&mut self.exactly, (first, last, listener)),
            _ if first == first.floor() => (&mut self.up_to, (last, first, listener)),
            _ => (&mut self.from, (first, last, listener)),
        };
        toggle(set, range, is_present);
    }

    fn listeners(&self) -> impl Iterator<Item = Uuid> {
        self.exactly.iter().chain(&self.from).chain(&self.up_to).map(|(.., listener)| *listener)
    }

    /// Adds the listeners of the ranges that hold the key.
    fn holding(&self, key: &IndexKey, found: &mut Vec<Uuid>, enough: usize) {
        let (floor, ceiling) = (key.floor(), key.ceiling());
        for (ranges, first, last) in
            [(&self.exactly, key, key), (&self.from, &floor, key), (&self.up_to, key, &ceiling)]
        {
            // Most keys are in no range, and one seek tells that far more cheaply than an iterator.
            let start = (first.clone(), floor.clone(), Uuid::nil());
            if ranges.get_next(&start).is_some_and(|(end, ..)| end <= last) {
                let near = ranges.range(start..).take_while(|(end, ..)| end <= last);
                found.extend(
                    near.filter(|(one, other, _)| key <= one.max(other))
                        .map(|(.., listener)| listener)
                        .take(enough),
                );
            }
        }
    }
}

fn is_gate(probe: &Probe, hooks: usize) -> bool {
    probe.ranges.len() <= RANGES
        && probe.ranges.len() * hooks <= HOOKS
        && probe.ranges.iter().all(|(first, last)| first.floor() == last.floor())
}

/// Pairs of a place and a type.
fn hooks(watch: &Watch) -> Vec<(Tag, Tag)> {
    let branch = |prefix: &str| {
        Some(prefix.strip_suffix(SEPARATORS).unwrap_or(prefix)).filter(|it| !it.is_empty()).map(tag)
    };
    let scopes =
        watch.filter.scopes.as_ref().and_then(|scopes| {
            scopes.witnesses()?.into_iter().map(|it| branch(it.literal_prefix())).collect()
        });
    let places: Vec<Tag> = scopes
        .unwrap_or_else(|| vec![watch.domain.as_ref().map(Domain::as_str).and_then(branch).unwrap_or(ANY)]);
    let (mut hooks, mut types) =
        (Vec::new(), Vec::from_iter(watch.filter.selectors.is_empty().then_some(ANY)));
    for selector in &watch.filter.selectors {
        hooks.extend(selector.ids.iter().map(|id| (tag(id.as_str()), ANY)));
        match selector.types.as_ref().and_then(|types| types.witnesses()) {
            _ if !selector.ids.is_empty() => {}
            Some(names) => types.extend(names.into_iter().map(|name| tag(name.as_str()))),
            None => types.push(ANY),
        }
    }
    if types.len() * places.len() > HOOKS {
        types = vec![ANY];
    }
    hooks.extend(places.iter().flat_map(|place| types.iter().map(|name| (*place, *name))));
    if hooks.len().saturating_mul(watch.watched.len()) > HOOKS * HOOKS { vec![(ANY, ANY)] } else { hooks }
}

fn tag(name: &str) -> Tag {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(name)
}

/// Edits the collection under a key, and leaves none there that is empty.
pub(super) fn edit_under<K: Ord + Clone, V: Clone + Default>(
    map: &mut OrdMap<K, V>,
    key: K,
    edit: impl FnOnce(&mut V),
    is_empty: fn(&V) -> bool,
) {
    let value = map.entry(key.clone()).or_default();
    edit(value);
    if is_empty(value) {
        map.remove(&key);
    }
}

/// Adds an item to the set under a key, or removes it.
pub(super) fn toggle_in<K: Ord + Clone, T: Ord + Clone>(
    sets: &mut OrdMap<K, OrdSet<T>>,
    key: K,
    item: T,
    is_present: bool,
) {
    edit_under(sets, key, |set| toggle(set, item, is_present), OrdSet::is_empty);
}

fn toggle<T: Ord + Clone>(set: &mut OrdSet<T>, item: T, is_present: bool) {
    _ = if is_present { set.insert(item) } else { set.remove(&item) };
}
