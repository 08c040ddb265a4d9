//! Edges, kept as relationships.
//!
//! The edges of one label that have no attributes share one instance, whose `object` lists their
//! targets. An edge with attributes has an instance of its own, with those as sub-attributes.

use std::collections::{BTreeMap, HashMap, HashSet};

use uuid::Uuid;

use super::look_the_same;
use crate::json::Json;
use crate::{Attribute, Attributes, Details, Invalid, Iri, Kind, Timestamp, Twin, Value};

/// One target of a relationship.
#[derive(Debug, Clone)]
pub struct Edge<'a> {
    /// The name of the relationship.
    pub label: &'a Iri,
    /// The twin pointed to.
    pub target: Iri,
    /// The relationship's sub-attributes.
    pub attributes: &'a [Attribute],
}

/// How a request names an edge.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum EdgeKey {
    /// By [`Edge::id`].
    Id(Uuid),
    /// By its label and its target.
    Ends(Iri, Iri),
}

pub(super) type Targets = Vec<(Iri, Attributes)>;
type Ends = HashMap<Uuid, (Iri, Iri)>;

impl<'a> Edge<'a> {
    /// The edges among a twin's attributes, each pair of label and target once.
    pub fn all(attributes: &'a [Attribute]) -> impl Iterator<Item = Self> {
        let mut seen = HashSet::new();
        let edges = attributes.iter().flat_map(|link| {
            link.objects().into_iter().map(|target| Self {
                label: &link.name,
                target,
                attributes: link.sub_attributes(),
            })
        });
        edges.filter(move |edge| seen.insert((edge.label, edge.target.clone())))
    }

    /// An id that follows from the edge's two ends and its label.
    pub fn id(&self, source: &Iri) -> Uuid {
        Iri::uuid_of(&format!("{source} {} {}", self.label, self.target))
    }
}

impl EdgeKey {
    pub(super) fn ends(self, known: &Ends) -> Option<(Iri, Iri)> {
        match self {
            Self::Ends(label, target) => Some((label, target)),
            Self::Id(id) => known.get(&id).cloned(),
        }
    }
}

/// The twin's edges by id, if any of `keys` needs that.
pub(super) fn ends_by_id<'k>(twin: &Twin, keys: impl IntoIterator<Item = &'k EdgeKey>) -> Ends {
    if !keys.into_iter().any(|key| matches!(key, EdgeKey::Id(_))) {
        return Ends::new();
    }
    Edge::all(&twin.attributes).map(|edge| (edge.id(&twin.id), (edge.label.clone(), edge.target))).collect()
}

pub(super) fn by_label(
    edges: Vec<(EdgeKey, Attributes)>,
    twin: &Twin,
) -> Result<BTreeMap<Iri, Targets>, Invalid> {
    let known = ends_by_id(twin, edges.iter().map(|(key, _)| key));
    let (mut relations, mut seen) = (BTreeMap::<Iri, Targets>::new(), HashSet::new());
    for (key, attributes) in edges {
        let (label, target) = key
            .ends(&known)
            .ok_or_else(|| Invalid::new("the avatar has no edge with that _id").at("_outE"))?;
        if !seen.insert((label.clone(), target.clone())) {
            return Err(Invalid::new(format!("the edge {label} to {target} is given twice")).at("_outE"));
        }
        relations.entry(label).or_default().push((target, attributes));
    }
    Ok(relations)
}

/// Makes these the only edges with this label. One that looks as it did is not touched.
pub(super) fn relink(
    attributes: &mut Attributes,
    label: &Iri,
    mut targets: Targets,
    now: Timestamp,
) -> Result<(), Invalid> {
    let wanted: HashMap<_, _> = targets.iter().map(|(target, own)| (target, own)).collect();
    let is_as_wanted = |edge: &Edge<'_>| {
        // An edge shows only the properties among its attributes.
        let shown = || edge.attributes.iter().filter(|it| !it.kind.is_relationship());
        wanted.get(&edge.target).is_some_and(|own| {
            shown().count() == own.len() && shown().zip(own.iter()).all(|(old, new)| look_the_same(old, new))
        })
    };
    let (kept, gone): (Vec<_>, Vec<_>) =
        Edge::all(Attributes::named(attributes, label)).partition(is_as_wanted);
    let (kept, gone): (HashSet<_>, Vec<_>) =
        (kept.into_iter().map(|it| it.target).collect(), gone.into_iter().map(|it| it.target).collect());
    targets.retain(|(target, _)| !kept.contains(target));
    unlink(attributes, label, &gone, now)?;
    link(attributes, label, targets, now)
}

