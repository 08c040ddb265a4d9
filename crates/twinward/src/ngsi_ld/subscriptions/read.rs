//! From a subscription, or some members of one, to a plan.

use std::time::Duration;

use axum::http::{HeaderName, HeaderValue};
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Number, json};
use twinward_hub::{Endpoint, Mqtt, Plan, Reaction, Timing};
use twinward_model::context::{CORE_URL, Context, Phrase};
use twinward_model::input::NULL;
use twinward_model::json::{self, Json, Object};
use twinward_model::query::{Condition, Interest, Occasion, Projection, SelectorText};
use twinward_model::{DateTime, Invalid, Iri, limits, quote};

use super::style::{Layout, Pair, Style, Trigger};
use crate::http::{JSON, decode};
use crate::ngsi_ld::exchange::{GEO_JSON, JSON_LD, Named};
use crate::ngsi_ld::query_body::{GeoQ, Selector};
use crate::ngsi_ld::shape::Form;

/// Members that the server sets. Clients send them back with what they have read.
const BOOKKEEPING: [&str; 11] = [
    "status",
    "timesSent",
    "timesFailed",
    "lastNotification",
    "lastSuccess",
    "lastFailure",
    "lastFailureReason",
    "backlog",
    "timesDropped",
    "lastDrop",
    "lastDropReason",
];
/// Headers that frame the request or that the server writes itself.
const OWN_HEADERS: [&str; 9] = [
    "host",
    "content-length",
    "content-type",
    "transfer-encoding",
    "connection",
    "upgrade",
    "expect",
    "link",
    "ngsild-tenant",
];
const SHORTEST_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Notification {
    attributes: Option<Vec<String>>,
    pick: Option<Vec<String>>,
    omit: Option<Vec<String>>,
    format: Option<String>,
    sys_attrs: Option<bool>,
    show_changes: Option<bool>,
    join: Option<String>,
    join_level: Option<usize>,
    endpoint: Receiver,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Receiver {
    uri: String,
    accept: Option<String>,
    timeout: Option<u64>,
    cooldown: Option<u64>,
    receiver_info: Option<Vec<Pair>>,
    notifier_info: Option<Vec<Pair>>,
}

struct Draft<'a> {
    id: &'a Iri,
    context: &'a Named,
    plan: Plan,
    style: Style,
}

pub(super) fn new_plan(id: &Iri, object: &Object, context: &Named, origin: String) -> Result<Plan, Invalid> {
    if !object.contains_key("type") && !object.contains_key("@type") {
        return Err(Invalid::new("is missing").at("type"));
    }
    let plan = Plan {
        interest: Interest::default(),
        timing: Timing::Immediate,
        endpoint: Endpoint::default(),
        context: simplest(&context.source),
        expires_at: None,
        is_paused: false,
        style: Json::Null,
    };
    Draft { id, context, plan, style: Style { origin, ..Style::default() } }.with(object)
}

pub(super) fn revised_plan(old: &Reaction, mut object: Object, context: &Named) -> Result<Plan, Invalid> {
    let style = Style::of(&old.plan)?;
    // Sent back as it was read, the URL of an implicit context must not replace what it stands for.
    object.retain(|name, value| name != "jsonldContext" || *value != style.context_url(old));
    Draft { id: &old.id, context, plan: old.plan.clone(), style }.with(&object)
}

/// The core applies anyway, so one other URL beside it needs no context of its own to be named in a header.
fn simplest(source: &Json) -> Json {
    let parts = json::one_or_many(source);
    match parts
        .iter()
        .filter(|part| !part.as_str().is_some_and(Context::is_core_url))
        .collect::<Vec<_>>()
        .as_slice()
    {
        [] => parts.first().cloned().unwrap_or_else(|| CORE_URL.into()),
        [url @ Json::String(_)] => Json::clone(url),
        _ => source.clone(),
    }
}

/// A member's value; either null removes it.
fn optional<T: DeserializeOwned>(value: &Json) -> Result<Option<T>, Invalid> {
    match value {
        Json::Array(items) if items.is_empty() => Err(Invalid::new("the array is empty")),
        value if value == NULL => Ok(None),
        value => decode(value.clone()),
    }
}

fn names(list: Option<Vec<String>>, context: &Context) -> Result<Vec<Iri>, Invalid> {
    match list {
        Some(list) if list.is_empty() => Err(Invalid::new("the array is empty")),
        Some(list) if list.len() > limits::QUERY_TERMS => {
            Err(Invalid::new(format!("has more than {} items", limits::QUERY_TERMS)))
        }
        list => list.iter().flatten().map(|name| context.attribute_name(name)).collect(),
    }
}

