//! The way from an entity to the values that a query term or a sort key is about.

use super::Scan;
use super::cursor::Cursor;
use super::literal::Scalar;
use crate::context::Context;
use crate::json::{self, Json};
use crate::{Attribute, Attributes, DateTime, Entity, Invalid, Iri, Kind, Value};

const NAME_STOPS: &str = "=!<>~;|,()[]{}\"";
const ENTITY_MEMBERS: [&str; 6] = ["id", "type", "scope", "createdAt", "modifiedAt", "expiresAt"];
const ATTRIBUTE_MEMBERS: [&str; 8] = [
    "observedAt",
    "createdAt",
    "modifiedAt",
    "expiresAt",
    "unitCode",
    "datasetId",
    "objectType",
    "valueType",
];

/// Looking a twin up by id and deciding on it costs about this many comparisons.
const STEPS_PER_LINK: usize = 50;

/// Receives the value of one instance (the items, if it is an array) and says whether to stop.
pub(super) type Visit<'v> = dyn FnMut(&[Scalar<'_>]) -> bool + 'v;

#[derive(Debug, Clone)]
pub(super) struct Path {
    /// An attribute, its sub-attribute, and so on. Empty for a member of the entity itself.
    names: Vec<Iri>,
    end: End,
}

#[derive(Debug, Clone)]
enum End {
    /// The content, or what these keys lead to inside it.
    Content(Vec<String>),
    Member(&'static str),
    /// A path in the entity that the relationship points to, if that has one of the types.
    Linked(Vec<Iri>, Box<Path>),
}

impl Path {
    pub(super) fn to_attribute(name: Iri) -> Self {
        Self { names: vec![name], end: End::Content(Vec::new()) }
    }

    pub(super) fn to_member(member: &'static str) -> Self {
        Self { names: Vec::new(), end: End::Member(member) }
    }

    pub(super) fn read(cursor: &mut Cursor<'_>, context: &Context) -> Result<Self, Invalid> {
        let word = cursor.word("an attribute name", NAME_STOPS)?;
        // The dots of a full IRI do not separate steps.
        let steps: Vec<&str> = if word.contains("://") { vec![word] } else { word.split('.').collect() };
        let mut names = Vec::new();
        for (position, step) in steps.iter().enumerate() {
            let key = context.key(step)?;
            let is_last = position + 1 == steps.len();
            let members: &[&str] = if position == 0 { &ENTITY_MEMBERS } else { &ATTRIBUTE_MEMBERS };
            match key.term() {
                Some(term) if is_last && members.contains(&term) => {
                    return Ok(Self { names, end: End::Member(term) });
                }
                Some(term) if is_last && position > 0 && Kind::holding(term).is_some() => {}
                _ => names.push(key.into_iri()),
            }
        }
        let end = if cursor.eat("{") {
            cursor.nested("}", |cursor| Self::read_linked(cursor, context))?
        } else {
            let mut keys = Vec::new();
            while cursor.eat("[") {
                keys.extend(
                    cursor.nested("]", |cursor| cursor.word("a key", "[]"))?.split('.').map(str::to_owned),
                );
            }
            End::Content(keys)
        };
        Ok(Self { names, end })
    }

    fn read_linked(cursor: &mut Cursor<'_>, context: &Context) -> Result<End, Invalid> {
        // `Type:name` and `prefix:name` differ only by the convention that types are capitalised.
        let rest = cursor.rest();
        let before_colon = rest.split_once(':').map(|(types, _)| types).unwrap_or_default();
        let mut types = Vec::new();
        if before_colon.starts_with(char::is_uppercase) && !before_colon.contains(['{', '}']) {
            types = cursor.list(&[","], |cursor| context.expand(cursor.word("a type", ",:")?))?;
            cursor.eat(":");
        }
        Ok(End::Linked(types, Box::new(Self::read(cursor, context)?)))
    }

    /// The attribute that holds the values, in whichever entity the path ends.
    pub(super) fn attribute(&self) -> Option<&Iri> {
        match &self.end {
            End::Linked(_, path) => path.attribute(),
            _ => self.names.first(),
        }
    }

    pub(super) fn follows_link(&self) -> bool {
        matches!(self.end, End::Linked(..))
    }

    /// The attribute, if the path is nothing more than its name.
    pub(super) fn as_name(&self) -> Option<&Iri> {
        match (self.names.as_slice(), &self.end) {
            ([name], End::Content(keys)) if keys.is_empty() => Some(name),
            _ => None,
        }
    }

    /// Visits each value that the path reaches, until `visit` returns true, and tells whether it did.
    pub(super) fn any(
        &self,
        entity: &dyn Entity,
        scan: &Scan<'_>,
        visit: &mut Visit<'_>,
    ) -> Result<bool, Invalid> {
        scan.spend(1)?;
        match (self.names.split_first(), &self.end) {
            (Some((name, below)), _) => self.descend(&entity.instances(name), below, scan, visit),
            (None, End::Member(member)) => Ok(visit_present(&entity_member(entity, member), visit)),
            (None, _) => Ok(false),
        }
    }

