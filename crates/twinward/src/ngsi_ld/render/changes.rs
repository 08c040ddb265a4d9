//! What a notification adds to an entity: deleted attributes, previous values and the time of deletion.

use std::borrow::Cow;

use serde_json::json;
use twinward_hub::News;
use twinward_model::json::Json;
use twinward_model::query::{Interest, Occasion};
use twinward_model::{Attribute, Attributes, DateTime, Difference, Entity, Kind, Timestamp};

use super::attribute::{Extras, Instance};
use super::{Renderer, Shown};

pub(in crate::ngsi_ld) struct Changes<'a> {
    news: &'a News,
    /// The old state of each instance that the change replaced or deleted.
    previous: Attributes,
    tombstones: Attributes,
    shows_previous: bool,
}

impl<'a> Changes<'a> {
    pub(in crate::ngsi_ld) fn new(news: &'a News, interest: &Interest, shows_previous: bool) -> Self {
        let is_watched =
            |old: &Attribute| interest.watched.is_empty() || interest.watched.contains(&old.name);
        let is_asked_for = |old| {
            shows_previous || interest.occasions.contains(&Occasion::AttributeDeleted) && is_watched(old)
        };
        let twin = news.twin.attributes();
        let before = news.before.as_ref().map(Entity::attributes).unwrap_or_default();
        let differences = if news.is_deleted {
            Difference::between(&twin, &[])
        } else {
            Difference::between(&before, &twin)
        };
        let previous = differences.iter().filter_map(|difference| match *difference {
            Difference::Updated(old, _) | Difference::Deleted(old) => Some(old.clone()),
            Difference::Created(_) => None,
        });
        let tombstones = differences.iter().filter_map(|difference| match *difference {
            Difference::Deleted(old) if is_asked_for(old) => {
                Some(Attribute { created_at: old.created_at, ..old.tombstone(old.modified_at) })
            }
            _ => None,
        });
        Self { news, previous: previous.collect(), tombstones: tombstones.collect(), shows_previous }
    }

    pub(super) fn deleted_at(&self) -> Option<Timestamp> {
        self.news.is_deleted.then_some(self.news.at)
    }

    pub(super) fn attributes(&self) -> Cow<'_, [Attribute]> {
        match self.news.twin.attributes() {
            _ if self.news.is_deleted => Cow::Borrowed(&self.tombstones),
            present if self.tombstones.is_empty() => present,
            present => {
                present.iter().chain(&*self.tombstones).cloned().collect::<Attributes>().into_iter().collect()
            }
        }
    }

    pub(super) fn extras(&self, owner: &Shown<'_>, attribute: &Attribute) -> Extras {
        let (name, dataset) = (&attribute.name, attribute.dataset_id());
        let previous = self.previous.instance(name, dataset).filter(|_| self.shows_previous);
        let previous = previous
            .map(|old| Instance::new(owner, old, Extras::new()).shown())
            .map(|(kind, content)| (previous_member(kind), content));
        let is_deleted =
            owner.renderer.shape.system_times && self.tombstones.instance(name, dataset).is_some();
        previous
            .into_iter()
            .chain(is_deleted.then(|| ("deletedAt", json!(DateTime::from(self.news.at)))))
            .collect()
    }
}

impl<'a> Renderer<'a> {
    pub(in crate::ngsi_ld) fn show_changed(
        &'a self,
        changes: Changes<'a>,
        body_context: Option<&'a Json>,
    ) -> Shown<'a> {
        let shown = self.show(changes.news.twin.clone(), body_context);
        Shown { changes: Some(changes), ..shown }
    }
}

fn previous_member(kind: Kind) -> &'static str {
    match kind {
        Kind::Property | Kind::GeoProperty => "previousValue",
        Kind::Relationship => "previousObject",
        Kind::LanguageProperty => "previousLanguageMap",
        Kind::VocabProperty => "previousVocab",
        Kind::JsonProperty => "previousJson",
        Kind::ListProperty => "previousValueList",
        Kind::ListRelationship => "previousObjectList",
    }
}
