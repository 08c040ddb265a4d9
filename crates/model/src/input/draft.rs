use arcstr::ArcStr;

use super::{Member, content};
use crate::json::{Json, Object};
use crate::{Attribute, Attributes, DateTime, Details, Geometry, Invalid, Iri, Kind, Timestamp, Value};

const GEO_NAMES: [&str; 3] = [
    "https://uri.etsi.org/ngsi-ld/location",
    "https://uri.etsi.org/ngsi-ld/observationSpace",
    "https://uri.etsi.org/ngsi-ld/operationSpace",
];

/// Whether an attribute of this name may be of this kind.
pub(crate) fn suits(name: &Iri, kind: Kind) -> bool {
    kind == Kind::GeoProperty || !GEO_NAMES.contains(&name.as_str())
}

/// One attribute instance as sent. Any member may be missing, or ask for a deletion.
#[derive(Debug, Clone)]
pub struct Draft {
    pub(crate) name: Iri,
    /// The name as the client wrote it, for messages.
    pub(super) label: String,
    pub(super) declared: Option<Kind>,
    pub(super) content: Option<Content>,
    pub(crate) dataset_id: Option<Iri>,
    pub(super) observed_at: Member<DateTime>,
    /// Replaces `observedAt` where the instance has one and the draft gives none.
    pub(super) default_observed_at: Option<DateTime>,
    pub(super) expires_at: Member<DateTime>,
    pub(super) unit_code: Member<ArcStr>,
    pub(super) value_type: Member<Iri>,
    pub(super) object_types: Member<Vec<Iri>>,
    pub(super) attributes: Vec<Draft>,
}

#[derive(Debug, Clone)]
pub(super) struct Content {
    pub(super) json: Json,
    pub(super) form: Form,
}

/// What the place of the content says about its kind.
#[derive(Debug, Clone)]
pub(super) enum Form {
    /// It came in the member of this kind.
    Member(Kind),
    /// It came as a key-value pair, so it takes the kind that the attribute has.
    KeyValue { language: Option<String> },
}

/// How far a patch reaches.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    /// Members are replaced whole.
    Members,
    /// Objects in values, and sub-attributes, are merged too.
    Values,
}

impl Draft {
    pub(super) fn new(name: Iri, label: &str) -> Self {
        Self {
            name,
            label: label.to_owned(),
            declared: None,
            content: None,
            dataset_id: None,
            observed_at: Member::Absent,
            default_observed_at: None,
            expires_at: Member::Absent,
            unit_code: Member::Absent,
            value_type: Member::Absent,
            object_types: Member::Absent,
            attributes: Vec::new(),
        }
    }

    /// Whether the draft asks to delete its instance.
    pub(crate) fn deletes(&self) -> bool {
        self.content.as_ref().is_some_and(|content| content::is_null(&content.json))
    }

    /// The instance that the draft describes in full.
    pub fn complete(mut self) -> Result<Attribute, Invalid> {
        let label = std::mem::take(&mut self.label);
        self.build().map_err(|fault| fault.at(label))
    }

    fn build(self) -> Result<Attribute, Invalid> {
        let Some(content) = self.content else {
            return Err(Invalid::new("is missing").at(self.declared.unwrap_or(Kind::Property).member()));
        };
        let is_geo_name = GEO_NAMES.contains(&self.name.as_str());
        let kind = self.declared.unwrap_or(match content.form {
            Form::Member(kind) if kind != Kind::Property => kind,
            _ if is_geo_name || Geometry::is_meant_by(&content.json) => Kind::GeoProperty,
            _ => Kind::Property,
        });
        if is_geo_name && kind != Kind::GeoProperty {
            return Err(Invalid::new(format!("must be a GeoProperty, not a {}", kind.name())));
        }
        let details = Details {
            dataset_id: self.dataset_id,
            observed_at: self.observed_at.complete("observedAt")?,
            expires_at: self.expires_at.complete("expiresAt")?,
            unit_code: self.unit_code.complete("unitCode")?,
            value_type: self.value_type.complete("valueType")?,
            object_types: self.object_types.complete("objectType")?.unwrap_or_default().into(),
            attributes: self.attributes.into_iter().map(Self::complete).collect::<Result<_, _>>()?,
        };
        Ok(Attribute {
            name: self.name,
            kind,
            value: content.pack(kind, None)?,
            created_at: Timestamp::default(),
            modified_at: Timestamp::default(),
            details: details.boxed(),
        })
    }

