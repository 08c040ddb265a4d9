//! A twin seen as a node of a graph: classes, labels, properties, and one edge per target.
//!
//! This is how Thing'in sees an avatar. It is a second way to edit the same attributes, so whatever
//! NGSI-LD wrote and the edit does not name, such as a unit, stays as it is.

mod edges;

use std::collections::{BTreeMap, HashSet};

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
        if self.classes.as_ref().is_some_and(|classes| !classes.is_empty())
            && !twin.types.iter().any(is_class)
        {
            twin.types = Box::default();
        }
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
        if let Some(classes) = self
            .classes
            .take()
            .filter(|classes| !classes.iter().eq(twin.types.iter().filter(|it| is_class(it))))
        {
            twin.types = classes.into();
        }
        let relations = edges::by_label(std::mem::take(&mut self.edges), twin)?;
        let by_name = twin.attributes.chunk_by(|first, second| first.name == second.name);
        let lone: HashSet<_> =
            by_name.filter(|instances| instances.len() == 1).flatten().map(|it| it.name.clone()).collect();
        let keeps_labels = labels(&twin.attributes) == self.labels;
        twin.attributes.retain(|old| match Attributes::named(&self.properties, &old.name) {
            _ if old.kind.is_relationship() => relations.contains_key(&old.name),
            _ if old.name.as_str() == LABELS => keeps_labels,
            [] => false,
            [plain] if plain.dataset_id().is_none() => old.dataset_id().is_none() || lone.contains(&old.name),
            instances => instances.iter().any(|new| new.dataset_id() == old.dataset_id()),
        });
        if keeps_labels {
            self.labels.clear();
        }
        self.set(twin, now)?;
        relations
            .into_iter()
            .try_for_each(|(label, targets)| edges::relink(&mut twin.attributes, &label, targets, now))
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

fn is_class(name: &Iri) -> bool {
    name.as_str() != UNCLASSIFIED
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

/// Whether two instances look the same as key-value pairs. Turtle does not keep the case of a language tag.
fn look_the_same(old: &Attribute, new: &Attribute) -> bool {
    let by_language = |map: &Attribute| {
        let texts = map.value.unpack().as_object().cloned().unwrap_or_default();
        texts.into_iter().map(|(tag, texts)| (tag.to_ascii_lowercase(), texts)).collect::<BTreeMap<_, _>>()
    };
    let are_maps = old.kind == Kind::LanguageProperty && new.kind == old.kind;
    old.name == new.name && (old.value == new.value || are_maps && by_language(old) == by_language(new))
}

/// Writes these instances of one name. Each keeps its unit, and if its value is unchanged all else too.
fn set_property(attributes: &mut Attributes, instances: &[Attribute], now: Timestamp) -> Result<(), Invalid> {
    let Some(Attribute { name, .. }) = instances.first() else { return Ok(()) };
    let stored = Attributes::named(attributes, name).to_vec();
    if stored.iter().any(|old| old.kind.is_relationship()) {
        return Err(Invalid::new("names edges of this avatar, so it cannot be a property too").at(name));
    }
    for new in instances {
        // A lone instance is shown as a plain value, whatever its `datasetId`.
        let is_plain = instances.len() == 1 && stored.len() == 1 && new.dataset_id().is_none();
        let old = stored.iter().find(|old| is_plain || old.dataset_id() == new.dataset_id());
        attributes.put(match old {
            Some(old) if look_the_same(old, new) => Attribute { modified_at: now, ..old.clone() },
            _ => {
                let stays_list =
                    old.is_some_and(|old| old.kind == Kind::ListProperty) && new.value.unpack().is_array();
                let unit_code = old.and_then(|old| old.details.as_ref()?.unit_code.clone());
                let details = Details {
                    unit_code,
                    dataset_id: old.unwrap_or(new).dataset_id().cloned(),
                    ..Details::default()
                };
                let kind = if stays_list { Kind::ListProperty } else { new.kind };
                Attribute {
                    details: details.boxed(),
                    ..Attribute::plain(name.clone(), kind, new.value.clone(), now)
                }
            }
        });
    }
    Ok(())
}
