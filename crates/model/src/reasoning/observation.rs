//! Observations and notifications before they are sent.

use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use serde_json::json;

use super::Parse;
use super::template::attributes_of;
use crate::context::{Context, SPECIFIC_ACCESS_POLICY};
use crate::input::Body;
use crate::json::{self, Json, Object};
use crate::reserved::{self, NOTIFICATION, OBSERVATION};
use crate::{
    Attribute, Attributes, DateTime, Guests, Invalid, Iri, Kind, Scope, TenantName, Timestamp, UserId, Value,
    quote,
};

const HOUR: u64 = 3600;
/// By default and at most, in seconds.
pub(super) const OBSERVATION_LIFETIME: (u64, u64) = (HOUR, 24 * HOUR);
pub(super) const NOTIFICATION_LIFETIME: (u64, u64) = (7 * 24 * HOUR, 90 * 24 * HOUR);
const SIMULATED: usize = 100;
/// The attributes that come from members of the message, which its `attributes` cannot pose as.
const OWN_NAMES: [&str; 4] = ["producer", "targetThings", "occurredAt", "simulated"];

/// An observation or a notification that is yet to be sent.
#[derive(Debug, Clone)]
pub struct Message {
    /// Its own type.
    pub class: Iri,
    /// Where an observation goes. A notification has none.
    pub topic: Option<Scope>,
    /// The thing that it comes from.
    pub producer: Option<Iri>,
    /// The things that it commands.
    pub targets: Vec<Iri>,
    /// With whom it is shared.
    pub guests: Guests,
    pub(super) occurred_at: Option<DateTime>,
    pub(super) lifetime: Duration,
    pub(super) attributes: Attributes,
}

/// The observations of a simulation.
#[derive(Debug)]
pub struct Observations(Vec<Message>);

impl Observations {
    /// Each, in order.
    pub fn iter(&self) -> impl Iterator<Item = &Message> {
        self.0.iter()
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Wire {
    r#type: String,
    topic: String,
    producer: Option<Iri>,
    #[serde(default)]
    target_things: Vec<Iri>,
    occurred_at: Option<DateTime>,
    expires_in: Option<u64>,
    guest_tenants: Option<Vec<TenantName>>,
    guest_users: Option<Vec<UserId>>,
    #[serde(default)]
    attributes: Object,
}

impl Parse for Message {
    fn parse(document: Json, context: &Arc<Context>) -> Result<Self, Invalid> {
        let wire: Wire = json::decode(document)?;
        let attributes = attributes_of(wire.attributes, context).map_err(|fault| fault.at("attributes"))?;
        check_names(attributes.iter().map(|attribute| &attribute.name))?;
        Ok(Self {
            class: own_type(&wire.r#type, context)?,
            topic: Some(parse_topic(&wire.topic).map_err(|fault| fault.at("topic"))?),
            producer: wire.producer,
            targets: wire.target_things,
            guests: Guests::default().with(wire.guest_tenants.as_deref(), wire.guest_users.as_deref())?,
            occurred_at: wire.occurred_at,
            lifetime: lifetime(wire.expires_in, OBSERVATION_LIFETIME)?,
            attributes,
        })
    }
}

impl Parse for Observations {
    fn parse(document: Json, context: &Arc<Context>) -> Result<Self, Invalid> {
        let items: Vec<Json> = json::decode(document)?;
        if !(1..=SIMULATED).contains(&items.len()) {
            return Err(Invalid::new(format!("must have from 1 to {SIMULATED} items")));
        }
        let each = items.into_iter().enumerate();
        each.map(|(position, item)| Message::parse(item, context).map_err(|fault| fault.at_item(position)))
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

impl Message {
    /// Its own type, and the one that says what it is.
    pub fn types(&self) -> [Iri; 2] {
        [self.class.clone(), if self.topic.is_some() { OBSERVATION } else { NOTIFICATION }]
    }

    /// The same observation, saying that no device made it.
    pub fn simulated(&self) -> Result<Self, Invalid> {
        let mut message = self.clone();
        message.attributes.put(plain("simulated", Kind::Property, &json!(true))?);
        Ok(message)
    }

    /// The twin that it becomes when it is sent.
    pub fn into_body(self, now: Timestamp) -> Result<Body, Invalid> {
        let (types, mut attributes) = (self.types().into(), self.attributes);
        let occurred_at = self.topic.as_ref().map(|_| self.occurred_at.unwrap_or(now.into()));
        let own = [
            ("producer", Kind::Relationship, json!(self.producer)),
            ("targetThings", Kind::Relationship, json!(Some(self.targets).filter(|ids| !ids.is_empty()))),
            ("occurredAt", Kind::Property, json!(occurred_at)),
        ];
        for (name, kind, content) in own.into_iter().filter(|(.., content)| !content.is_null()) {
            attributes.put(plain(name, kind, &content)?);
        }
        let (scopes, expires_at) =
            (self.topic.map(|topic| vec![topic]), Some(now.after(self.lifetime).into()));
        Ok(Body { types, scopes, expires_at, attributes })
    }
}

/// Reads a topic. It is the scope of the observations that are sent to it.
pub fn parse_topic(text: &str) -> Result<Scope, Invalid> {
    Scope::parse(text).ok().filter(|_| text.starts_with('/')).ok_or_else(|| {
        Invalid::new(format!(
            "{} is not a topic such as /pumps/north: each level is a letter, then letters, digits or _",
            quote(text)
        ))
    })
}

/// The first level of a topic or of a pattern of topics, with its slash.
pub fn root_of(topic: &str) -> &str {
    topic.match_indices('/').nth(1).and_then(|(end, _)| topic.get(..end)).unwrap_or(topic)
}

pub(super) fn plain(name: &str, kind: Kind, content: &Json) -> Result<Attribute, Invalid> {
    Ok(Attribute::plain(
        Context::core().attribute_name(name)?,
        kind,
        Value::pack(content)?,
        Timestamp::default(),
    ))
}

/// The IRI of one of an observation's own attributes, which no context can change.
pub(super) fn own_name(name: &str) -> Option<Iri> {
    OWN_NAMES.contains(&name).then(|| Context::core().attribute_name(name).ok()).flatten()
}

pub(super) fn check_names<'a>(mut names: impl Iterator<Item = &'a Iri>) -> Result<(), Invalid> {
    let own = OWN_NAMES.map(own_name);
    match names
        .find(|name| name.as_str() == SPECIFIC_ACCESS_POLICY || own.iter().flatten().any(|it| it == *name))
    {
        Some(name) => Err(Invalid::new(format!("{name} cannot be set here")).at("attributes")),
        None => Ok(()),
    }
}

/// The type of a thing or an observation.
pub(super) fn own_type(name: &str, context: &Context) -> Result<Iri, Invalid> {
    let is_free = |class: Iri| match reserved::is_reserved(&class) {
        true => Err(Invalid::new(format!("{class} is reserved"))),
        false => Ok(class),
    };
    context.expand(name).and_then(is_free).map_err(|fault| fault.at("type"))
}

pub(super) fn lifetime(seconds: Option<u64>, (default, longest): (u64, u64)) -> Result<Duration, Invalid> {
    let seconds = Some(seconds.unwrap_or(default)).filter(|seconds| (1..=longest).contains(seconds));
    seconds
        .map(Duration::from_secs)
        .ok_or_else(|| Invalid::new(format!("must be from 1 to {longest} seconds")).at("expiresIn"))
}
