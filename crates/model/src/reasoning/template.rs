//! Text with placeholders such as `#{observation.temperature}`.
//!
//! What fills a placeholder is always a value. It is never read again as a query, a template or an attribute.

use std::borrow::Cow;

use super::observation::own_name;
use crate::context::Context;
use crate::input::{self, NULL};
use crate::json::{Json, Object};
use crate::{Attribute, Attributes, Details, Entity, Invalid, Iri, Kind, Timestamp, Value, limits, quote};

/// What placeholders are filled from, each as the reasoner may see it.
#[derive(Clone, Copy, Default)]
pub struct Facts<'a> {
    /// The observation that set the reasoner going.
    pub observation: Option<&'a dyn Entity>,
    /// The thing whose turn it is.
    pub thing: Option<&'a dyn Entity>,
    /// How many things the observer found.
    pub count: usize,
}

#[derive(Debug, Clone)]
pub(super) struct Template(Vec<Part>);

#[derive(Debug, Clone)]
enum Part {
    Text(String),
    Slot(Slot),
}

#[derive(Debug, Clone)]
struct Slot {
    written: String,
    source: Source,
    /// `None` for the id.
    attribute: Option<Iri>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Source {
    Observation,
    Thing,
    Count,
}

/// Where templates are read, and what they may name there.
#[derive(Clone, Copy)]
pub(super) struct Vocabulary<'a> {
    pub(super) context: &'a Context,
    pub(super) sources: &'a [Source],
}

/// Attributes, some as written and some from templates.
#[derive(Debug, Clone)]
pub(super) struct Filling {
    constant: Attributes,
    filled: Vec<(Iri, Template)>,
}

impl Slot {
    fn parse(written: &str, vocabulary: Vocabulary<'_>) -> Result<Self, Invalid> {
        let fault = |reason| Invalid::new(format!("the placeholder {} {reason}", quote(written)));
        let (source, name) = match written.split_once('.') {
            Some(("observation", name)) => (Source::Observation, name),
            Some(("thing", name)) => (Source::Thing, name),
            None if written == "count" => (Source::Count, "id"),
            _ => return Err(fault("is not observation.<name>, thing.<name> or count")),
        };
        if !vocabulary.sources.contains(&source) {
            return Err(fault(
                "means nothing here: `thing` needs forEach, and an observer has only `observation`",
            ));
        }
        let attribute = match own_name(name).filter(|_| source == Source::Observation) {
            None if name != "id" => Some(vocabulary.context.attribute_name(name)?),
            own => own,
        };
        Ok(Self { written: written.to_owned(), source, attribute })
    }

    /// The error names only the placeholder, so it can be shown to whoever wrote that.
    fn read(&self, facts: Facts<'_>) -> Result<Attribute, Invalid> {
        let plain = |kind, value| Attribute::plain(Iri::trusted(""), kind, value, Timestamp::default());
        let entity = match self.source {
            Source::Count => return Ok(plain(Kind::Property, Value::Number(facts.count.into()))),
            Source::Observation => facts.observation,
            Source::Thing => facts.thing,
        };
        let found = entity.and_then(|entity| match &self.attribute {
            Some(name) => entity.instances(name).first().cloned(),
            None => Some(plain(Kind::Relationship, Value::Text(entity.id().as_str().into()))),
        });
        found.ok_or_else(|| self.fault("has no value"))
    }

    fn fault(&self, reason: &str) -> Invalid {
        Invalid::new(format!("the placeholder {} {reason}", quote(&self.written)))
    }
}

impl Template {
    pub(super) fn parse(mut text: &str, vocabulary: Vocabulary<'_>) -> Result<Self, Invalid> {
        let mut parts = Vec::new();
        while let Some((before, rest)) = text.split_once("#{") {
            let (written, after) =
                rest.split_once('}').ok_or(Invalid::new("a placeholder has no closing }"))?;
            parts.extend((!before.is_empty()).then(|| Part::Text(before.to_owned())));
            parts.push(Part::Slot(Slot::parse(written, vocabulary)?));
            text = after;
        }
        parts.extend((!text.is_empty()).then(|| Part::Text(text.to_owned())));
        Ok(Self(parts))
    }

    fn only_slot(&self) -> Option<&Slot> {
        if let [Part::Slot(slot)] = self.0.as_slice() { Some(slot) } else { None }
    }

    fn fill(&self, write: impl Fn(&Slot) -> Result<String, Invalid>) -> Result<String, Invalid> {
        self.0.iter().try_fold(String::new(), |mut text, part| {
            text += &match part {
                Part::Text(literal) => Cow::from(literal),
                Part::Slot(slot) => Cow::from(write(slot)?),
            };
            if text.len() > limits::FILLED_BYTES {
                return Err(Invalid::new(format!(
                    "a filled template may have at most {} bytes",
                    limits::FILLED_BYTES
                )));
            }
            Ok(text)
        })
    }

