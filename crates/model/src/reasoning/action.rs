//! One step of a reasoner.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;

use super::observation::{
    NOTIFICATION_LIFETIME, OBSERVATION_LIFETIME, check_names, lifetime, own_type, plain,
};
use super::template::{Filling, Source, Template, Vocabulary};
use super::{Facts, Message, parse_topic};
use crate::input::Body;
use crate::json::{self, Json, Object};
use crate::{Edit, Guests, Invalid, Iri, Kind, Scope};

/// One step of a reasoner.
#[derive(Debug)]
pub struct Action {
    /// Whether it is done in the tenant of the thing, as opposed to that of the observation.
    pub is_at_thing: bool,
    verb: Verb,
    attributes: Filling,
}

#[derive(Debug)]
enum Verb {
    Create { id: Template, class: Iri },
    Update,
    Delete,
    Send { class: Iri, topic: Scope, targets: Option<Template>, lifetime: Duration },
    Notify { class: Iri, subject: Template, body: Template, lifetime: Duration },
}

/// An action with its placeholders filled.
#[derive(Debug)]
pub enum Effect {
    /// Creates a thing.
    Create(Iri, Body),
    /// Changes the thing.
    Update(Iri, Edit),
    /// Deletes the thing.
    Delete(Iri),
    /// Sends an observation or a notification.
    Send(Message),
}

#[derive(Deserialize)]
#[serde(tag = "action", rename_all = "lowercase", rename_all_fields = "camelCase", deny_unknown_fields)]
enum Wire {
    Create {
        id: String,
        r#type: String,
        attributes: Option<Object>,
        r#in: Option<Place>,
    },
    Update {
        attributes: Object,
    },
    Delete {},
    Send {
        r#type: String,
        topic: String,
        target_things: Option<String>,
        expires_in: Option<u64>,
        attributes: Option<Object>,
        r#in: Option<Place>,
    },
    Notify {
        r#type: Iri,
        subject: String,
        body: String,
        expires_in: Option<u64>,
        attributes: Option<Object>,
        r#in: Option<Place>,
    },
}

#[derive(Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
enum Place {
    Observation,
    Thing,
}

impl Action {
    pub(super) fn parse(document: Json, vocabulary: Vocabulary<'_>) -> Result<Self, Invalid> {
        let template = |field, text: &str| Template::parse(text, vocabulary).map_err(|fault| fault.at(field));
        let (verb, attributes, place) = match json::decode(document)? {
            Wire::Create { id, r#type, attributes, r#in } => (
                Verb::Create { id: template("id", &id)?, class: own_type(&r#type, vocabulary.context)? },
                attributes,
                r#in,
            ),
            Wire::Update { attributes } => (Verb::Update, Some(attributes), Some(Place::Thing)),
            Wire::Delete {} => (Verb::Delete, None, Some(Place::Thing)),
            Wire::Send { r#type, topic, target_things, expires_in, attributes, r#in } => {
                let verb = Verb::Send {
                    class: own_type(&r#type, vocabulary.context)?,
                    topic: parse_topic(&topic).map_err(|fault| fault.at("topic"))?,
                    targets: target_things.map(|text| template("targetThings", &text)).transpose()?,
                    lifetime: lifetime(expires_in, OBSERVATION_LIFETIME)?,
                };
                (verb, attributes, r#in)
            }
            Wire::Notify { r#type, subject, body, expires_in, attributes, r#in } => {
                let (subject, body) = (template("subject", &subject)?, template("body", &body)?);
                let lifetime = lifetime(expires_in, NOTIFICATION_LIFETIME)?;
                (Verb::Notify { class: r#type, subject, body, lifetime }, attributes, r#in)
            }
        };
        let attributes = Filling::parse(attributes.unwrap_or_default(), vocabulary)
            .map_err(|fault| fault.at("attributes"))?;
        let is_at_thing = place == Some(Place::Thing);
        match verb {
            _ if is_at_thing && !vocabulary.sources.contains(&Source::Thing) => {
                return Err(Invalid::new("acts on a thing or in its tenant, which needs forEach"));
            }
            Verb::Update if attributes.is_empty() => return Err(Invalid::new("is empty").at("attributes")),
            Verb::Send { .. } | Verb::Notify { .. } => check_names(attributes.names())?,
            _ => {}
        }
        Ok(Self { is_at_thing, verb, attributes })
    }

    /// The topic, if it sends an observation.
    pub fn topic(&self) -> Option<&Scope> {
        if let Verb::Send { topic, .. } = &self.verb { Some(topic) } else { None }
    }

    /// The type, if it sends a notification.
    pub fn notification_type(&self) -> Option<&Iri> {
        if let Verb::Notify { class, .. } = &self.verb { Some(class) } else { None }
    }

    /// What to do, given these facts. An error holds nothing of them.
    pub fn effect(&self, facts: Facts<'_>) -> Result<Effect, Invalid> {
        let mut attributes = self.attributes.fill(facts)?;
        let thing =
            || facts.thing.map(|thing| thing.id().clone()).ok_or(Invalid::new("there is no thing to act on"));
        let message = |class: &Iri, lifetime: &Duration, attributes| Message {
            class: class.clone(),
            topic: None,
            producer: None,
            targets: Vec::new(),
            guests: Guests::default(),
            occurred_at: None,
            lifetime: *lifetime,
            attributes,
        };
        Ok(match &self.verb {
            Verb::Create { id, class } => Effect::Create(
                id.id(facts)?,
                Body { types: vec![class.clone()], attributes, ..Body::default() },
            ),
            Verb::Update => Effect::Update(
                thing()?,
                Edit::Append { body: Body { attributes, ..Body::default() }, overwrite: true },
            ),
            Verb::Delete => Effect::Delete(thing()?),
            Verb::Send { class, topic, targets, lifetime } => Effect::Send(Message {
                topic: Some(topic.clone()),
                targets: targets.as_ref().map(|targets| targets.ids(facts)).transpose()?.unwrap_or_default(),
                ..message(class, lifetime, attributes)
            }),
            Verb::Notify { class, subject, body, lifetime } => {
                for (name, template) in [("subject", subject), ("body", body)] {
                    attributes.put(plain(name, Kind::Property, &json!(template.text(facts)?))?);
                }
                Effect::Send(message(class, lifetime, attributes))
            }
        })
    }
}