/// Adds edges, or adds attributes to those that exist.
pub(super) fn link(
    attributes: &mut Attributes,
    label: &Iri,
    targets: Targets,
    now: Timestamp,
) -> Result<(), Invalid> {
    let instances = Attributes::named(attributes, label).to_vec();
    if instances.iter().any(|old| !old.kind.is_relationship()) {
        return Err(Invalid::new("is a property of this avatar, so it cannot label an edge").at(label));
    }
    let mut homes = HashMap::new();
    for instance in &instances {
        let objects = instance.objects();
        homes.extend(objects.iter().map(|target| (target.clone(), (instance, objects.len() == 1))));
    }
    let (plain, described): (Targets, Targets) = targets.into_iter().partition(|(_, own)| own.is_empty());

    let leaving = described
        .iter()
        .map(|(target, _)| target)
        .filter(|target| matches!(homes.get(*target), Some((_, false))));
    unlink(attributes, label, &leaving.cloned().collect::<Vec<_>>(), now)?;
    for (target, mut own) in described {
        let mut instance = match homes.get(&target) {
            Some((home, true)) => (*home).clone(),
            home => {
                let dataset_id = attributes
                    .instance(label, None)
                    .map(|_| Iri::trusted(format!("urn:twinward:edge:{}", target.uuid())));
                let mut instance = pointing_to(blank(label, dataset_id, now), &[target], now)?;
                let inherited = home.map(|(home, _)| home.sub_attributes()).unwrap_or_default();
                instance.details.get_or_insert_default().attributes = inherited.iter().cloned().collect();
                instance
            }
        };
        own.retain(|new| !instance.sub_attributes().iter().any(|old| look_the_same(old, new)));
        own.stamp(now);
        own.into_iter()
            .for_each(|attribute| instance.details.get_or_insert_default().attributes.put(attribute));
        attributes.put(Attribute { modified_at: now, ..instance });
    }

    let added: Vec<_> =
        plain.into_iter().map(|(target, _)| target).filter(|target| !homes.contains_key(target)).collect();
    if !added.is_empty() {
        // An instance with attributes would lend them to the new edges.
        let is_taken = |id: &Option<Iri>| {
            attributes.instance(label, id.as_ref()).is_some_and(|old| !old.sub_attributes().is_empty())
        };
        let mut places = (0_u32..)
            .map(|number| (number > 0).then(|| Iri::trusted(format!("urn:twinward:edges:{number}"))));
        let dataset_id = places.find(|id| !is_taken(id)).flatten();
        let shared = attributes.instance(label, dataset_id.as_ref()).cloned();
        let all: Vec<_> = shared.iter().flat_map(Attribute::objects).chain(added).collect();
        attributes.put(pointing_to(shared.unwrap_or_else(|| blank(label, dataset_id, now)), &all, now)?);
    }
    Ok(())
}

pub(super) fn unlink(
    attributes: &mut Attributes,
    label: &Iri,
    targets: &[Iri],
    now: Timestamp,
) -> Result<(), Invalid> {
    if targets.is_empty() {
        return Ok(());
    }
    let targets: HashSet<_> = targets.iter().collect();
    for instance in Vec::from(Attributes::named(attributes, label)) {
        let before = instance.objects();
        let remaining: Vec<_> = before.iter().filter(|target| !targets.contains(target)).cloned().collect();
        match remaining.len() {
            same if same == before.len() => {}
            0 => _ = attributes.remove(label, instance.dataset_id()),
            _ => attributes.put(pointing_to(instance, &remaining, now)?),
        }
    }
    Ok(())
}

fn blank(label: &Iri, dataset_id: Option<Iri>, now: Timestamp) -> Attribute {
    let details = Details { dataset_id, ..Details::default() }.boxed();
    Attribute {
        details,
        ..Attribute::plain(label.clone(), Kind::Relationship, Value::Text(arcstr::ArcStr::new()), now)
    }
}

fn pointing_to(instance: Attribute, targets: &[Iri], now: Timestamp) -> Result<Attribute, Invalid> {
    let object = match targets {
        [only] if instance.kind == Kind::Relationship => Json::from(only.as_str()),
        many => many.iter().map(Iri::as_str).collect(),
    };
    Ok(Attribute { value: Value::pack(&object)?, modified_at: now, ..instance })
}
