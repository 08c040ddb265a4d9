//! One attribute in the normalized, concise and key-value forms.

use std::collections::BTreeMap;

use serde::ser::{Error, Serialize, SerializeMap, Serializer};
use serde_json::json;
use twinward_model::input::reads_as_plain_value;
use twinward_model::json::{self, Json};
use twinward_model::{Attribute, Entity, Iri, Kind, Value};

use super::Shown;
use crate::ngsi_ld::shape::{Form, Join};

/// Members of an instance that are not part of the attribute, such as `instanceId` or `previousValue`.
pub(super) type Extras = Vec<(&'static str, Json)>;

/// Writes sorted instances as members of an object, one member for each name.
pub(super) fn write_all<M: SerializeMap>(
    owner: &Shown<'_>,
    attributes: &[Attribute],
    extras: &dyn Fn(&Attribute) -> Extras,
    map: &mut M,
) -> Result<(), M::Error> {
    for instances in attributes.chunk_by(|first, second| first.name == second.name) {
        let Some(first) = instances.first() else { continue };
        let name = owner.renderer.context.compact(first.name.as_str());
        let instance = |attribute| Instance {
            owner,
            attribute,
            is_alone: instances.len() == 1,
            extras: extras(attribute),
        };
        if instances.len() == 1 {
            map.serialize_entry(&name, &instance(first))?;
        } else if owner.renderer.shape.form == Form::KeyValues {
            let datasets =
                instances.iter().map(|it| (it.dataset_id().map_or("@none", Iri::as_str), instance(it)));
            map.serialize_entry(&name, &BTreeMap::from([("dataset", datasets.collect::<BTreeMap<_, _>>())]))?;
        } else {
            map.serialize_entry(&name, &instances.iter().map(instance).collect::<Vec<_>>())?;
        }
    }
    Ok(())
}

pub(super) struct Instance<'a> {
    owner: &'a Shown<'a>,
    attribute: &'a Attribute,
    is_alone: bool,
    extras: Extras,
}

/// An instance's content after the request's language and context have been applied.
struct Content<'a> {
    kind: Kind,
    value: Written<'a>,
    language: Option<String>,
}

#[derive(serde::Serialize)]
#[serde(untagged)]
enum Written<'a> {
    Stored(&'a Value),
    Derived(Json),
}

#[derive(serde::Serialize)]
#[serde(untagged)]
enum Target<'a> {
    Joined(Shown<'a>),
    Id(Iri),
}

impl<'a> Instance<'a> {
    /// An instance that is written as an object even in the concise form.
    pub(super) fn new(owner: &'a Shown<'a>, attribute: &'a Attribute, extras: Extras) -> Self {
        Self { owner, attribute, is_alone: false, extras }
    }

    /// The kind and the content as they are shown.
    pub(super) fn shown(&self) -> (Kind, Json) {
        let Content { kind, value, .. } = self.content();
        (kind, json!(value))
    }