fn seconds(number: &Number) -> Result<Duration, Invalid> {
    let duration = number.as_f64().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration
        .filter(|duration| !duration.is_zero())
        .ok_or_else(|| Invalid::new("must be a number of seconds above 0"))
}

impl Draft<'_> {
    fn with(mut self, object: &Object) -> Result<Plan, Invalid> {
        object.iter().try_for_each(|(name, value)| self.set(name, value).map_err(|fault| fault.at(name)))?;
        let Self { mut plan, style, .. } = self;
        if plan.endpoint.uri.is_empty() {
            return Err(Invalid::new("is missing").at("notification"));
        }
        if plan.interest.selectors.is_empty() && plan.interest.watched.is_empty() {
            return Err(Invalid::new("a subscription needs entities or watchedAttributes"));
        }
        plan.timing =
            match (&style.throttling, &style.time_interval) {
                (None, None) => Timing::Immediate,
                (Some(gap), None) => Timing::Throttled(seconds(gap).map_err(|fault| fault.at("throttling"))?),
                (None, Some(period)) if plan.interest.watched.is_empty() => {
                    let period = seconds(period).ok().filter(|period| *period >= SHORTEST_INTERVAL);
                    Timing::Periodic(period.ok_or_else(|| {
                        Invalid::new("must be a number of seconds from 1").at("timeInterval")
                    })?)
                }
                _ => {
                    return Err(Invalid::new("cannot be combined with throttling or watchedAttributes")
                        .at("timeInterval"));
                }
            };
        let triggers =
            if style.time_interval.is_some() { &[Trigger::EntityCreated] } else { style.triggers() };
        plan.interest.occasions = triggers.iter().flat_map(|trigger| occasions(*trigger)).copied().collect();
        plan.is_paused = style.is_active == Some(false);
        let shape = style.shape().map_err(|problem| Invalid::new(problem.detail()).at("notification"))?;
        if style.notification.show_changes == Some(true) && shape.form == Form::KeyValues {
            return Err(Invalid::new("key-value pairs have no place for previous values")
                .at("showChanges")
                .at("notification"));
        }
        Ok(Plan { style: json!(style), ..plan })
    }

    fn set(&mut self, name: &str, value: &Json) -> Result<(), Invalid> {
        let (context, interest, style) = (&*self.context.terms, &mut self.plan.interest, &mut self.style);
        match name {
            "id" | "@id" if !value.is_null() && value != self.id.as_str() => {
                return Err(Invalid::new("differs from the id in the path"));
            }
            "type" | "@type" if value != "Subscription" => {
                return Err(Invalid::new("must be \"Subscription\""));
            }
            "id" | "@id" | "type" | "@type" | "status" | "createdAt" | "modifiedAt" => {}
            // All that these ask for holds anyway.
            "localOnly" | "splitEntities" | "jsonKeys" | "ngsildConformance" => {
                _ = optional::<IgnoredAny>(value)?
            }
            "subscriptionName" => style.name = optional(value)?,
            "name" => style.old_name = optional(value)?,
            "description" => style.description = optional(value)?,
            "notificationTrigger" => style.triggers = optional(value)?,
            "throttling" => style.throttling = optional(value)?,
            "timeInterval" => style.time_interval = optional(value)?,
            "isActive" => style.is_active = optional(value)?,
            "lang" => style.lang = optional(value)?,
            "datasetId" => style.dataset_ids = optional(value)?,
            "scopeQ" => interest.scopes = optional(value)?,
            "watchedAttributes" => interest.watched = names(optional(value)?, context)?,
            "geoQ" => interest.geo = optional::<GeoQ>(value)?.map(|geo| geo.read(context)).transpose()?,
            "entities" => {
                interest.selectors = optional::<Vec<Selector>>(value)?
                    .map_or(Ok(Vec::new()), |all| Selector::read_all(&all, context))?;
                if interest.selectors.iter().any(|selector| *selector == SelectorText::default()) {
                    return Err(Invalid::new(
                        "each item needs a type, which may be \"*\", an id or an idPattern",
                    ));
                }
            }
            "q" => interest.condition = optional(value)?.map(|text| condition(text, context)),
            "expandValues" => {
                let list = optional::<String>(value)?
                    .map(|list| list.split(',').map(|name| name.trim().to_owned()).collect());
                interest.expand_values = names(list, context)?;
            }
            "expiresAt" => {
                self.plan.expires_at =
                    optional::<String>(value)?.as_deref().map(DateTime::parse).transpose()?
            }
            "jsonldContext" => {
                let url = optional::<Iri>(value)?;
                style.names_context = url.is_some();
                self.plan.context = url.map_or_else(|| simplest(&self.context.source), |url| json!(url));
            }
            "notification" => {
                (self.plan.endpoint, style.notification) = notification(value.clone(), context)?
            }
            "csf" | "temporalQ" => {
                return Err(Invalid::new("is for context source registrations, which are not supported"));
            }
            _ => return Err(Invalid::new("is not a member of a subscription")),
        }
        Ok(())
    }
}