    /// Deletes, changes or adds the draft's instance among `siblings`.
    pub(crate) fn patch(
        mut self,
        siblings: &mut Attributes,
        depth: Depth,
        now: Timestamp,
    ) -> Result<(), Invalid> {
        let label = self.label.clone();
        match siblings.instance(&self.name, self.dataset_id.as_ref()) {
            Some(old) if self.declared.is_some_and(|kind| kind != old.kind) => {
                return Err(
                    Invalid::new(format!("is a {}; a patch cannot change that", old.kind.name())).at(label)
                );
            }
            _ if self.deletes() => _ = siblings.remove(&self.name, self.dataset_id.as_ref()),
            Some(old) => siblings.put(self.change(old.clone(), depth, now).map_err(|fault| fault.at(label))?),
            None => {
                if let Some(content) = self.content.as_mut().filter(|_| depth == Depth::Values) {
                    content.json = content::merge(Json::Null, content.json.take());
                }
                self.add_to(siblings, now)?;
            }
        }
        Ok(())
    }

    fn add_to(self, siblings: &mut Attributes, now: Timestamp) -> Result<(), Invalid> {
        let mut attribute = self.complete()?;
        attribute.stamp(now);
        siblings.put(attribute);
        Ok(())
    }

    fn change(self, mut attribute: Attribute, depth: Depth, now: Timestamp) -> Result<Attribute, Invalid> {
        if let Some(content) = self.content {
            let old = (depth == Depth::Values).then_some(&attribute.value);
            attribute.value = content.pack(attribute.kind, old)?;
        }
        let mut details = attribute.details.take().map(|details| *details).unwrap_or_default();
        details.observed_at = details.observed_at.map(|old| self.default_observed_at.unwrap_or(old));
        self.observed_at.apply(&mut details.observed_at);
        self.expires_at.apply(&mut details.expires_at);
        self.unit_code.apply(&mut details.unit_code);
        self.value_type.apply(&mut details.value_type);
        let mut object_types = Some(details.object_types.into_vec());
        self.object_types.apply(&mut object_types);
        details.object_types = object_types.unwrap_or_default().into();
        for draft in self.attributes {
            if depth == Depth::Values || draft.deletes() {
                draft.patch(&mut details.attributes, depth, now)?;
            } else {
                draft.add_to(&mut details.attributes, now)?;
            }
        }
        Ok(Attribute { modified_at: now, details: details.boxed(), ..attribute })
    }
}

impl Content {
    /// The content for an attribute of `kind`, merged into `old` if that is given.
    fn pack(self, kind: Kind, old: Option<&Value>) -> Result<Value, Invalid> {
        let json = match self.form {
            Form::Member(given) if given.member() != kind.member() => {
                let reason = format!("does not belong in a {}, which holds `{}`", kind.name(), kind.member());
                return Err(Invalid::new(reason).at(given.member()));
            }
            Form::KeyValue { language: Some(tag) } if kind == Kind::LanguageProperty => {
                Json::Object(Object::from_iter([(tag, self.json)]))
            }
            Form::KeyValue { .. } if kind == Kind::VocabProperty => {
                return Err(Invalid::new("a VocabProperty is written {\"vocab\": …} in every form"));
            }
            _ => self.json,
        };
        let json = match old {
            Some(old) => content::merge(old.unpack(), json),
            None => json,
        };
        content::pack(kind, &json).map_err(|fault| fault.at(kind.member()))
    }
}