    pub(super) fn text(&self, facts: Facts<'_>) -> Result<String, Invalid> {
        self.fill(|slot| {
            let value = slot.read(facts)?.value;
            Ok(value.as_text().map_or_else(|| value.unpack().to_string(), str::to_owned))
        })
    }

    /// The text as a query, in which each value is one literal.
    pub(super) fn query(&self, facts: Facts<'_>) -> Result<String, Invalid> {
        self.fill(|slot| match slot.read(facts)?.value {
            Value::Composite(_) | Value::Geometry(_) => {
                Err(slot.fault("is not a string, a number or a boolean"))
            }
            scalar => Ok(scalar.unpack().to_string()),
        })
    }

    /// The query with a string for each value. It does not parse if a placeholder stands where no value can.
    pub(super) fn sample_query(&self) -> Result<String, Invalid> {
        self.fill(|_| Ok(r#""x""#.to_owned()))
    }

    /// The targets of a relationship, or else the one id that the text spells.
    pub(super) fn ids(&self, facts: Facts<'_>) -> Result<Vec<Iri>, Invalid> {
        match self.only_slot().map(|slot| slot.read(facts)).transpose()? {
            Some(instance) if instance.kind.is_relationship() => Ok(instance.objects()),
            _ => self.id(facts).map(|id| vec![id]),
        }
    }

    pub(super) fn id(&self, facts: Facts<'_>) -> Result<Iri, Invalid> {
        Iri::parse(&self.text(facts)?).map_err(|_| Invalid::new("a template did not make a URI"))
    }

    /// A placeholder that stands alone copies its attribute. Anything else is text.
    pub(super) fn attribute(&self, name: &Iri, facts: Facts<'_>) -> Result<Attribute, Invalid> {
        let attribute = match self.only_slot() {
            Some(slot) => {
                let source = slot.read(facts)?;
                // Otherwise the sender would choose which instance is written, and when it is erased.
                let details = source
                    .details
                    .clone()
                    .and_then(|it| Details { dataset_id: None, expires_at: None, ..*it }.boxed());
                Attribute { name: name.clone(), details, ..source }
            }
            None => Attribute::plain(
                name.clone(),
                Kind::Property,
                Value::Text(self.text(facts)?.into()),
                Timestamp::default(),
            ),
        };
        if attribute.value.as_text() == Some(NULL) || !input::suits(name, attribute.kind) {
            return Err(Invalid::new(format!("a template made what the attribute {name} cannot hold")));
        }
        Ok(attribute)
    }

    pub(super) fn geometry(&self, facts: Facts<'_>) -> Result<Json, Invalid> {
        let slot =
            self.only_slot().ok_or(Invalid::new("a geometry takes one placeholder and nothing else"))?;
        let value = slot.read(facts)?.value;
        if matches!(value, Value::Geometry(_)) {
            Ok(value.unpack())
        } else {
            Err(slot.fault("is not a geometry"))
        }
    }
}

impl Filling {
    pub(super) fn parse(attributes: Object, vocabulary: Vocabulary<'_>) -> Result<Self, Invalid> {
        let (mut constant, mut filled) = (Object::new(), Vec::new());
        for (label, json) in attributes {
            let name = vocabulary.context.attribute_name(&label)?;
            match json.as_str().filter(|text| text.contains("#{")) {
                Some(text) => {
                    filled.push((name, Template::parse(text, vocabulary).map_err(|fault| fault.at(label))?))
                }
                None => _ = constant.insert(label, json),
            }
        }
        Ok(Self { constant: attributes_of(constant, vocabulary.context)?, filled })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.constant.is_empty() && self.filled.is_empty()
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &Iri> {
        self.constant.iter().map(|attribute| &attribute.name).chain(self.filled.iter().map(|(name, _)| name))
    }

    pub(super) fn fill(&self, facts: Facts<'_>) -> Result<Attributes, Invalid> {
        let filled = self.filled.iter().map(|(name, template)| template.attribute(name, facts));
        filled.chain(self.constant.iter().cloned().map(Ok)).collect()
    }
}

/// Reads attributes in the normalized or the concise form, and no other member of an entity.
pub(super) fn attributes_of(object: Object, context: &Context) -> Result<Attributes, Invalid> {
    object.keys().try_for_each(|label| context.attribute_name(label).map(drop))?;
    Ok(input::Reader::new(context).entity(object)?.complete()?.attributes)
}