/// Some clients percent-encode a `q` even in a body. It is decoded only if it makes no sense as it is.
fn condition(text: String, context: &Context) -> Phrase {
    let is_valid = |text: &str| Condition::parse(text, context, &[]).is_ok();
    let decoded = percent_decode_str(&text)
        .decode_utf8()
        .ok()
        .filter(|decoded| *decoded != text && !is_valid(&text) && is_valid(decoded));
    Phrase::new(decoded.map(String::from).unwrap_or(text), context)
}

fn occasions(trigger: Trigger) -> &'static [Occasion] {
    match trigger {
        Trigger::EntityCreated => &[Occasion::EntityCreated],
        Trigger::EntityUpdated => {
            &[Occasion::AttributeCreated, Occasion::AttributeUpdated, Occasion::AttributeDeleted]
        }
        Trigger::EntityDeleted => &[Occasion::EntityDeleted],
        Trigger::AttributeCreated => &[Occasion::AttributeCreated],
        Trigger::AttributeUpdated => &[Occasion::AttributeUpdated],
        Trigger::AttributeDeleted => &[Occasion::AttributeDeleted],
    }
}

fn notification(mut json: Json, context: &Context) -> Result<(Endpoint, Layout), Invalid> {
    if let Some(members) = json.as_object_mut() {
        members.retain(|name, _| !BOOKKEEPING.contains(&name.as_str()));
    }
    let Notification { attributes, pick, omit, format, sys_attrs, show_changes, join, join_level, endpoint } =
        decode(json)?;
    let [pick, omit] = [pick, omit].map(|list| list.map(|list| list.join(",")));
    Projection::parse(pick.as_deref(), omit.as_deref(), context)?;
    let [pick, omit] = [pick, omit].map(|text| text.map(|text| Phrase::new(text, context)));
    let attributes = names(attributes, context).map_err(|fault| fault.at("attributes"))?;
    let receiver = endpoint.check().map_err(|fault| fault.at("endpoint"))?;
    let Receiver { accept, receiver_info, notifier_info, .. } = endpoint;
    Ok((
        receiver,
        Layout {
            attributes,
            pick,
            omit,
            format,
            sys_attrs,
            show_changes,
            join,
            join_level,
            accept,
            receiver_info,
            notifier_info,
        },
    ))
}

impl Receiver {
    fn check(&self) -> Result<Endpoint, Invalid> {
        if self.accept.as_deref().is_some_and(|accept| ![JSON, JSON_LD, GEO_JSON].contains(&accept)) {
            return Err(Invalid::new(format!("must be {JSON}, {JSON_LD} or {GEO_JSON}")).at("accept"));
        }
        for Pair { key, value } in self.receiver_info.iter().flatten() {
            let is_free = HeaderName::try_from(key).is_ok_and(|name| !OWN_HEADERS.contains(&name.as_str()));
            if !is_free || HeaderValue::try_from(value).is_err() {
                return Err(Invalid::new(format!(
                    "{} cannot be sent as a header, or not with that value",
                    quote(key)
                ))
                .at("receiverInfo"));
            }
        }
        let mut mqtt = Mqtt::default();
        for Pair { key, value } in self.notifier_info.iter().flatten() {
            match (key.as_str(), value.as_str()) {
                ("MQTT-QoS", "0" | "1" | "2") => mqtt.qos = value.parse().unwrap_or(mqtt.qos),
                ("MQTT-Version", "mqtt3.1.1" | "mqtt5.0") => mqtt.is_version_5 = value == "mqtt5.0",
                _ => {
                    return Err(Invalid::new(
                        "takes MQTT-QoS (0, 1 or 2) and MQTT-Version (mqtt3.1.1 or mqtt5.0)",
                    )
                    .at("notifierInfo"));
                }
            }
        }
        if self.timeout == Some(0) {
            return Err(Invalid::new("must be above 0").at("timeout"));
        }
        let (timeout, cooldown) =
            (self.timeout.map(Duration::from_millis), self.cooldown.map(Duration::from_millis));
        Ok(Endpoint { uri: self.uri.clone(), timeout, cooldown, mqtt })
    }
}
