//! From an avatar in JSON to the write that it asks for.

use serde_json::json;
use twinward_hub::{Existing, HeaderChange, Reader, TwinWrite};
use twinward_model::context::Context;
use twinward_model::graph::{self, EdgeKey, Node, Removal};
use twinward_model::json::{self, Json, Object};
use twinward_model::{Attributes, Edit, Invalid, Iri, TwinRef, input};

use super::names::IOT;
use crate::management::read_header_field;

/// Fields that the server sets. Clients send them back with what they have read.
const SERVER_FIELDS: [&str; 7] =
    ["_tenant", "_domain", "_owner", "_creationDate", "_last_updated", "_static", "_source"];

/// What a request does with the avatar in its body.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verb {
    Create,
    Set,
    Unset,
    Replace,
}

/// An avatar, sorted into its parts.
#[derive(Default)]
struct Parts {
    names: Vec<TwinRef>,
    header: HeaderChange,
    classes: Option<Vec<Iri>>,
    labels: Vec<String>,
    properties: Object,
    edges: Vec<(EdgeKey, Object)>,
}

/// The write, and the twin that it is about: the one in the path, if there is one, or else in the body.
pub(super) fn write(
    verb: Verb,
    in_path: Option<TwinRef>,
    avatar: Json,
    reader: &Reader,
) -> Result<(TwinRef, TwinWrite), Invalid> {
    let mut parts = Parts::of(in_path, avatar)?;
    let by_id = parts.names.iter().find(|name| matches!(name, TwinRef::Id(_)));
    let name = by_id.or(parts.names.first()).cloned().ok_or_else(|| Invalid::new("is missing").at("_iri"))?;
    if parts.names.iter().any(|other| other.uuid() != name.uuid()) {
        return Err(Invalid::new("names another avatar than the path or _uuid does").at("_iri"));
    }

    let header = std::mem::take(&mut parts.header);
    let has_data = parts.classes.is_some()
        || !parts.labels.is_empty()
        || !parts.properties.is_empty()
        || !parts.edges.is_empty();
    let write = match (verb, &name) {
        (Verb::Create, TwinRef::Id(id)) => {
            TwinWrite::Create(id.clone(), parts.node(reader)?.into_body(id)?, Existing::Refuse)
        }
        (Verb::Create, TwinRef::Uuid(_)) => return Err(Invalid::new("is missing").at("_iri")),
        // The header is outside the mask, so this works even for an owner who has locked themselves out.
        (Verb::Set, _) if !has_data && header != HeaderChange::default() => {
            return Ok((name.clone(), TwinWrite::Header(name, header)));
        }
        (Verb::Set, _) => TwinWrite::Edit(name.clone(), Edit::SetNode(parts.node(reader)?)),
        (Verb::Replace, _) => TwinWrite::Edit(name.clone(), Edit::ReplaceNode(parts.node(reader)?)),
        (Verb::Unset, _) if header != HeaderChange::default() => {
            return Err(Invalid::new("_visibility, _acl, _group and the guest lists can only be set"));
        }
        (Verb::Unset, _) => TwinWrite::Edit(name.clone(), Edit::UnsetNode(parts.removal()?)),
    };
    Ok((name, TwinWrite::WithHeader(Box::new(write), header)))
}

/// What to set on many avatars, or with `is_removal` unset.
pub(super) fn shared_edit(avatar: Json, is_removal: bool, reader: &Reader) -> Result<Edit, Invalid> {
    let parts = Parts::of(None, avatar)?;
    if !parts.names.is_empty() || parts.header != HeaderChange::default() {
        return Err(Invalid::new("may hold only attributes, edges, classes and labels"));
    }
    if is_removal { parts.removal().map(Edit::UnsetNode) } else { parts.node(reader).map(Edit::SetNode) }
}

impl Parts {
    fn of(name: Option<TwinRef>, avatar: Json) -> Result<Self, Invalid> {
        let Json::Object(avatar) = avatar else { return Err(json::expected("an avatar", &avatar)) };
        let mut parts = Self { names: Vec::from_iter(name), ..Self::default() };
        for (key, value) in avatar {
            parts.add(&key, value).map_err(|fault| fault.at(&key))?;
        }
        Ok(parts)
    }

