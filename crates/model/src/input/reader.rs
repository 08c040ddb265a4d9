use std::collections::HashSet;

use arcstr::ArcStr;

use super::draft::{Content, Form};
use super::{Draft, Fragment, Member, NULL, content};
use crate::context::{Context, Key};
use crate::json::{self, Json, Object};
use crate::{Attribute, DateTime, Geometry, Invalid, Iri, Kind, Scope, limits, quote};

/// Members of an attribute that are neither its content nor a sub-attribute.
const PLAIN_MEMBERS: [&str; 6] =
    ["datasetId", "observedAt", "expiresAt", "unitCode", "valueType", "objectType"];
/// Members that the server sets. Clients send them back with what they have read.
const SERVER_MEMBERS: [&str; 3] = ["createdAt", "modifiedAt", "deletedAt"];

/// Reads request bodies under one context.
#[derive(Debug, Clone, Copy)]
pub struct Reader<'a> {
    /// Expands the names.
    pub context: &'a Context,
    /// Whether attributes are key-value pairs, which only a merge accepts.
    pub key_values: bool,
    /// The language of a key-value pair that lands in a LanguageProperty.
    pub language: Option<&'a str>,
    /// The new `observedAt` of merged attributes that already have one.
    pub observed_at: Option<DateTime>,
}

impl<'a> Reader<'a> {
    /// A reader of the normalized and concise forms.
    pub fn new(context: &'a Context) -> Self {
        Self { context, key_values: false, language: None, observed_at: None }
    }

    /// Reads an entity or part of one. The caller has removed its `@context`.
    pub fn entity(&self, object: Object) -> Result<Fragment, Invalid> {
        self.fragment(object, Self::attribute)
    }

    /// Reads the history of an entity, in which instances may share a `datasetId`. They are returned apart.
    pub fn history(&self, object: Object) -> Result<(Fragment, Vec<Attribute>), Invalid> {
        let mut fragment = self.fragment(object, Self::instances)?;
        let instances = fragment.attributes.drain(..).map(Draft::complete).collect::<Result<_, _>>()?;
        Ok((fragment, instances))
    }

    fn fragment(
        &self,
        object: Object,
        read: impl Fn(&Self, Iri, &str, Json, &mut Vec<Draft>) -> Result<(), Invalid>,
    ) -> Result<Fragment, Invalid> {
        let mut fragment = Fragment::default();
        let mut seen = Seen::default();
        for (label, json) in object {
            let key = self.context.key(&label)?;
            seen.note(&key, &label)?;
            let at = |fault: Invalid| fault.at(&label);
            match key.term() {
                Some("id") => fragment.id = Some(json::text(&json).and_then(Iri::parse).map_err(at)?),
                Some("type") => {
                    fragment.types = distinct(&json, |name| self.context.expand(name)).map_err(at)?
                }
                Some("scope") => {
                    fragment.scopes = member(&json, |json| distinct(json, Scope::parse)).map_err(at)?
                }
                Some("expiresAt") => fragment.expires_at = member(&json, date_time).map_err(at)?,
                Some(term) if SERVER_MEMBERS.contains(&term) => {}
                _ => read(self, key.into_iri(), &label, json, &mut fragment.attributes).map_err(at)?,
            }
        }
        Ok(fragment)
    }

    /// Reads one instance of the attribute `name`, sent as a body of its own.
    pub fn instance(&self, name: &str, json: Json) -> Result<Draft, Invalid> {
        let draft = Draft::new(self.context.attribute_name(name)?, name);
        match json {
            Json::Object(object) if !Geometry::is_meant_by(&json) => self.members(draft, object),
            Json::Array(_) if is_instances(&json) => {
                Err(Invalid::new("send one instance, not an array of them"))
            }
            value => with_content(draft, value, Form::Member(Kind::Property)),
        }
        .map_err(|fault| fault.at(name))
    }

