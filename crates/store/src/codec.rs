//! The stored form of a twin, described in `docs/storage.md`.
//!
//! These types are the format. They are apart from the model's so that those can change freely, and so
//! that a [`Twin`] need not be serializable.

use std::sync::Arc;

use arcstr::ArcStr;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use twinward_model::{
    AclId, Attribute, Attributes, DateTime, Details, Geometry, GroupId, Guest, Header, Iri, Kind, Scope,
    TenantName, Timestamp, Twin, UserId, Value, json,
};

use crate::Error;

/// Stands for the default vocabulary, with which most names start. No IRI starts with it.
const DEFAULT_VOCABULARY: (&str, &str) = (":", "https://uri.etsi.org/ngsi-ld/default-context/");

pub(crate) type Fault = Box<dyn std::error::Error>;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct StoredTwin<V> {
    owner: UserId,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    visible: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    acl: Option<AclId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    group: Option<GroupId>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    guests: Vec<Guest>,
    types: Vec<Name>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    scopes: Vec<Scope>,
    created_at: Timestamp,
    modified_at: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at: Option<DateTime>,
    #[serde(skip_serializing_if = "Option::is_none")]
    deleted_at: Option<Timestamp>,
    attributes: Vec<StoredAttribute<V>>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct StoredAttribute<V> {
    name: Name,
    /// Absent for a Property.
    #[serde(skip_serializing_if = "Option::is_none")]
    kind: Option<ArcStr>,
    value: V,
    /// Absent when it is the twin's `createdAt`, as is the next.
    #[serde(skip_serializing_if = "Option::is_none")]
    created_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    modified_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    dataset_id: Option<Name>,
    #[serde(skip_serializing_if = "Option::is_none")]
    observed_at: Option<DateTime>,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at: Option<DateTime>,
    #[serde(skip_serializing_if = "Option::is_none")]
    unit_code: Option<ArcStr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value_type: Option<Name>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    object_types: Vec<Name>,
    #[serde(default = "Vec::new", skip_serializing_if = "Vec::is_empty")]
    attributes: Vec<StoredAttribute<V>>,
}

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Name(pub(crate) String);

impl From<&Iri> for Name {
    fn from(iri: &Iri) -> Self {
        let (short, long) = DEFAULT_VOCABULARY;
        Self(iri.as_str().strip_prefix(long).map_or_else(|| iri.to_string(), |name| [short, name].concat()))
    }
}

impl From<Name> for Iri {
    fn from(Name(name): Name) -> Self {
        let (short, long) = DEFAULT_VOCABULARY;
        Self::trusted(name.strip_prefix(short).map(|name| [long, name].concat()).unwrap_or(name))
    }
}

pub(crate) fn encode_twin(twin: &Twin) -> Result<String, Error> {
    encode(twin).map_err(|cause| Error::damaged(format!("twin {}", twin.id), cause))
}

pub(crate) fn decode_twin(id: &str, body: &str) -> Result<Twin, Error> {
    decode(id, body).map_err(|cause| Error::damaged(format!("twin {id}"), cause))
}

pub(crate) fn tenant_named(name: &str) -> Result<TenantName, Error> {
    TenantName::parse(name).map_err(|cause| Error::damaged("tenant name", cause))
}

fn encode(twin: &Twin) -> Result<String, serde_json::Error> {
    serde_json::to_string(&StoredTwin {
        owner: twin.header.owner,
        visible: twin.header.is_visible,
        acl: twin.header.acl,
        group: twin.header.group,
        guests: twin.header.guests.iter().cloned().collect(),
        types: twin.types.iter().map(Name::from).collect(),
        scopes: twin.scopes.to_vec(),
        created_at: twin.created_at,
        modified_at: twin.modified_at,
        expires_at: twin.expires_at,
        deleted_at: twin.deleted_at.map(DateTime::at),
        attributes: encode_attributes(&twin.attributes, twin.created_at),
    })
}

fn encode_attributes(attributes: &[Attribute], birth: Timestamp) -> Vec<StoredAttribute<&Value>> {
    let none = Details::default();
    let stored = attributes.iter().map(|attribute| {
        let details = attribute.details.as_deref().unwrap_or(&none);
        StoredAttribute {
            name: Name::from(&attribute.name),
            kind: (attribute.kind != Kind::Property).then(|| attribute.kind.name().into()),
            value: &attribute.value,
            created_at: Some(attribute.created_at).filter(|time| *time != birth),
            modified_at: Some(attribute.modified_at).filter(|time| *time != birth),
            dataset_id: details.dataset_id.as_ref().map(Name::from),
            observed_at: details.observed_at,
            expires_at: details.expires_at,
            unit_code: details.unit_code.clone(),
            value_type: details.value_type.as_ref().map(Name::from),
            object_types: details.object_types.iter().map(Name::from).collect(),
            attributes: encode_attributes(attribute.sub_attributes(), birth),
        }
    });
    stored.collect()
}

fn decode(id: &str, body: &str) -> Result<Twin, Fault> {
    let stored: StoredTwin<&RawValue> = parse(body)?;
    let id = Iri::trusted(id);
    Ok(Twin {
        uuid: id.uuid(),
        id,
        header: Header {
            owner: stored.owner,
            is_visible: stored.visible,
            acl: stored.acl,
            group: stored.group,
            guests: stored.guests.into_iter().collect(),
        },
        types: stored.types.into_iter().map(Iri::from).collect(),
        scopes: stored.scopes.into(),
        attributes: decode_attributes(stored.attributes, stored.created_at)?,
        created_at: stored.created_at,
        modified_at: stored.modified_at,
        expires_at: stored.expires_at,
        deleted_at: stored.deleted_at.map(DateTime::from),
    })
}

/// An instance of the past. Its times are those of its row.
pub(crate) fn encode_instance(instance: &Attribute) -> Result<String, serde_json::Error> {
    serde_json::to_string(&encode_attributes(std::slice::from_ref(instance), instance.created_at).first())
}

pub(crate) fn decode_instance(body: &str, recorded_at: Timestamp) -> Result<Attribute, Fault> {
    Ok(decode_attributes(vec![parse(body)?], recorded_at)?.into_iter().next().ok_or("it is empty")?)
}

fn parse<'a, T: Deserialize<'a>>(body: &'a str) -> Result<T, serde_json::Error> {
    // Each sub-attribute adds two levels here, so a twin that passed the input's limit can exceed serde's.
    let mut deserializer = serde_json::Deserializer::from_str(body);
    deserializer.disable_recursion_limit();
    T::deserialize(&mut deserializer)
}

fn decode_attributes(stored: Vec<StoredAttribute<&RawValue>>, birth: Timestamp) -> Result<Attributes, Fault> {
    let attributes = stored.into_iter().map(|stored| {
        let kind = stored
            .kind
            .map_or(Some(Kind::Property), |name| Kind::named(&name))
            .ok_or("unknown attribute kind")?;
        let details = Details {
            dataset_id: stored.dataset_id.map(Iri::from),
            observed_at: stored.observed_at,
            expires_at: stored.expires_at,
            unit_code: stored.unit_code,
            value_type: stored.value_type.map(Iri::from),
            object_types: stored.object_types.into_iter().map(Iri::from).collect(),
            attributes: decode_attributes(stored.attributes, birth)?,
        };
        Ok(Attribute {
            name: stored.name.into(),
            kind,
            value: decode_value(kind, stored.value)?,
            created_at: stored.created_at.unwrap_or(birth),
            modified_at: stored.modified_at.unwrap_or(birth),
            details: details.boxed(),
        })
    });
    attributes.collect()
}

fn decode_value(kind: Kind, raw: &RawValue) -> Result<Value, Fault> {
    let tree = || json::parse(raw.get().as_bytes());
    Ok(match kind {
        // The tombstone of a GeoProperty holds text.
        Kind::GeoProperty if raw.get().starts_with('{') => {
            Value::Geometry(Arc::new(Geometry::parse(&tree()?)?))
        }
        _ if raw.get().starts_with(['{', '[']) => Value::Composite(raw.to_owned().into()),
        _ => Value::pack(&tree()?)?,
    })
}
