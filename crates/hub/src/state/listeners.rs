//! Finds the few listeners that a change could concern, so that a write does not pay for the others.
//!
//! A listener hangs on hooks: where its twins are, and of which type. At each hook it stands behind a gate: a
//! range of values of one attribute, a change of one attribute, or none. This only proposes, and decides nothing.

use std::sync::Arc;

use imbl::{OrdMap, OrdSet};
use twinward_model::query::{IndexKey, Probe, Watch};
use twinward_model::{Attribute, Domain, Iri, Twin, UserId};
use twinward_policy::Rules;
use uuid::Uuid;

use crate::reactions::Listener;

/// Beyond these numbers a listener is filed more coarsely.
const HOOKS: usize = 256;
const RANGES: usize = 64;

#[derive(Debug, Clone, Default)]
pub(crate) struct Listeners {
    by_key: OrdMap<Uuid, Arc<Listener>>,
    by_owner: OrdMap<UserId, OrdSet<Uuid>>,
    hooks: OrdMap<Hook, Gates>,
}

/// A place, and a type or any.
type Hook = (Place, Option<Iri>);

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    Anywhere,
    Twin(Uuid),
    /// A scope or a domain, with all below it, and without its last separator.
    Branch(Arc<str>),
}

#[derive(Debug, Clone, Default)]
struct Gates {
    /// By the attribute that must change, or none.
    on_change: OrdMap<Option<Iri>, OrdSet<Uuid>>,
    on_value: OrdMap<Iri, OrdSet<Range>>,
}

/// Sorted by the end that tells most, which comes first.
type Range = (Shape, IndexKey, IndexKey, Uuid);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Shape {
    Exactly,
    From,
    UpTo,
}

impl Listeners {
    pub(crate) fn is_empty(&self) -> bool {
        self.by_key.is_empty()
    }

    pub(crate) fn get(&self, key: Uuid) -> Option<&Arc<Listener>> {
        self.by_key.get(&key)
    }

    pub(crate) fn owned_by(&self, owner: UserId) -> Option<&OrdSet<Uuid>> {
        self.by_owner.get(&owner)
    }

    /// The listeners that `twin` could concern, some of them twice.
    pub(crate) fn near<'a>(
        &'a self,
        twin: &'a Twin,
        changed: &'a [&Attribute],
        rules: &'a Rules,
    ) -> impl Iterator<Item = Uuid> {
        let branches = twin
            .scopes
            .iter()
            .flat_map(|scope| branches(scope.as_str(), &['/']))
            .chain(branches(twin.id.as_str(), &['/', ':']));
        let places = [Place::Anywhere, Place::Twin(twin.uuid)].into_iter().chain(branches);
        let hooks = places.flat_map(|place| {
            twin.types.iter().cloned().map(Some).chain([None]).map(move |name| (place.clone(), name))
        });
        hooks
            .filter_map(|hook| self.hooks.get(&hook))
            .flat_map(move |gates| gates.passed(twin, changed, rules))
    }

    pub(super) fn add(&mut self, listener: Arc<Listener>) {
        self.file(&listener, true);
        self.by_key.insert(listener.key, listener);
    }

    pub(super) fn remove(&mut self, key: Uuid) {
        if let Some(listener) = self.by_key.remove(&key) {
            self.file(&listener, false);
        }
    }

    fn file(&mut self, listener: &Listener, is_present: bool) {
        let (Listener { key, owner, watch, .. }, hooks) = (listener, hooks(&listener.watch));
        toggle_in(&mut self.by_owner, *owner, *key, is_present);
        // A stream also hears of a twin that has ceased to pass.
        let probes = watch.filter.probes().into_iter().filter(|_| listener.feed().is_none());
        let probe = probes
            .filter(|probe| is_gate(probe, hooks.len()))
            .min_by_key(|probe| probe.ranges.iter().any(|(first, last)| first != last));
        for hook in hooks {
            let gates = self.hooks.entry(hook.clone()).or_default();
            match &probe {
                Some(Probe { attribute, ranges }) => {
                    ranges.iter().for_each(|it| {
                        toggle_in(&mut gates.on_value, attribute.clone(), range(it.clone(), *key), is_present)
                    });
                }
                None if watch.watched.is_empty() => toggle_in(&mut gates.on_change, None, *key, is_present),
                None => watch
                    .watched
                    .iter()
                    .for_each(|name| toggle_in(&mut gates.on_change, Some(name.clone()), *key, is_present)),
            }
            if gates.on_change.is_empty() && gates.on_value.is_empty() {
                self.hooks.remove(&hook);
            }
        }
    }
}