    fn instances(&self, name: Iri, label: &str, json: Json, drafts: &mut Vec<Draft>) -> Result<(), Invalid> {
        let blank = || Draft { default_observed_at: self.observed_at, ..Draft::new(name.clone(), label) };
        match json {
            json if self.key_values => self.key_value(blank, json, drafts)?,
            Json::Object(object) if is_instance(&object) => drafts.push(self.members(blank(), object)?),
            Json::Array(items) if is_instances(&json) => {
                for item in items {
                    let Json::Object(object) = item else { return Err(json::expected("an instance", &item)) };
                    drafts.push(self.members(blank(), object)?);
                }
            }
            value => drafts.push(with_content(blank(), value, Form::Member(Kind::Property))?),
        }
        if drafts.len() > limits::INSTANCES {
            return Err(Invalid::new(format!("more than {} attribute instances", limits::INSTANCES)));
        }
        Ok(())
    }

    fn attribute(&self, name: Iri, label: &str, json: Json, drafts: &mut Vec<Draft>) -> Result<(), Invalid> {
        let first = drafts.len();
        self.instances(name, label, json, drafts)?;
        let mut datasets = HashSet::new();
        match drafts.iter().skip(first).find(|draft| !datasets.insert(&draft.dataset_id)) {
            Some(Draft { dataset_id: Some(id), .. }) => {
                Err(Invalid::new(format!("two instances have the datasetId {id}")))
            }
            Some(_) => Err(Invalid::new("two instances have no datasetId; only one can be the default")),
            None => Ok(()),
        }
    }

    fn key_value(
        &self,
        blank: impl Fn() -> Draft,
        json: Json,
        drafts: &mut Vec<Draft>,
    ) -> Result<(), Invalid> {
        let only_key = |json: &Json| json.as_object().filter(|map| map.len() == 1)?.keys().next().cloned();
        let values: Vec<(String, Json)> = match json.get("dataset") {
            Some(Json::Object(datasets)) if only_key(&json).is_some() => {
                datasets.clone().into_iter().collect()
            }
            _ => vec![("@none".to_owned(), json)],
        };
        for (dataset, value) in values {
            let dataset_id = (dataset != "@none").then(|| Iri::parse(&dataset)).transpose();
            let draft = Draft { dataset_id: dataset_id.map_err(|fault| fault.at("dataset"))?, ..blank() };
            drafts.push(match (only_key(&value).as_deref(), value) {
                (Some("languageMap" | "vocab" | "json"), Json::Object(wrapper)) => {
                    self.members(draft, wrapper)?
                }
                (_, value) => {
                    with_content(draft, value, Form::KeyValue { language: self.language.map(str::to_owned) })?
                }
            });
        }
        Ok(())
    }

    fn members(&self, mut draft: Draft, object: Object) -> Result<Draft, Invalid> {
        let mut seen = Seen::default();
        for (label, json) in object {
            let key = self.context.key(&label)?;
            seen.note(&key, &label)?;
            draft = self.member(draft, key, &label, json).map_err(|fault| fault.at(&label))?;
        }
        Ok(draft)
    }

    fn member(&self, mut draft: Draft, key: Key, label: &str, json: Json) -> Result<Draft, Invalid> {
        let expand = |name: &str| self.context.expand(name);
        match key.term() {
            Some("type") => {
                let name = json::text(&json)?;
                let kind = Kind::named(name).or_else(|| Kind::named(self.context.key(name).ok()?.term()?));
                draft.declared = Some(
                    kind.ok_or_else(|| Invalid::new(format!("unknown attribute type {}", quote(name))))?,
                );
            }
            Some("datasetId") if json == NULL => return Err(Invalid::new("cannot be deleted")),
            Some("datasetId") if json == "@none" => {}
            Some("datasetId") => draft.dataset_id = Some(Iri::parse(json::text(&json)?)?),
            Some("observedAt") => draft.observed_at = member(&json, date_time)?,
            Some("expiresAt") => draft.expires_at = member(&json, date_time)?,
            Some("unitCode") => draft.unit_code = member(&json, unit_code)?,
            Some("valueType") => draft.value_type = member(&json, |json| expand(json::text(json)?))?,
            Some("objectType") => draft.object_types = member(&json, |json| distinct(json, expand))?,
            Some(term) if SERVER_MEMBERS.contains(&term) || term == "instanceId" => {}
            Some("id" | "entity" | "entityList") => {
                return Err(Invalid::new("cannot be written in an attribute"));
            }
            term => match term.and_then(Kind::holding) {
                Some(_) if draft.content.is_some() => {
                    return Err(Invalid::new("an attribute has only one content"));
                }
                Some(Kind::VocabProperty) if !content::is_null(&json) => {
                    let mut iris = json::texts(&json, |term| Ok(Json::from(expand(term)?.as_str())))?;
                    let vocab =
                        if json.is_array() { Json::Array(iris) } else { iris.pop().unwrap_or_default() };
                    return with_content(draft, vocab, Form::Member(Kind::VocabProperty));
                }
                Some(kind) => return with_content(draft, json, Form::Member(kind)),
                None => {
                    let below = Self { key_values: false, observed_at: None, ..*self };
                    below.attribute(key.into_iri(), label, json, &mut draft.attributes)?;
                }
            },
        }
        Ok(draft)
    }
}

