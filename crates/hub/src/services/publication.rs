//! Publishing an activity as a service, and withdrawing it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::reasoning::{Observer, Reasoner, Security, Written, root_of};
use twinward_model::{ActorId, Invalid, Iri, Scope, TenantName, quote, reserved};
use twinward_policy::{Action, Actor};
use uuid::Uuid;

use super::types::production;
use super::{Activity, ActivityText, Audience, TypeDefinition, TypeKind};
use crate::reader::Scene;
use crate::state::Change;
use crate::{Error, Hub, Session};

/// An activity as it was published.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Service {
    /// The id of the activity.
    pub id: Uuid,
    /// The tenant that offers it.
    pub tenant: TenantName,
    /// Grows with each publication.
    pub version: u32,
    /// What people call it.
    pub name: String,
    /// What it is for.
    pub description: String,
    /// Who may subscribe.
    pub audience: Audience,
    /// Its root topics.
    pub topics: BTreeSet<Scope>,
    /// Its actors. Their ids are its own, so that they never stand for what their creator is still editing.
    pub actors: Vec<Arc<Actor>>,
    /// Its observers, by name.
    pub observers: BTreeMap<String, Written<Observer>>,
    /// Its reasoners, by name.
    pub rules: BTreeMap<String, Rule>,
}

/// A reasoner with its observer.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    /// When it acts, and how.
    pub reasoner: Written<Reasoner>,
    /// What it acts on.
    pub observer: Option<Written<Observer>>,
}

impl Service {
    /// A service owns no observation, so an actor that checks the user lets it hear none.
    fn deafness(&self) -> Option<String> {
        let mut policies = self.actors.iter().flat_map(|actor| &actor.observations);
        let hears = policies.any(|it| !it.checks_user && it.operations.contains(&Action::Read));
        let warning = "its reasoners hear nothing: no actor reads, without checkUser, a type that produces observations";
        (!hears && !self.rules.is_empty()).then(|| warning.to_owned())
    }

    /// Whether a reasoner of it reaches from one subscriber into the others.
    pub fn spans_tenants(&self) -> bool {
        self.rules.values().any(|rule| rule.reasoner.security == Security::Service)
    }
}

impl Hub {
    /// Publishes the activity as it is now, and returns the version and any warnings.
    ///
    /// What this takes away, subscribers lose at once. What it adds waits for each of them to accept.
    pub async fn publish(&self, session: &Session, id: Uuid) -> Result<(u32, Vec<String>), Error> {
        self.write(session, move |scene| {
            let old = scene.activity(id)?;
            let activity = Activity { version: old.version.saturating_add(1), ..Activity::clone(old) };
            let types = scene.usable_types(&activity).map_err(|fault| fault.at("types"))?;
            let service = scene.service_of(&activity, &types)?;
            let unpublished = types.iter().filter(|it| it.kind == TypeKind::Thing && !it.text.is_published);
            let warnings = unpublished.map(|it| format!("the thing type {} is not published", it.name));
            let warnings = warnings.chain(service.deafness()).collect();
            let mut changes = scene.state.following(id, Some(&service));
            let version = service.version;
            changes.extend([Change::SetService(id, Some(Arc::new(service))), scene.in_teams(activity.put())]);
            Ok(((version, warnings), changes))
        })
        .await
    }

    /// Withdraws the service, which ends every subscription to it.
    pub async fn withdraw(&self, session: &Session, id: Uuid) -> Result<(), Error> {
        self.write(session, move |scene| {
            scene.activity(id)?;
            scene.state.services.get(&id).ok_or(Error::Conflict("the activity is not published"))?;
            let mut changes = scene.state.following(id, None);
            changes.push(Change::SetService(id, None));
            Ok(((), changes))
        })
        .await
    }
}

