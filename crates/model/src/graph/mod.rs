//! A twin seen as a node of a graph: classes, labels, properties, and one edge per target.
//!
//! This is how Thing'in sees an avatar. It is a second way to edit the same attributes, so whatever
//! NGSI-LD wrote and the edit does not name, such as a unit, stays as it is.

mod edges;

use std::collections::BTreeMap;

pub use edges::{Edge, EdgeKey};

use crate::edit::extend;
use crate::input::Body;
use crate::json::{self, Json};
use crate::{Attribute, Attributes, Details, Header, Invalid, Iri, Kind, Timestamp, Twin, UserId, Value};

/// The type of a twin that was given no class, since NGSI-LD requires one.
pub const UNCLASSIFIED: &str = "http://www.w3.org/2002/07/owl#Thing";
/// The Property that holds a twin's labels. Being an attribute, it is masked like any other.
pub const LABELS: &str = "http://orange-labs.fr/fog/ont/iot.owl#label";

/// The content of a node, or part of it.
#[derive(Debug, Clone, Default)]
pub struct Node {
    /// The classes, if any were given.
    pub classes: Option<Vec<Iri>>,
    /// The labels.
    pub labels: Vec<String>,
    /// The properties.
    pub properties: Attributes,
    /// The edges, each with its own attributes.
    pub edges: Vec<(EdgeKey, Attributes)>,
}

/// What to remove from a node. Naming something that is not there is no fault.
#[derive(Debug, Clone, Default)]
pub struct Removal {
    /// Classes.
    pub classes: Vec<Iri>,
    /// Labels.
    pub labels: Vec<String>,
    /// Properties.
    pub properties: Vec<Iri>,
    /// Edges.
    pub edges: Vec<EdgeKey>,
}

/// The labels among a twin's attributes.
pub fn labels(attributes: &[Attribute]) -> Vec<String> {
    let values: Vec<_> =
        Attributes::named(attributes, &Iri::trusted(LABELS)).iter().map(|it| it.value.unpack()).collect();
    values.iter().flat_map(json::one_or_many).filter_map(|label| label.as_str().map(str::to_owned)).collect()
}

impl Node {
    /// The body of a new twin with this id.
    pub fn into_body(self, id: &Iri) -> Result<Body, Invalid> {
        let now = Timestamp::default();
        let mut twin =
            Twin::new(id.clone(), Header::owned_by(UserId(uuid::Uuid::nil())), Body::default(), now)?;
        self.set(&mut twin, now)?;
        Ok(Body { types: twin.types.into(), attributes: twin.attributes, ..Body::default() })
    }

    pub(crate) fn set(self, twin: &mut Twin, now: Timestamp) -> Result<(), Invalid> {
        extend(&mut twin.types, self.classes.unwrap_or_default());
        settle_classes(twin);
        if !self.labels.is_empty() {
            let mut all = labels(&twin.attributes).into_boxed_slice();
            extend(&mut all, self.labels);
            set_labels(&mut twin.attributes, &all, now)?;
        }
        for instances in self.properties.chunk_by(|first, second| first.name == second.name) {
            set_property(&mut twin.attributes, instances, now)?;
        }
        let relations = edges::by_label(self.edges, twin)?;
        relations
            .into_iter()
            .try_for_each(|(label, targets)| edges::link(&mut twin.attributes, &label, targets, now))
    }

