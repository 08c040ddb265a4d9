//! A trigger as JSON. It is stored in this form, as the style of its plan.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use twinward_hub::{Endpoint, Plan, Progress, Reaction, Status, Timing};
use twinward_model::context::{CORE_URL, Context};
use twinward_model::query::{Interest, Occasion, SelectorText};
use twinward_model::{Domain, Invalid, Iri, Timestamp};
use utoipa::ToSchema;

use super::uuid_in;
use crate::http::without_nulls;

const LONGEST_VALIDITY: u64 = 24 * 60 * 60 * 1000;

/// A webhook on the avatars of a domain.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Trigger {
    pub(super) trigger_type: TriggerType,
    target: Target,
    pub(super) object_property_target: Option<Relation>,
    webhook: Webhook,
    /// Milliseconds for which it lasts: 24 hours by default, and at most.
    validity: Option<u64>,
    /// Repeated in each call.
    #[schema(value_type = Option<Value>)]
    pub(super) user_data: Option<Value>,
    #[serde(default)]
    pub(super) response: Content,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub(super) enum TriggerType {
    AvatarCreated,
    AvatarUpdated,
    AvatarDeleted,
    AnyEvent,
    ObjectPropertyTimeout,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = TriggerTarget)]
struct Target {
    #[schema(value_type = String)]
    domain: Domain,
    /// One avatar of that domain.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    iri: Option<Iri>,
}

/// The relation that an `ObjectPropertyTimeout` watches.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Relation {
    pub(super) iri: String,
    /// Milliseconds for which it must have lasted.
    timeout: u64,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Webhook {
    url: String,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = TriggerResponse)]
pub(super) struct Content {
    /// Whether a call carries the avatar.
    pub(super) with_data: bool,
}

impl Trigger {
    pub(super) fn into_plan(mut self, now: Timestamp) -> Result<Plan, Invalid> {
        let validity = *self.validity.get_or_insert(LONGEST_VALIDITY);
        if !(1..=LONGEST_VALIDITY).contains(&validity) {
            return Err(Invalid::new(format!("must be from 1 to {LONGEST_VALIDITY} ms, which is 24 hours"))
                .at("validity"));
        }
        let Target { domain, iri } = &self.target;
        if iri.as_ref().is_some_and(|iri| !domain.holds(iri)) {
            return Err(Invalid::new("lies outside the domain").at("iri").at("target"));
        }
        let (watched, timing) = self.relation().map_err(|fault| fault.at("object_property_target"))?.unzip();
        let occasions: &[_] = match self.trigger_type {
            TriggerType::AvatarCreated => &[Occasion::EntityCreated],
            TriggerType::AvatarUpdated => &[Occasion::EntityChanged],
            TriggerType::AvatarDeleted => &[Occasion::EntityDeleted],
            TriggerType::AnyEvent => {
                &[Occasion::EntityCreated, Occasion::EntityChanged, Occasion::EntityDeleted]
            }
            TriggerType::ObjectPropertyTimeout => &[Occasion::AttributeCreated, Occasion::AttributeUpdated],
        };
        let interest = Interest {
            selectors: iri
                .iter()
                .map(|iri| SelectorText { ids: vec![iri.clone()], ..SelectorText::default() })
                .collect(),
            domain: Some(domain.clone()),
            watched: Vec::from_iter(watched),
            occasions: occasions.to_vec(),
            ..Interest::default()
        };
        Ok(Plan {
            interest,
            timing: timing.unwrap_or(Timing::Immediate),
            endpoint: Endpoint { uri: self.webhook.url.clone(), ..Endpoint::default() },
            context: CORE_URL.into(),
            expires_at: Some(now.after(Duration::from_millis(validity)).into()),
            is_paused: false,
            style: without_nulls(json!(self)),
        })
    }

    fn relation(&self) -> Result<Option<(Iri, Timing)>, Invalid> {
        match (&self.object_property_target, self.trigger_type == TriggerType::ObjectPropertyTimeout) {
            (None, false) => Ok(None),
            (Some(Relation { iri, timeout: timeout @ 1..=LONGEST_VALIDITY }), true) => Ok(Some((
                Context::core().attribute_name(iri).map_err(|fault| fault.at("iri"))?,
                Timing::Lasting(Duration::from_millis(*timeout)),
            ))),
            (Some(_), true) => {
                Err(Invalid::new(format!("must be from 1 to {LONGEST_VALIDITY} ms")).at("timeout"))
            }
            _ => Err(Invalid::new("is required for ObjectPropertyTimeout, and is for that type alone")),
        }
    }
}

pub(super) fn show(reaction: &Reaction, progress: &Progress, now: Timestamp) -> Value {
    let state = match reaction.status(now) {
        Status::Expired | Status::Stopped => "expired",
        _ if progress.attempts == 0 => "ready",
        _ => "alive",
    };
    let own = without_nulls(json!({
        "uuid": uuid_in(&reaction.id),
        "owner": reaction.owner(),
        "state": state,
        "creation_date": reaction.created_at.milliseconds(),
        "expiration_date": reaction.plan.expires_at.map(|time| time.at().milliseconds()),
        "times_sent": progress.attempts,
        "times_failed": progress.failures,
        "last_failure_reason": progress.last_failure.as_ref().map(|(_, reason)| reason),
        "backlog": progress.backlog,
        "times_dropped": progress.dropped,
    }));
    [&own, &reaction.plan.style].into_iter().filter_map(Value::as_object).flat_map(Clone::clone).collect()
}
