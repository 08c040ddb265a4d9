//! Writes views as NGSI-LD, straight into the answer's bytes.

mod attribute;
mod changes;
mod feature;
mod history;
mod page;

use std::borrow::Cow;
use std::cell::Cell;
use std::collections::HashSet;

pub(super) use changes::Changes;
pub(super) use feature::{Feature, FeatureCollection};
pub(super) use history::{Past, TemporalForm};
pub(super) use page::write_page;
use serde::ser::{Serialize, SerializeMap, Serializer};
use twinward_hub::Reader;
use twinward_model::context::Context;
use twinward_model::json::Json;
use twinward_model::query::{Field, Projection};
use twinward_model::{Attribute, DateTime, Entity, Iri, Timestamp};
use twinward_policy::View;

use super::shape::{Join, Shape};
use crate::http::Problem;

/// Relationships that one answer may follow.
const LINKS: usize = 100_000;

/// What stays the same throughout one answer.
pub(super) struct Renderer<'a> {
    shape: &'a Shape,
    context: &'a Context,
    reader: &'a Reader,
    links_followed: Cell<usize>,
}

/// An entity, ready to be serialized.
pub(super) struct Shown<'a> {
    renderer: &'a Renderer<'a>,
    view: View,
    projection: &'a Projection,
    /// The entity that this one is joined into, if any.
    parent: Option<&'a Shown<'a>>,
    body_context: Option<&'a Json>,
    /// In a notification: what has just happened to it.
    changes: Option<Changes<'a>>,
}

impl<'a> Renderer<'a> {
    pub(super) fn new(shape: &'a Shape, context: &'a Context, reader: &'a Reader) -> Self {
        Self { shape, context, reader, links_followed: Cell::new(0) }
    }

    pub(super) fn show(&'a self, view: View, body_context: Option<&'a Json>) -> Shown<'a> {
        Shown {
            renderer: self,
            view,
            projection: &self.shape.projection,
            parent: None,
            body_context,
            changes: None,
        }
    }

    /// The entities, followed by those that a flat join adds, each once.
    pub(super) fn show_all(
        &'a self,
        views: Vec<View>,
        body_context: Option<&'a Json>,
    ) -> Result<Vec<Shown<'a>>, Problem> {
        self.with_flat_join(views.into_iter().map(|view| self.show(view, body_context)).collect())
    }

    pub(super) fn with_flat_join(&'a self, mut shown: Vec<Shown<'a>>) -> Result<Vec<Shown<'a>>, Problem> {
        let Join::Flat(levels) = self.shape.join else { return Ok(shown) };
        let mut seen: HashSet<_> = shown.iter().map(|entity| entity.view.id().clone()).collect();
        let mut level_start = 0;
        for _ in 0..levels {
            let mut level = Vec::new();
            for entity in shown.iter().skip(level_start) {
                for link in entity.attributes().iter() {
                    for id in link.objects().into_iter().filter(|id| seen.insert(id.clone())) {
                        let projection = entity.projection.linked(&link.name);
                        let target = self.follow(&id).map_err(Problem::too_many_results)?;
                        level.extend(
                            target.map(|view| Shown { projection, ..self.show(view, entity.body_context) }),
                        );
                    }
                }
            }
            level_start = shown.len();
            shown.append(&mut level);
        }
        Ok(shown)
    }

    fn follow(&self, id: &Iri) -> Result<Option<View>, String> {
        if self.links_followed.replace(self.links_followed.get() + 1) >= LINKS {
            return Err(format!(
                "the join follows more than {LINKS} relationships; lower joinLevel or limit"
            ));
        }
        Ok(self.reader.linked(id).filter(|_| !self.shape.not_joined.contains(id)))
    }

    fn names<'n>(&'n self, iris: &'n [Iri]) -> OneOrMany<Cow<'n, str>> {
        OneOrMany(iris.iter().map(|iri| self.context.compact(iri.as_str())).collect())
    }
}