    fn add(&mut self, key: &str, value: Json) -> Result<(), Invalid> {
        let texts = || json::one_or_many(&value).iter().map(json::text);
        match key.strip_prefix(IOT).map_or(key, |own| if own == "visibility" { "_visibility" } else { key }) {
            "_iri" => self.names.push(TwinRef::Id(Iri::parse(json::text(&value)?)?)),
            "_uuid" => self.names.push(TwinRef::parse(json::text(&value)?)?),
            "_classes" => {
                let mut classes =
                    texts().map(|name| Context::core().expand(name?)).collect::<Result<Vec<_>, _>>()?;
                let mut seen = std::collections::HashSet::new();
                classes.retain(|class| seen.insert(class.clone()));
                self.classes = Some(classes);
            }
            "_labels" | "_label" | graph::LABELS => {
                self.labels = texts().map(|label| label.map(str::to_owned)).collect::<Result<_, _>>()?
            }
            "_outE" => {
                let edges = json::one_or_many(&value).iter().enumerate();
                self.edges = edges
                    .map(|(position, it)| edge(it).map_err(|fault| fault.at_item(position)))
                    .collect::<Result<_, _>>()?;
            }
            field if SERVER_FIELDS.contains(&field) => {}
            field => match field.strip_prefix('_') {
                Some(name) if read_header_field(&mut self.header, name, &value)? => {}
                Some(_) => return Err(Invalid::new("is not a field of an avatar")),
                None => _ = self.properties.insert(key.to_owned(), value),
            },
        }
        Ok(())
    }

    fn node(self, reader: &Reader) -> Result<Node, Invalid> {
        reader.check_labels(&self.labels).map_err(|fault| fault.at("_labels"))?;
        let edges = self
            .edges
            .into_iter()
            .map(|(key, own)| Ok((key, properties(own).map_err(|fault| fault.at("_outE"))?)));
        Ok(Node {
            classes: self.classes,
            labels: self.labels,
            properties: properties(self.properties)?,
            edges: edges.collect::<Result<_, Invalid>>()?,
        })
    }

    /// The values only say which keys to remove.
    fn removal(self) -> Result<Removal, Invalid> {
        Ok(Removal {
            classes: self.classes.unwrap_or_default(),
            labels: self.labels,
            properties: self
                .properties
                .keys()
                .map(|key| Context::core().attribute_name(key))
                .collect::<Result<_, _>>()?,
            edges: self.edges.into_iter().map(|(key, _)| key).collect(),
        })
    }
}

/// An avatar's properties are NGSI-LD's key-value pairs.
fn properties(object: Object) -> Result<Attributes, Invalid> {
    let core = Context::core();
    object.keys().try_for_each(|key| core.attribute_name(key).map(drop))?;
    Ok(input::Reader { key_values: true, ..input::Reader::new(&core) }.entity(object)?.complete()?.attributes)
}

fn edge(json: &Json) -> Result<(EdgeKey, Object), Invalid> {
    let members = json.as_object().ok_or_else(|| json::expected("an edge", json))?;
    // The second spelling of each is that of Thing'in before version 2.4.
    let field = |names: [&str; 2]| {
        names
            .iter()
            .find_map(|name| members.get(*name))
            .map(json::text)
            .transpose()
            .map_err(|it| it.at(names[0]))
    };
    let key = match (field(["_label", "_property"])?, field(["_targetIRI", "_iri"])?, members.get("_id")) {
        (Some(label), Some(target), _) => {
            let label = Context::core().attribute_name(label).map_err(|fault| fault.at("_label"))?;
            EdgeKey::Ends(label, Iri::parse(target).map_err(|fault| fault.at("_targetIRI"))?)
        }
        (_, None, Some(id)) => EdgeKey::Id(
            serde_json::from_value(json!(id)).map_err(|_| Invalid::new("is not a UUID").at("_id"))?,
        ),
        _ => return Err(Invalid::new("an edge needs _label and _targetIRI, or its _id")),
    };
    let fields = ["_label", "_property", "_targetIRI", "_iri", "_id", "_targetUUID", "_uuid"];
    let own: Object = members
        .iter()
        .filter(|(key, _)| !fields.contains(&key.as_str()))
        .map(|(key, value)| (key.clone(), value.clone()))
        .collect();
    match own.keys().find(|key| key.starts_with('_') || !input::can_name_sub_attribute(key, &Context::core()))
    {
        Some(key) => Err(Invalid::new("cannot name an attribute of an edge").at(key)),
        None => Ok((key, own)),
    }
}
