//! The changes to what a tenant's teams have made: their stored form, and what each does in memory.

use std::sync::Arc;

use imbl::OrdMap;
use serde::Serialize;
use twinward_model::{ActorId, TenantName};
use uuid::Uuid;

use super::Tenant;
use super::change::kind;
use crate::reasoners::{Failures, Reasoning};
use crate::services::OwnActor;
use crate::{Activity, ServiceSubscription, Simulation, Topic};

/// Sets what has the id, or with `None` erases it.
#[derive(Debug, Clone)]
pub(crate) enum TeamChange {
    Actor(ActorId, Option<Arc<OwnActor>>),
    Topic(Uuid, Option<Arc<Topic>>),
    Activity(Uuid, Option<Arc<Activity>>),
    Failures(Uuid, Option<Arc<Failures>>),
    Subscription(Uuid, Option<Arc<ServiceSubscription>>),
    Simulation(Uuid, Option<Arc<Simulation>>),
}

impl TeamChange {
    /// The kind, id and body of its record.
    pub(super) fn record(&self) -> serde_json::Result<(&'static str, Uuid, Option<String>)> {
        Ok(match self {
            Self::Actor(id, it) => (kind::ACTOR, id.0, body(it)?),
            Self::Topic(id, it) => (kind::TOPIC, *id, body(it)?),
            Self::Activity(id, it) => (kind::ACTIVITY, *id, body(it)?),
            Self::Failures(id, it) => (kind::FAILURES, *id, body(it)?),
            Self::Subscription(id, it) => (kind::SERVICE_SUBSCRIPTION, *id, body(it)?),
            Self::Simulation(id, it) => (kind::SIMULATION, *id, body(it)?),
        })
    }

    /// `None` for a record of another kind.
    pub(super) fn decode(
        name: &str,
        id: &str,
        body: &str,
    ) -> Result<Option<Self>, Box<dyn std::error::Error>> {
        use serde_json::from_str;
        Ok(Some(match name {
            kind::ACTOR => Self::Actor(id.parse()?, from_str(body)?),
            kind::TOPIC => Self::Topic(id.parse()?, from_str(body)?),
            kind::ACTIVITY => Self::Activity(id.parse()?, from_str(body)?),
            kind::FAILURES => Self::Failures(id.parse()?, from_str(body)?),
            kind::SERVICE_SUBSCRIPTION => Self::Subscription(id.parse()?, from_str(body)?),
            kind::SIMULATION => Self::Simulation(id.parse()?, from_str(body)?),
            _ => return Ok(None),
        }))
    }
}

pub(super) fn body(value: &Option<impl Serialize>) -> serde_json::Result<Option<String>> {
    value.as_ref().map(serde_json::to_string).transpose()
}

/// Returns what was there before.
pub(super) fn set<K: Ord + Clone, V: Clone>(map: &mut OrdMap<K, V>, key: K, value: Option<V>) -> Option<V> {
    match value {
        Some(value) => map.insert(key, value),
        None => map.remove(&key),
    }
}

impl Tenant {
    pub(super) fn apply_to_teams(&mut self, name: &TenantName, change: TeamChange) {
        let teams = &mut self.teams;
        match change {
            TeamChange::Actor(id, own) => {
                set(&mut self.rules.actors, id, own.as_ref().map(|own| Arc::clone(&own.actor)));
                set(&mut teams.actors, id, own);
            }
            TeamChange::Topic(id, topic) => _ = set(&mut teams.topics, id, topic),
            TeamChange::Activity(id, activity) => _ = set(&mut teams.activities, id, activity),
            TeamChange::Failures(id, failures) => _ = set(&mut teams.failures, id, failures),
            TeamChange::Simulation(id, simulation) => _ = set(&mut teams.simulations, id, simulation),
            TeamChange::Subscription(id, new) => {
                if let Some(old) = set(&mut teams.subscriptions, id, new.clone()) {
                    old.actor_ids().for_each(|actor| _ = self.rules.actors.remove(&actor));
                    old.rules.values().for_each(|(key, _)| self.reactions.stop_reasoning(*key));
                }
                let Some(new) = new else { return };
                self.rules.actors.extend(new.actors.iter().map(|actor| (actor.id, Arc::clone(actor))));
                for (reasoner, (key, rule)) in &new.rules {
                    self.reactions.start_reasoning(Reasoning::new(name, id, reasoner, *key, rule));
                }
            }
        }
    }
}