impl Shown<'_> {
    /// Whether the projection leaves nothing of the entity.
    pub(super) fn is_empty(&self) -> bool {
        !self.has_members() && !self.has_attributes()
    }

    fn has_members(&self) -> bool {
        let has_scope = self.shows("scope") && !self.view.scopes().is_empty();
        self.shows("id") || self.shows("type") || has_scope || self.times().next().is_some()
    }

    pub(super) fn has_attributes(&self) -> bool {
        !self.attributes().is_empty()
    }

    fn shows(&self, member: &'static str) -> bool {
        self.projection.shows(&Field::Member(member))
    }

    fn is_in_datasets(&self, instance: &Attribute) -> bool {
        let datasets = &self.renderer.shape.datasets;
        datasets.is_empty() || datasets.iter().any(|id| id.as_ref() == instance.dataset_id())
    }

    fn attributes(&self) -> Cow<'_, [Attribute]> {
        let is_shown = |it: &Attribute| self.projection.shows_attribute(&it.name) && self.is_in_datasets(it);
        match self.changes.as_ref().map_or_else(|| self.view.attributes(), Changes::attributes) {
            all if all.iter().all(is_shown) => all,
            all => all.iter().filter(|it| is_shown(it)).cloned().collect(),
        }
    }

    fn times(&self) -> impl Iterator<Item = (&'static str, DateTime)> {
        let system = self.renderer.system_times(|| (self.view.created_at(), self.view.modified_at()));
        let deletion = self
            .changes
            .as_ref()
            .map_or(self.view.deleted_at().filter(|_| self.renderer.shape.system_times), Changes::deleted_at);
        system
            .chain(self.view.expires_at().map(|time| ("expiresAt", time)))
            .filter(|(name, _)| self.shows(name))
            .chain(deletion.map(|time| ("deletedAt", time.into())))
    }

    /// Everything but the id, which GeoJSON puts elsewhere.
    fn write_properties<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error> {
        self.write_members(map)?;
        let extras = |attribute: &Attribute| {
            self.changes.as_ref().map(|changes| changes.extras(self, attribute)).unwrap_or_default()
        };
        attribute::write_all(self, &self.attributes(), &extras, map)
    }

    /// The same, but for the attributes.
    fn write_members<M: SerializeMap>(&self, map: &mut M) -> Result<(), M::Error> {
        if self.shows("type") {
            map.serialize_entry("type", &self.renderer.names(self.view.types()))?;
        }
        if self.shows("scope") && !self.view.scopes().is_empty() {
            map.serialize_entry("scope", &OneOrMany(self.view.scopes().iter().collect()))?;
        }
        self.times().try_for_each(|(name, time)| map.serialize_entry(name, &time))
    }
}

impl Renderer<'_> {
    /// `times` is called only if they are wanted: under a mask, finding them takes a pass over the twin.
    fn system_times(
        &self,
        times: impl FnOnce() -> (Timestamp, Timestamp),
    ) -> std::vec::IntoIter<(&'static str, DateTime)> {
        let name = |(created, modified): (Timestamp, Timestamp)| {
            vec![("createdAt", created.into()), ("modifiedAt", modified.into())]
        };
        self.shape.system_times.then(times).map(name).unwrap_or_default().into_iter()
    }
}

impl Serialize for Shown<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        if self.shows("id") {
            map.serialize_entry("id", self.view.id())?;
        }
        self.write_properties(&mut map)?;
        self.body_context.iter().try_for_each(|context| map.serialize_entry("@context", context))?;
        map.end()
    }
}

/// JSON-LD writes a single item without its array.
struct OneOrMany<T>(Vec<T>);

impl<T: Serialize> Serialize for OneOrMany<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0.as_slice() {
            [only] => only.serialize(serializer),
            many => many.serialize(serializer),
        }
    }
}