/// Whether the name is free inside an attribute, where NGSI-LD keeps some for its own members.
pub fn can_name_sub_attribute(name: &str, context: &Context) -> bool {
    let is_member = |term| {
        Kind::holding(term).is_some()
            || PLAIN_MEMBERS.contains(&term)
            || ["instanceId", "entity", "entityList"].contains(&term)
    };
    context.key(name).is_ok_and(|key| !key.term().is_some_and(is_member))
}

/// Whether the concise form may shrink a Property to this value: whether it would read back the same.
pub fn reads_as_plain_value(json: &Json) -> bool {
    !(json.as_object().is_some_and(is_instance) || is_instances(json) || Geometry::is_meant_by(json))
}

/// Tells an attribute instance from an object that is the value of a concise Property.
fn is_instance(object: &Object) -> bool {
    let declares_kind = |json: &Json| json.get("type").and_then(Json::as_str).and_then(Kind::named).is_some();
    let is_member = |(key, value): (&String, &Json)| match key.as_str() {
        "type" => !value.as_str().is_some_and(Geometry::is_type),
        "@type" => value.as_str().and_then(Kind::named).is_some(),
        "@context" => true,
        key => Kind::holding(key).is_some() || PLAIN_MEMBERS.contains(&key) || declares_kind(value),
    };
    object.iter().any(is_member)
}

fn is_instances(json: &Json) -> bool {
    json.as_array().is_some_and(|items| items.iter().filter_map(Json::as_object).any(is_instance))
}

fn with_content(draft: Draft, json: Json, form: Form) -> Result<Draft, Invalid> {
    if json.is_null() {
        return Err(Invalid::new(format!("null is not a value; to delete, update or merge with \"{NULL}\"")));
    }
    Ok(Draft { content: Some(Content { json, form }), ..draft })
}

fn member<T>(json: &Json, read: impl FnOnce(&Json) -> Result<T, Invalid>) -> Result<Member<T>, Invalid> {
    if json == NULL { Ok(Member::Null) } else { read(json).map(Member::Set) }
}

fn date_time(json: &Json) -> Result<DateTime, Invalid> {
    DateTime::parse(json::text(json)?)
}

fn unit_code(json: &Json) -> Result<ArcStr, Invalid> {
    match json::text(json)? {
        long if long.len() > limits::NAME_BYTES => {
            Err(Invalid::new(format!("is longer than {} bytes", limits::NAME_BYTES)))
        }
        unit => Ok(unit.into()),
    }
}

fn distinct<T: PartialEq>(
    json: &Json,
    parse: impl Fn(&str) -> Result<T, Invalid>,
) -> Result<Vec<T>, Invalid> {
    if json::one_or_many(json).len() > limits::TYPES_OR_SCOPES {
        return Err(Invalid::new(format!("has more than {} items", limits::TYPES_OR_SCOPES)));
    }
    let mut items = Vec::new();
    for item in json::texts(json, parse)? {
        if !items.contains(&item) {
            items.push(item);
        }
    }
    Ok(items)
}

/// Catches two spellings of one name, of which one would be lost.
#[derive(Default)]
struct Seen(HashSet<Key>);

impl Seen {
    fn note(&mut self, key: &Key, label: &str) -> Result<(), Invalid> {
        if self.0.insert(key.clone()) {
            return Ok(());
        }
        Err(Invalid::new("another member has the same name once both are expanded").at(label))
    }
}
