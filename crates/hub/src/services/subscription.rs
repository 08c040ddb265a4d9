//! A tenant's subscription to a service: what it has accepted, less what has been taken away since.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::reasoning::{Observer, Written};
use twinward_model::{ActorId, Guests, Header, Invalid, Scope, TenantName, Twin, quote};
use twinward_policy::{Actor, Selector};
use twinward_store::Write;
use uuid::Uuid;

use super::{Audience, Rule, Service};
use crate::reader::Scene;
use crate::state::{Change, State, TeamChange, Tenant, TenantChange};
use crate::users::ACTORS;
use crate::{Error, Hub, Page, Paging, Reader, Session};

const SERVICES: usize = 64;

/// What is in force of a service in one tenant.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ServiceSubscription {
    pub(crate) service: Uuid,
    /// The latest version of the service that asked for nothing beyond what was accepted.
    pub version: u32,
    /// The actors.
    pub actors: Vec<Arc<Actor>>,
    pub(super) topics: BTreeSet<Scope>,
    /// Who could subscribe, and so be given this tenant's data by a reasoner that spans tenants.
    audience: Audience,
    /// The reasoners by name, each with the key of its queue.
    pub(crate) rules: BTreeMap<String, (Uuid, Rule)>,
}

/// A service that a tenant may subscribe to.
#[derive(Debug, Clone)]
pub struct Offer {
    /// As it is published now.
    pub service: Arc<Service>,
    /// What is in force of it, if the tenant subscribes.
    pub subscription: Option<Arc<ServiceSubscription>>,
}

/// What a tenant agrees to.
#[derive(Debug, Clone, Copy)]
pub struct Acceptance {
    /// The version that it has read.
    pub version: u32,
    /// That its data may be read, changed and carried to the other subscribers.
    pub allows_spanning: bool,
}

impl ServiceSubscription {
    pub(crate) fn actor_ids(&self) -> impl Iterator<Item = ActorId> {
        self.actors.iter().map(|actor| actor.id)
    }

    /// Whether this tenant has accepted that very rule, among all who can now subscribe.
    pub(crate) fn lets_span(&self, name: &str, rule: &Rule, service: &Service) -> bool {
        self.rules.get(name).is_some_and(|(_, own)| own == rule)
            && service.spans_tenants()
            && service.audience.is_within(&self.audience)
    }

    /// The whole service. A reasoner that was there before keeps its queue.
    fn to(service: &Service, old: Option<&Self>) -> Self {
        let key = |name| old.and_then(|old| old.rules.get(name)).map_or_else(Uuid::new_v4, |(key, _)| *key);
        Self {
            service: service.id,
            version: service.version,
            actors: service.actors.clone(),
            topics: service.topics.clone(),
            audience: service.audience.clone(),
            rules: service
                .rules
                .iter()
                .map(|(name, rule)| (name.clone(), (key(name), rule.clone())))
                .collect(),
        }
    }

    /// What is in force once the service is published anew. A reasoner that has changed goes on as it was accepted.
    fn after(&self, service: &Service) -> Self {
        let accepted = |offered: &Actor| self.actors.iter().find(|own| own.id == offered.id);
        let asks_no_more =
            service.actors.iter().all(|offered| accepted(offered).is_some_and(|own| offered.is_within(own)))
                && service.topics.is_subset(&self.topics)
                && service
                    .rules
                    .iter()
                    .all(|(name, rule)| self.rules.get(name).is_some_and(|(_, own)| own == rule))
                && (!service.spans_tenants() || service.audience.is_within(&self.audience));
        if asks_no_more {
            return Self::to(service, Some(self));
        }
        let mut rest = self.clone();
        rest.actors = service
            .actors
            .iter()
            .filter_map(|offered| Some(Arc::new(accepted(offered)?.within(offered))))
            .collect();
        rest.topics.retain(|topic| service.topics.contains(topic));
        rest.rules.retain(|name, _| service.rules.contains_key(name));
        rest
    }
}

impl Hub {
    /// Subscribes the tenant to a service, or accepts its new version. The team admins among its followers gain its actors.
    pub async fn subscribe(&self, session: &Session, id: Uuid, acceptance: Acceptance) -> Result<(), Error> {
        self.write(session, move |scene| {
            scene.access.may_subscribe()?;
            let Offer { service, subscription: old } = scene.offer(id)?;
            if acceptance.version != service.version {
                return Err(Error::Conflict("that is not the current version of the service; read it again"));
            }
            if service.spans_tenants() && !acceptance.allows_spanning {
                let reason = "must be true: this service can read and change your tenant's data, and carry it to its other subscribers";
                return Err(Invalid::new(reason).at("acceptSharing").into());
            }
            let others: Vec<_> = scene.tenant.teams.subscriptions.values().filter(|it| it.service != id).collect();
            if others.len() >= SERVICES || others.iter().map(|it| it.actors.len()).sum::<usize>() + service.actors.len() > ACTORS {
                return Err(Invalid::new(format!("a tenant may subscribe to at most {SERVICES} services, with {ACTORS} actors in all")).into());
            }
            let new = ServiceSubscription::to(&service, old.as_deref());
            Ok(((), scene.state.replacing(id, vec![(scene.tenant_name(), Some(new))])))
        })
        .await
    }

    /// Ends the subscription. Its actors leave the whole team, its reasoners stop, and its twins lose their guests.
    pub async fn unsubscribe(&self, session: &Session, id: Uuid) -> Result<(), Error> {
        self.write(session, move |scene| {
            scene.access.may_subscribe()?;
            let ended = scene.offer(id)?.subscription;
            let ended = ended.ok_or_else(|| Error::not_found("subscription to the service", id))?;
            let mut changes = scene.state.replacing(id, vec![(scene.tenant_name(), None)]);
            changes.extend(scene.unsharing(&ended));
            Ok(((), changes))
        })
        .await
    }
}

