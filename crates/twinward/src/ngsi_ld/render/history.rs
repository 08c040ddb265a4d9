//! The history of an entity in the three temporal forms.

use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::json;
use twinward_hub::{History, Recall, Track};
use twinward_model::json::Json;
use twinward_model::{DateTime, Entity, Kind};
use twinward_policy::Moment;

use super::attribute::{Extras, Instance};
use super::{OneOrMany, Shown};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::ngsi_ld) enum TemporalForm {
    Instances,
    Values,
    Aggregates,
}

/// A history, ready to be serialized.
pub(in crate::ngsi_ld) struct Past<'a> {
    pub(in crate::ngsi_ld) entity: Shown<'a>,
    pub(in crate::ngsi_ld) history: &'a History,
    pub(in crate::ngsi_ld) recall: &'a Recall,
    pub(in crate::ngsi_ld) form: TemporalForm,
}

impl Past<'_> {
    /// Whether the projection leaves nothing.
    pub(in crate::ngsi_ld) fn is_empty(&self) -> bool {
        self.history.tracks.is_empty() && !self.entity.has_members()
    }

    fn instance<'m>(&'m self, moment: &'m Moment) -> Instance<'m> {
        let deletion =
            moment.is_deletion.then(|| ("deletedAt", json!(DateTime::from(moment.attribute.created_at))));
        let extras = moment.instance_id().map(|id| ("instanceId", json!(id))).into_iter().chain(deletion);
        Instance::new(&self.entity, &moment.attribute, extras.collect())
    }

    /// One series as one object, in either of the short forms.
    fn digest(&self, track: &Track) -> Json {
        let shown = |moment: &Moment| Instance::new(&self.entity, &moment.attribute, Extras::new()).shown();
        let kind = track.moments.first().map_or(track.kind, |first| shown(first).0);
        let mut members = vec![("type", json!(kind.name()))];
        members.extend(track.series.dataset_id.as_ref().map(|id| ("datasetId", json!(id))));
        let pair = |moment: &Moment| {
            let content = match shown(moment) {
                (kind @ (Kind::LanguageProperty | Kind::VocabProperty | Kind::JsonProperty), content) => {
                    json!({kind.member(): content})
                }
                (_, content) => content,
            };
            json!([content, self.recall.window.clock.read(&moment.attribute)])
        };
        match &self.recall.aggregation {
            None => members.push((plural_member(kind), track.moments.iter().map(pair).collect())),
            Some(aggregation) => {
                members.extend(aggregation.methods.iter().enumerate().map(|(position, method)| {
                    let triples = track.summaries.iter().map(|it| {
                        json!([
                            it.results.get(position),
                            DateTime::shortest(it.start),
                            DateTime::shortest(it.end)
                        ])
                    });
                    (method.name(), triples.collect())
                }))
            }
        }
        members.into_iter().collect()
    }
}

impl Serialize for Past<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (entity, mut map) = (&self.entity, serializer.serialize_map(None)?);
        if entity.shows("id") {
            map.serialize_entry("id", entity.view.id())?;
        }
        entity.write_members(&mut map)?;
        for tracks in self.history.tracks.chunk_by(|first, second| first.series.name == second.series.name) {
            let Some(name) =
                tracks.first().map(|it| entity.renderer.context.compact(it.series.name.as_str()))
            else {
                continue;
            };
            if self.form == TemporalForm::Instances {
                let instances =
                    tracks.iter().flat_map(|track| &track.moments).map(|moment| self.instance(moment));
                map.serialize_entry(&name, &instances.collect::<Vec<_>>())?;
            } else {
                map.serialize_entry(
                    &name,
                    &OneOrMany(tracks.iter().map(|track| self.digest(track)).collect()),
                )?;
            }
        }
        entity.body_context.iter().try_for_each(|context| map.serialize_entry("@context", context))?;
        map.end()
    }
}

fn plural_member(kind: Kind) -> &'static str {
    match kind {
        Kind::Property | Kind::GeoProperty => "values",
        Kind::Relationship => "objects",
        Kind::LanguageProperty => "languageMaps",
        Kind::VocabProperty => "vocabs",
        Kind::JsonProperty => "jsons",
        Kind::ListProperty => "valueLists",
        Kind::ListRelationship => "objectLists",
    }
}