    fn descend(
        &self,
        instances: &[Attribute],
        below: &[Iri],
        scan: &Scan<'_>,
        visit: &mut Visit<'_>,
    ) -> Result<bool, Invalid> {
        for instance in instances {
            let found = match (below.split_first(), &self.end) {
                (Some((name, below)), _) => {
                    scan.spend(1)?;
                    self.descend(Attributes::named(instance.sub_attributes(), name), below, scan, visit)?
                }
                (None, End::Member(member)) => visit_present(&attribute_member(instance, member), visit),
                (None, End::Content(keys)) => {
                    scan.spend(1 + instance.value.weight() / 16)?;
                    visit_content(instance, keys, visit)
                }
                (None, End::Linked(types, path)) => path.any_linked(instance, types, scan, visit)?,
            };
            if found {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn any_linked(
        &self,
        link: &Attribute,
        types: &[Iri],
        scan: &Scan<'_>,
        visit: &mut Visit<'_>,
    ) -> Result<bool, Invalid> {
        for id in link.objects() {
            scan.spend(STEPS_PER_LINK)?;
            let Some(target) = (scan.follow)(&id) else { continue };
            let is_wanted = types.is_empty() || types.iter().any(|wanted| target.types().contains(wanted));
            if is_wanted && self.any(&*target, scan, visit)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

fn visit_present(values: &[Scalar<'_>], visit: &mut Visit<'_>) -> bool {
    !values.is_empty() && visit(values)
}

fn instant(time: Option<DateTime>) -> Vec<Scalar<'static>> {
    Vec::from_iter(time.map(|time| Scalar::Instant(time.at())))
}

fn entity_member<'a>(entity: &'a dyn Entity, member: &str) -> Vec<Scalar<'a>> {
    match member {
        "id" => vec![Scalar::Text(entity.id().as_str())],
        "type" => entity.types().iter().map(|name| Scalar::Name(name.as_str())).collect(),
        "scope" => entity.scopes().iter().map(|scope| Scalar::Text(scope.as_str())).collect(),
        "createdAt" => vec![Scalar::Instant(entity.created_at())],
        "modifiedAt" => vec![Scalar::Instant(entity.modified_at())],
        _ => instant(entity.expires_at()),
    }
}

fn attribute_member<'a>(attribute: &'a Attribute, member: &str) -> Vec<Scalar<'a>> {
    let name = |iri: &'a Iri| Scalar::Name(iri.as_str());
    match (member, attribute.details.as_deref()) {
        ("createdAt", _) => vec![Scalar::Instant(attribute.created_at)],
        ("modifiedAt", _) => vec![Scalar::Instant(attribute.modified_at)],
        ("observedAt", Some(details)) => instant(details.observed_at),
        ("expiresAt", Some(details)) => instant(details.expires_at),
        ("unitCode", Some(details)) => details.unit_code.iter().map(|unit| Scalar::Text(unit)).collect(),
        ("datasetId", Some(details)) => {
            details.dataset_id.iter().map(|id| Scalar::Text(id.as_str())).collect()
        }
        ("valueType", Some(details)) => details.value_type.iter().map(name).collect(),
        ("objectType", Some(details)) => details.object_types.iter().map(name).collect(),
        _ => Vec::new(),
    }
}

pub(super) fn visit_content(attribute: &Attribute, keys: &[String], visit: &mut Visit<'_>) -> bool {
    let kind = attribute.kind;
    match &attribute.value {
        Value::Bool(value) => keys.is_empty() && visit(&[Scalar::Bool(*value)]),
        Value::Number(value) => keys.is_empty() && visit(&[Scalar::Number(value)]),
        Value::Text(value) => keys.is_empty() && visit(&[in_kind(Scalar::Text(value), kind)]),
        composite => {
            let content = composite.unpack();
            let found = match (kind, keys) {
                (Kind::LanguageProperty, []) => languages(&content, "*"),
                (Kind::LanguageProperty, [tag]) => languages(&content, tag),
                _ => keys.iter().fold(vec![&content], |level, key| {
                    level.into_iter().flat_map(json::one_or_many).filter_map(|json| json.get(key)).collect()
                }),
            };
            let items = found.iter().flat_map(|json| json::one_or_many(json));
            !found.is_empty() && visit(&items.map(|item| in_kind(Scalar::of(item), kind)).collect::<Vec<_>>())
        }
    }
}

fn languages<'a>(map: &'a Json, wanted: &str) -> Vec<&'a Json> {
    let entries = map.as_object().into_iter().flatten();
    entries
        .filter(|(tag, _)| wanted == "*" || tag.eq_ignore_ascii_case(wanted))
        .map(|(_, text)| text)
        .collect()
}

fn in_kind(scalar: Scalar<'_>, kind: Kind) -> Scalar<'_> {
    match scalar {
        Scalar::Text(text) if kind.is_relationship() => Scalar::Link(text),
        Scalar::Text(text) if kind == Kind::VocabProperty => Scalar::Name(text),
        other => other,
    }
}