impl Gates {
    fn passed<'a>(
        &'a self,
        twin: &'a Twin,
        changed: &'a [&Attribute],
        rules: &'a Rules,
    ) -> impl Iterator<Item = Uuid> {
        let names = changed.iter().map(|attribute| Some(attribute.name.clone())).chain([None]);
        let by_change = names.filter_map(|name| self.on_change.get(&name)).flatten().copied();
        let gated = twin
            .attributes
            .iter()
            .filter_map(|attribute| Some((attribute, self.on_value.get(&attribute.name)?)));
        let by_value = gated.flat_map(move |(attribute, ranges)| {
            // Hiding can only take a match away, but blurring can make one.
            let keys = rules.keys_as_seen(twin, attribute);
            let all = keys.is_none().then(|| ranges.iter());
            keys.into_iter().flatten().flat_map(|key| holding(ranges, key)).chain(all.into_iter().flatten())
        });
        by_change.chain(by_value.map(|(.., key)| *key))
    }
}

fn is_gate(probe: &Probe, hooks: usize) -> bool {
    probe.ranges.len() <= RANGES
        && probe.ranges.len() * hooks <= HOOKS
        && probe.ranges.iter().all(|(first, last)| first.floor() == last.floor())
}

fn range((first, last): (IndexKey, IndexKey), listener: Uuid) -> Range {
    if first == last {
        (Shape::Exactly, first, last, listener)
    } else if first == first.floor() {
        (Shape::UpTo, last, first, listener)
    } else {
        (Shape::From, first, last, listener)
    }
}

/// The ranges that hold the key.
fn holding(ranges: &OrdSet<Range>, key: IndexKey) -> impl Iterator<Item = &Range> {
    let between = |shape, first: &IndexKey, last: &IndexKey| {
        ranges.range(
            (shape, first.clone(), key.floor(), Uuid::nil())
                ..=(shape, last.clone(), key.ceiling(), Uuid::max()),
        )
    };
    let (exact, below, above) = (
        between(Shape::Exactly, &key, &key),
        between(Shape::From, &key.floor(), &key),
        between(Shape::UpTo, &key, &key.ceiling()),
    );
    exact.chain(above).chain(below.filter(move |(_, _, last, _)| key <= *last))
}

fn hooks(watch: &Watch) -> Vec<Hook> {
    let branch = |prefix: &str| {
        Some(prefix.strip_suffix(['/', ':']).unwrap_or(prefix))
            .filter(|it| !it.is_empty())
            .map(|it| Place::Branch(it.into()))
    };
    let scopes =
        watch.filter.scopes.as_ref().and_then(|scopes| {
            scopes.witnesses()?.into_iter().map(|it| branch(it.literal_prefix())).collect()
        });
    let domain = || watch.domain.as_ref().map(Domain::as_str).and_then(branch).unwrap_or(Place::Anywhere);
    let places: Vec<Place> = scopes.unwrap_or_else(|| vec![domain()]);
    let (mut hooks, mut types) = (Vec::new(), Vec::new());
    types.extend(watch.filter.selectors.is_empty().then_some(None));
    for selector in &watch.filter.selectors {
        hooks.extend(selector.ids.iter().map(|id| (Place::Twin(id.uuid()), None)));
        match selector.types.as_ref().and_then(|types| types.witnesses()) {
            _ if !selector.ids.is_empty() => {}
            Some(names) => types.extend(names.into_iter().cloned().map(Some)),
            None => types.push(None),
        }
    }
    if types.len() * places.len() > HOOKS {
        types = vec![None];
    }
    hooks.extend(places.iter().flat_map(|place| types.iter().map(|name| (place.clone(), name.clone()))));
    if hooks.len().saturating_mul(watch.watched.len()) > HOOKS * HOOKS {
        vec![(Place::Anywhere, None)]
    } else {
        hooks
    }
}

/// The path, and each start of it that a separator follows.
fn branches<'a>(path: &'a str, separators: &'a [char]) -> impl Iterator<Item = Place> {
    let starts = path.match_indices(separators).filter_map(|(end, _)| path.get(..end));
    starts.chain([path]).map(|start| Place::Branch(start.into()))
}

/// Adds an item to the set under a key, or removes it. No set is left empty.
pub(super) fn toggle_in<K: Ord + Clone, T: Ord + Clone>(
    sets: &mut OrdMap<K, OrdSet<T>>,
    key: K,
    item: T,
    is_present: bool,
) {
    let set = sets.entry(key.clone()).or_default();
    if is_present {
        set.insert(item)
    } else {
        set.remove(&item)
    };
    if set.is_empty() {
        sets.remove(&key);
    }
}