impl Reader {
    /// One service that the tenant may subscribe to.
    pub fn offer(&self, id: Uuid) -> Result<Offer, Error> {
        self.scene().offer(id)
    }

    /// The services that the tenant may subscribe to, by name.
    pub fn offers(&self, paging: Paging) -> Result<Page<Offer>, Error> {
        let scene = self.scene();
        scene.access.may_see_services()?;
        let mut offers: Vec<_> = scene.state.services.keys().filter_map(|id| scene.offer(*id).ok()).collect();
        offers.sort_by(|first, second| first.service.name.cmp(&second.service.name));
        Ok(paging.of(offers))
    }

    /// An observer of a service that the tenant subscribes to, or of the caller's own activity.
    pub fn observer(&self, id: Uuid, name: &str) -> Result<Written<Observer>, Error> {
        let scene = self.scene();
        scene.access.member()?;
        let observers = match scene.activity(id) {
            Ok(activity) => Some(&activity.text.observers),
            Err(_) => scene
                .tenant
                .teams
                .subscriptions
                .get(&id)
                .and(scene.state.services.get(&id))
                .map(|it| &it.observers),
        };
        observers
            .and_then(|all| all.get(name))
            .cloned()
            .ok_or_else(|| Error::not_found("observer", quote(name)))
    }
}

impl Scene<'_> {
    /// Empties the guest lists of the followers' twins that only this service let them read.
    fn unsharing(&self, ended: &ServiceSubscription) -> Vec<Change> {
        let (twins, gone) = (&self.tenant.twins, BTreeSet::from_iter(ended.actor_ids()));
        let is_left_alone = |twin: &&Arc<Twin>| {
            let held = self.member(twin.header.owner).map(|(_, it)| it.standing).filter(|it| !it.is_admin());
            let actors =
                held.iter().flat_map(|it| &it.actors).filter_map(|id| self.tenant.rules.actors.get(id));
            let (lost, kept): (Vec<_>, Vec<_>) =
                actors.filter(|it| it.reads(&twin.types)).partition(|it| gone.contains(&it.id));
            !lost.is_empty() && kept.is_empty()
        };
        let unshared = |twin: &Arc<Twin>| Twin {
            header: Header { guests: Guests::default(), ..twin.header },
            ..Twin::clone(twin)
        };
        twins
            .each(twins.select(&Selector::EVERYTHING))
            .filter(|twin| !twin.header.guests.is_empty())
            .filter(is_left_alone)
            .map(|it| self.put_twin(unshared(it)))
            .collect()
    }

    fn offer(&self, id: Uuid) -> Result<Offer, Error> {
        self.access.may_see_services()?;
        let service = self.state.services.get(&id).filter(|service| service.audience.has(self.tenant_name()));
        let service = Arc::clone(service.ok_or_else(|| Error::not_found("service", id))?);
        Ok(Offer { service, subscription: self.tenant.teams.subscriptions.get(&id).cloned() })
    }
}

impl State {
    pub(crate) fn subscribers(
        &self,
        id: Uuid,
    ) -> impl Iterator<Item = (&TenantName, &Arc<ServiceSubscription>)> {
        self.tenants
            .iter()
            .filter_map(move |(name, tenant)| Some((name, tenant.teams.subscriptions.get(&id)?)))
    }

    /// What a publication, or with `None` a withdrawal, does to the subscribers.
    pub(super) fn following(&self, id: Uuid, service: Option<&Service>) -> Vec<Change> {
        let follow = |(name, old): (_, &Arc<ServiceSubscription>)| {
            (name, service.filter(|service| service.audience.has(name)).map(|service| old.after(service)))
        };
        self.replacing(id, self.subscribers(id).map(follow).collect())
    }

    /// Stores or ends subscriptions, and leaves nothing of the actors and reasoners that they no longer have.
    fn replacing(
        &self,
        id: Uuid,
        subscriptions: Vec<(&TenantName, Option<ServiceSubscription>)>,
    ) -> Vec<Change> {
        let (mut changes, mut taken) = (Vec::new(), Vec::new());
        for (name, new) in subscriptions {
            let old = self.tenants.get(name).and_then(|tenant| tenant.teams.subscriptions.get(&id));
            let kept: BTreeSet<_> = new.iter().flat_map(ServiceSubscription::actor_ids).collect();
            taken.push((
                name,
                old.iter().flat_map(|old| old.actor_ids()).filter(|id| !kept.contains(id)).collect(),
            ));
            let is_kept = |name: &str| new.as_ref().is_some_and(|new| new.rules.contains_key(name));
            for (_, (key, _)) in old.iter().flat_map(|old| &old.rules).filter(|(name, _)| !is_kept(name)) {
                changes.push(Change::In(name.clone(), TenantChange::EraseProgress(*key)));
                changes.push(Change::OnDisk(Write::Dequeue(*key, i64::MAX)));
            }
            changes.push(Change::In(
                name.clone(),
                TenantChange::Team(TeamChange::Subscription(id, new.map(Arc::new))),
            ));
        }
        changes.extend(self.taking_actors(&taken));
        changes
    }
}

impl Tenant {
    /// The actors of all its services.
    pub(crate) fn subscribed_actors(&self) -> impl Iterator<Item = ActorId> {
        self.teams.subscriptions.values().flat_map(|subscription| subscription.actor_ids())
    }
}
