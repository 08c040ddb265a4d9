//! A view as an avatar in JSON.

use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::json;
use twinward_hub::Reader;
use twinward_model::graph::{self, Edge};
use twinward_model::json::Json;
use twinward_model::{Attribute, Domain, Entity, Header, Iri, Kind, TwinRef};
use twinward_policy::View;

use super::names::key;

pub(super) struct Avatar<'a> {
    pub(super) view: &'a View,
    pub(super) reader: &'a Reader,
}

/// The instances of each property, but for the labels, which have a field of their own.
pub(super) fn properties(attributes: &[Attribute]) -> impl Iterator<Item = (&Iri, Vec<&Attribute>)> {
    attributes.chunk_by(|first, second| first.name == second.name).filter_map(|instances| {
        let properties: Vec<_> = instances
            .iter()
            .filter(|it| !it.kind.is_relationship() && it.name.as_str() != graph::LABELS)
            .collect();
        Some((&properties.first()?.name, properties))
    })
}

/// As much of the header as the caller may see.
pub(super) fn header(reader: &Reader, view: &View) -> Header {
    reader.header(&TwinRef::Uuid(view.uuid())).map_or_else(|_| view.public_header(), |(_, header)| header)
}

pub(super) fn classes(view: &View) -> Vec<&Iri> {
    view.types().iter().filter(|class| class.as_str() != graph::UNCLASSIFIED).collect()
}

/// A property as NGSI-LD's key-value form has it.
pub(super) fn value(instances: &[&Attribute]) -> Json {
    let content = |instance: &Attribute| match instance.kind {
        Kind::LanguageProperty | Kind::VocabProperty | Kind::JsonProperty => {
            json!({instance.kind.member(): instance.value.unpack()})
        }
        _ => instance.value.unpack(),
    };
    match instances {
        [only] => content(only),
        many => {
            json!({"dataset": many.iter().map(|it| (it.dataset_id().map_or("@none", Iri::as_str), content(it))).collect::<Json>()})
        }
    }
}

fn edge(source: &Iri, edge: &Edge<'_>) -> Json {
    let fields = [
        ("_id", json!(edge.id(source))),
        ("_label", json!(key(edge.label))),
        ("_targetIRI", json!(edge.target)),
        ("_targetUUID", json!(edge.target.uuid())),
    ];
    let own = properties(edge.attributes).map(|(name, instances)| (key(name), value(&instances)));
    fields.into_iter().map(|(field, value)| (field.to_owned(), value)).chain(own).collect()
}

impl Serialize for Avatar<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { view, reader } = self;
        let header = header(reader, view);
        let attributes = view.attributes();
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("_iri", view.id())?;
        map.serialize_entry("_uuid", &view.uuid())?;
        map.serialize_entry("_domain", &Domain::of(view.id()))?;
        map.serialize_entry("_classes", &classes(view))?;
        map.serialize_entry("_labels", &graph::labels(&attributes))?;
        map.serialize_entry("_owner", &header.owner)?;
        map.serialize_entry("_visibility", &header.visibility())?;
        header.acl.iter().try_for_each(|acl| map.serialize_entry("_acl", acl))?;
        header.group.iter().try_for_each(|group| map.serialize_entry("_group", group))?;
        if !header.guests.is_empty() {
            map.serialize_entry("_guestTenants", &Vec::from_iter(header.guests.tenants()))?;
            map.serialize_entry("_guestUsers", &Vec::from_iter(header.guests.users()))?;
        }
        map.serialize_entry("_creationDate", &view.created_at().milliseconds())?;
        map.serialize_entry("_last_updated", &view.modified_at().milliseconds())?;
        for (name, instances) in properties(&attributes) {
            map.serialize_entry(&key(name), &value(&instances))?;
        }
        map.serialize_entry(
            "_outE",
            &Edge::all(&attributes).map(|it| edge(view.id(), &it)).collect::<Vec<_>>(),
        )?;
        map.end()
    }
}