    fn content(&self) -> Content<'a> {
        let (renderer, Attribute { kind, value, .. }) = (self.owner.renderer, self.attribute);
        let derived = |json| Content { kind: *kind, value: Written::Derived(json), language: None };
        match (kind, &renderer.shape.languages) {
            (Kind::LanguageProperty, Some(wanted)) => {
                let (tag, text) = choose_language(value.unpack(), wanted).unzip();
                Content { kind: Kind::Property, language: tag, ..derived(text.unwrap_or_default()) }
            }
            (Kind::VocabProperty, _) => {
                let compact =
                    |iri: &Json| Json::from(renderer.context.compact(iri.as_str().unwrap_or_default()));
                derived(match value.unpack() {
                    Json::Array(iris) => iris.iter().map(compact).collect(),
                    iri => compact(&iri),
                })
            }
            (Kind::ListRelationship, _) if renderer.shape.form == Form::Normalized => {
                derived(json::one_or_many(&value.unpack()).iter().map(|id| json!({"object": id})).collect())
            }
            _ => Content { kind: *kind, value: Written::Stored(value), language: None },
        }
    }

    /// The targets of a relationship under an inline join; otherwise none.
    fn targets(&self) -> Result<Vec<Target<'a>>, String> {
        let renderer = self.owner.renderer;
        let lineage = || std::iter::successors(Some(self.owner), |entity| entity.parent);
        if !matches!(renderer.shape.join, Join::Inline(levels) if lineage().count() <= levels) {
            return Ok(Vec::new());
        }
        let projection = self.owner.projection.linked(&self.attribute.name);
        let target = |id: Iri| {
            let is_cycle = lineage().any(|entity| *entity.view.id() == id);
            let joined = |view| {
                Target::Joined(Shown {
                    renderer,
                    view,
                    projection,
                    parent: Some(self.owner),
                    body_context: None,
                    changes: None,
                })
            };
            Ok(renderer.follow(&id)?.filter(|_| !is_cycle).map_or(Target::Id(id), joined))
        };
        self.attribute.objects().into_iter().map(target).collect()
    }

    fn has_one_target(&self) -> bool {
        self.attribute.value.as_text().is_some()
    }

    fn write_key_value<S: Serializer>(
        &self,
        content: &Content<'_>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        match (content.kind, self.targets().map_err(S::Error::custom)?.as_slice()) {
            (Kind::LanguageProperty | Kind::VocabProperty | Kind::JsonProperty, _) => {
                serializer.collect_map([(content.kind.member(), &content.value)])
            }
            (_, []) => content.value.serialize(serializer),
            (_, [target]) if self.has_one_target() => target.serialize(serializer),
            (_, targets) => targets.serialize(serializer),
        }
    }

    fn write_members<M: SerializeMap>(&self, content: &Content<'_>, map: &mut M) -> Result<(), M::Error> {
        let (renderer, attribute) = (self.owner.renderer, self.attribute);
        map.serialize_entry(content.kind.member(), &content.value)?;
        self.extras.iter().try_for_each(|(name, value)| map.serialize_entry(name, value))?;
        content.language.iter().try_for_each(|tag| map.serialize_entry("lang", tag))?;
        let mut joined = self.targets().map_err(M::Error::custom)?;
        joined.retain(|target| matches!(target, Target::Joined(_)));
        match joined.as_slice() {
            [] => {}
            [target] if self.has_one_target() => map.serialize_entry("entity", target)?,
            targets if content.kind == Kind::ListRelationship => {
                map.serialize_entry("entityList", targets)?
            }
            targets => map.serialize_entry("entity", targets)?,
        }
        let mut times = renderer.system_times(|| (attribute.created_at, attribute.modified_at));
        times.try_for_each(|(name, time)| map.serialize_entry(name, &time))?;

        let Some(details) = attribute.details.as_deref() else { return Ok(()) };
        details.dataset_id.iter().try_for_each(|id| map.serialize_entry("datasetId", id))?;
        details.observed_at.iter().try_for_each(|time| map.serialize_entry("observedAt", time))?;
        details.expires_at.iter().try_for_each(|time| map.serialize_entry("expiresAt", time))?;
        details.unit_code.iter().try_for_each(|unit| map.serialize_entry("unitCode", unit))?;
        for (member, types) in
            [("valueType", details.value_type.as_slice()), ("objectType", &details.object_types)]
        {
            if !types.is_empty() {
                map.serialize_entry(member, &renderer.names(types))?;
            }
        }
        write_all(self.owner, &details.attributes, &|_| Extras::new(), map)
    }
}

impl Serialize for Instance<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (shape, content) = (self.owner.renderer.shape, self.content());
        if shape.form == Form::KeyValues {
            return self.write_key_value(&content, serializer);
        }
        // The concise form is lossless, so it keeps the type of a value that would read as something else.
        let is_ambiguous = || matches!(&self.attribute.value, value @ Value::Composite(_) if !reads_as_plain_value(&value.unpack()));
        let needs_type =
            shape.form == Form::Normalized || self.attribute.kind == Kind::Property && is_ambiguous();
        let is_value_alone = self.is_alone
            && matches!(self.attribute.kind, Kind::Property | Kind::GeoProperty)
            && self.attribute.details.is_none()
            && self.extras.is_empty()
            && !shape.system_times;
        if is_value_alone && !needs_type {
            return content.value.serialize(serializer);
        }
        let mut map = serializer.serialize_map(None)?;
        if needs_type {
            map.serialize_entry("type", content.kind.name())?;
        }
        self.write_members(&content, &mut map)?;
        map.end()
    }
}

/// The best of a language map: an exact tag, then one of the same language, then the default, then any.
fn choose_language(map: Json, wanted: &[String]) -> Option<(String, Json)> {
    let Json::Object(map) = map else { return None };
    let language = |tag: &str| tag.split('-').next().unwrap_or_default().to_ascii_lowercase();
    let rank = |tag: &str| {
        let position = wanted.iter().position(|it| language(it) == language(tag)).unwrap_or(usize::MAX);
        let exact = wanted.iter().position(|it| it.eq_ignore_ascii_case(tag)).unwrap_or(usize::MAX);
        (position, exact, tag != "@none")
    };
    map.into_iter().min_by_key(|(tag, _)| rank(tag))
}