impl<'a> Scene<'a> {
    fn usable_types(&self, activity: &Activity) -> Result<Vec<&'a TypeDefinition>, Invalid> {
        let usable = |id: &Uuid| {
            let is_own = |it: &TypeDefinition| (&it.tenant, it.maker) == (self.tenant_name(), activity.maker);
            let definition = self.state.types.get(id).filter(|it| it.is_open() || is_own(it));
            let definition = definition.ok_or_else(|| {
                Invalid::new(format!("{id} is another creator's unpublished type, or was deleted"))
            })?;
            let is_rival = |other: &Arc<Activity>| {
                let has_actor_on_it = |service: &Arc<Service>| {
                    service.actors.iter().any(|actor| covers(actor, &definition.name))
                };
                other.id != activity.id && self.state.services.get(&other.id).is_some_and(has_actor_on_it)
            };
            if definition.kind == TypeKind::Notification
                && self.tenant.teams.activities.values().any(is_rival)
            {
                return Err(Invalid::new(format!(
                    "{} is the type of another activity's notifications",
                    definition.name
                )));
            }
            Ok(&**definition)
        };
        activity.text.types.iter().map(usable).collect()
    }

    fn service_of(&self, activity: &Activity, types: &[&TypeDefinition]) -> Result<Service, Invalid> {
        let (text, production) = (&activity.text, production(types.iter().copied()));
        let actor = |id: &ActorId| {
            let own = self
                .tenant
                .teams
                .actors
                .get(id)
                .ok_or_else(|| Invalid::new(format!("there is no actor {id}")))?;
            check_actor(&own.actor, types).map_err(|fault| fault.at(&own.actor.name))?;
            let id = ActorId(Uuid::new_v5(&activity.id, id.0.as_bytes()));
            Ok(Arc::new(Actor { id, ..own.actor.producing(&production) }))
        };
        let rule = |(name, reasoner): (&String, &Written<Reasoner>)| {
            Ok((
                name.clone(),
                rule_of(reasoner, text, types).map_err(|fault| fault.at(name).at("reasoners"))?,
            ))
        };
        Ok(Service {
            id: activity.id,
            tenant: self.tenant_name().clone(),
            version: activity.version,
            name: text.name.clone(),
            description: text.description.clone(),
            audience: text.audience.clone(),
            topics: text.topics.clone(),
            actors: text
                .actors
                .iter()
                .map(actor)
                .collect::<Result<_, Invalid>>()
                .map_err(|fault| fault.at("actors"))?,
            observers: text.observers.clone(),
            rules: text.reasoners.iter().map(rule).collect::<Result<_, Invalid>>()?,
        })
    }
}

fn covers(actor: &Actor, name: &Iri) -> bool {
    actor.policies.iter().any(|policy| policy.class == *name)
}

fn check_actor(actor: &Actor, types: &[&TypeDefinition]) -> Result<(), Invalid> {
    let is_bundled = |name: &Iri| types.iter().any(|it| it.name == *name && it.kind != TypeKind::Observation);
    match actor.policies.iter().map(|policy| &policy.class).find(|name| !is_bundled(name)) {
        Some(name) if reserved::is_reserved(name) => Err(Invalid::new(format!(
            "covers {name}, which stands for another activity's notifications or observations"
        ))),
        Some(name) => {
            Err(Invalid::new(format!("covers {name}, which is not among the activity's thing types")))
        }
        None => Ok(()),
    }
}

fn rule_of(
    reasoner: &Written<Reasoner>,
    text: &ActivityText,
    types: &[&TypeDefinition],
) -> Result<Rule, Invalid> {
    if reasoner.actions.is_empty() {
        return Err(Invalid::new("has no action"));
    }
    let sent = reasoner.actions.iter().filter_map(|action| action.topic()).map(Scope::as_str);
    let mut topics = reasoner.topics.iter().map(|topic| topic.as_str()).chain(sent);
    if let Some(topic) = topics.find(|topic| !text.topics.contains(root_of(topic))) {
        return Err(Invalid::new(format!("{} is not under a root topic of the activity", quote(topic))));
    }
    let is_own = |name: &Iri| types.iter().any(|it| it.name == *name && it.kind == TypeKind::Notification);
    if let Some(name) =
        reasoner.actions.iter().filter_map(|action| action.notification_type()).find(|it| !is_own(it))
    {
        return Err(Invalid::new(format!("{name} is not among the activity's notification types")));
    }
    let observer = |name: &String| {
        text.observers
            .get(name)
            .cloned()
            .ok_or_else(|| Invalid::new(format!("there is no observer {}", quote(name))))
    };
    Ok(Rule { reasoner: reasoner.clone(), observer: reasoner.observer.as_ref().map(observer).transpose()? })
}