    /// Keeps the scopes and the expiry, of which a node knows nothing, and the classes if none are given.
    pub(crate) fn replace(mut self, twin: &mut Twin, now: Timestamp) -> Result<(), Invalid> {
        if let Some(classes) = self.classes.take() {
            twin.types = classes.into();
        }
        let relations = edges::by_label(std::mem::take(&mut self.edges), twin)?;
        let is_unchanged =
            |(label, targets): &(&Iri, &edges::Targets)| edges::are_exactly(&twin.attributes, label, targets);
        let unchanged: Vec<_> =
            relations.iter().filter(is_unchanged).map(|(label, _)| label.clone()).collect();
        let keeps_labels = labels(&twin.attributes) == self.labels;
        twin.attributes.retain(|old| match old.kind.is_relationship() {
            true => unchanged.binary_search(&old.name).is_ok(),
            false if old.name.as_str() == LABELS => keeps_labels,
            false => !Attributes::named(&self.properties, &old.name).is_empty(),
        });
        if keeps_labels {
            self.labels.clear();
        }
        self.set(twin, now)?;
        let mut changed = relations.into_iter().filter(|(label, _)| unchanged.binary_search(label).is_err());
        changed.try_for_each(|(label, targets)| edges::link(&mut twin.attributes, &label, targets, now))
    }
}

impl Removal {
    pub(crate) fn apply(self, twin: &mut Twin, now: Timestamp) -> Result<(), Invalid> {
        twin.types = twin.types.iter().filter(|class| !self.classes.contains(class)).cloned().collect();
        settle_classes(twin);
        let mut remaining = labels(&twin.attributes);
        if remaining.iter().any(|label| self.labels.contains(label)) {
            remaining.retain(|label| !self.labels.contains(label));
            set_labels(&mut twin.attributes, &remaining, now)?;
        }
        twin.attributes.retain(|old| old.kind.is_relationship() || !self.properties.contains(&old.name));
        let (known, mut targets) = (edges::ends_by_id(twin, &self.edges), BTreeMap::<Iri, Vec<Iri>>::new());
        for (label, target) in self.edges.into_iter().filter_map(|key| key.ends(&known)) {
            targets.entry(label).or_default().push(target);
        }
        targets
            .iter()
            .try_for_each(|(label, targets)| edges::unlink(&mut twin.attributes, label, targets, now))
    }
}

fn settle_classes(twin: &mut Twin) {
    if twin.types.is_empty() {
        twin.types = [Iri::trusted(UNCLASSIFIED)].into();
    }
}

fn set_labels(attributes: &mut Attributes, labels: &[String], now: Timestamp) -> Result<(), Invalid> {
    let name = Iri::trusted(LABELS);
    if labels.is_empty() {
        attributes.retain(|old| old.name != name);
        return Ok(());
    }
    set_property(
        attributes,
        &[Attribute::plain(name, Kind::Property, Value::pack(&Json::from(labels))?, now)],
        now,
    )
}

/// Whether two lists of instances look the same as key-value pairs.
fn have_same_values(first: &[Attribute], second: &[Attribute]) -> bool {
    let is_same =
        |(first, second): (&Attribute, &Attribute)| first.name == second.name && first.value == second.value;
    first.len() == second.len() && first.iter().zip(second).all(is_same)
}

/// Gives one name these instances. Each keeps its unit, and if its value is unchanged all else too.
fn set_property(attributes: &mut Attributes, instances: &[Attribute], now: Timestamp) -> Result<(), Invalid> {
    let Some(Attribute { name, .. }) = instances.first() else { return Ok(()) };
    let old = Attributes::named(attributes, name).to_vec();
    if old.iter().any(|old| old.kind.is_relationship()) {
        return Err(Invalid::new("names edges of this avatar, so it cannot be a property too").at(name));
    }
    if have_same_values(&old, instances) {
        old.into_iter().for_each(|old| attributes.put(Attribute { modified_at: now, ..old }));
        return Ok(());
    }
    attributes.retain(|other| {
        other.name != *name || instances.iter().any(|new| new.dataset_id() == other.dataset_id())
    });
    for mut new in instances.iter().cloned() {
        let unit_code = attributes
            .instance(name, new.dataset_id())
            .and_then(|old| old.details.as_ref()?.unit_code.clone());
        new.details =
            Details { unit_code, dataset_id: new.dataset_id().cloned(), ..Details::default() }.boxed();
        new.stamp(now);
        attributes.put(new);
    }
    Ok(())
}
