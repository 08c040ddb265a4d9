//! One reasoner's answer to one observation. Every read and write in it is the service's own, in one tenant.

use std::collections::BTreeMap;
use std::sync::Arc;

use twinward_model::query::Filter;
use twinward_model::reasoning::{Action, Effect, Facts, Security};
use twinward_model::{Entity, Iri, ScopePattern, TenantName, Timestamp};
use twinward_policy::{Selector, View};
use twinward_store::{Chain, Event, Write};

use super::failures::reason;
use super::{Failure, Reasoning, look_up};
use crate::reactions::{STEPS_PER_CHANGE, chain};
use crate::reader::Scene;
use crate::state::{Change, State, TenantChange};
use crate::writer::{Decided, Transaction};
use crate::{Error, Existing, HeaderChange, Progress, Session, Settings, TwinWrite, clock};

/// Things that a reasoner may act on for one observation, and actions that it may take on them. The writer waits for those.
const THINGS: usize = 1000;
const ACTIONS: usize = 2000;

pub(super) struct Run {
    pub(super) reasoning: Arc<Reasoning>,
    pub(super) event: Event,
    pub(super) settings: Settings,
}

/// The things that an observer has found.
type Found = Vec<(TenantName, Iri)>;

/// A cause that may be told to the activity's creator.
type Fault = String;

impl Run {
    pub(super) fn search(&self, state: &State) -> Result<Found, Fault> {
        let Some(observation) = self.observation(state)? else { return Ok(Vec::new()) };
        let Some(filter) = self.filter(&observation)? else { return Ok(Vec::new()) };
        let mut things = Vec::new();
        for tenant in self.tenants(state) {
            let find = |scene: &Scene<'_>| {
                let slots = scene.matching_among(&filter, Selector::EVERYTHING, THINGS + 1)?;
                Ok(Vec::from_iter(
                    scene.tenant.twins.each(slots).take(THINGS + 1).map(|it| (tenant.clone(), it.id.clone())),
                ))
            };
            things
                .extend(self.in_tenant(state, &tenant, clock::now(), find).map_err(|error| reason(&error))?);
            if things.len() > THINGS {
                return Err(format!("the observer finds more than {THINGS} things"));
            }
        }
        if self.actions_on(&things) > ACTIONS {
            return Err(format!("it would take more than {ACTIONS} actions"));
        }
        Ok(things)
    }

    pub(super) fn actions_on(&self, things: &Found) -> usize {
        let reasoner = &self.reasoning.rule.reasoner;
        things.len() * if reasoner.is_for_each { reasoner.actions.len() } else { 1 }
    }

    /// Acts and takes the event out of the queue, unless the reasoner has been replaced since the search.
    pub(super) fn commit(
        &self,
        transaction: &mut Transaction<'_>,
        found: Result<Found, Fault>,
        position: i64,
    ) -> Result<bool, Error> {
        let (tenant, key) = (self.reasoning.tenant(), self.reasoning.listener.key);
        if !look_up(transaction.state(), tenant, key)
            .is_some_and(|(now, _)| Arc::ptr_eq(&now, &self.reasoning))
        {
            return Ok(false);
        }
        if !self.tenants(transaction.state()).iter().all(|other| transaction.state().has_twins_of(other)) {
            return Ok(false);
        }
        let faults =
            found.and_then(|found| self.act(transaction, found)).unwrap_or_else(|fault| vec![(None, fault)]);
        transaction.step(|state, now| {
            let progress = state.tenant(tenant)?.reactions.progress_of(key);
            let dropped = progress
                .last_drop
                .map(|(_, cause)| ((None, format!("observations were dropped: {cause}")), progress.dropped));
            let counts: BTreeMap<_, _> = faults.into_iter().map(|fault| (fault, 1)).chain(dropped).collect();
            let failure = |((action, reason), count)| Failure {
                tenant: tenant.clone(),
                reasoner: self.reasoning.name.clone(),
                action,
                reason,
                count,
                last_at: now,
            };
            let rest =
                TenantChange::PutProgress(key, Progress::with_backlog(progress.backlog.saturating_sub(1)));
            let mut changes =
                vec![Change::In(tenant.clone(), rest), Change::OnDisk(Write::Dequeue(key, position))];
            changes
                .extend(state.reporting(self.reasoning.service, counts.into_iter().map(failure).collect()));
            Ok((true, changes))
        })
    }

    /// Returns the actions that failed. Each ends the sequence for its own thing alone.
    fn act(
        &self,
        transaction: &mut Transaction<'_>,
        found: Found,
    ) -> Result<Vec<(Option<usize>, Fault)>, Fault> {
        let (state, rule) = (transaction.state(), &self.reasoning.rule);
        let Some(observation) = self.observation(state)? else { return Ok(Vec::new()) };
        let things = self.still_found(state, found, &observation)?;
        let turns = match rule.reasoner.is_for_each {
            true => things.iter().map(Some).collect(),
            false => Vec::from_iter((rule.observer.is_none() || !things.is_empty()).then_some(None)),
        };
        let sent =
            turns.len() * rule.reasoner.actions.iter().filter(|action| action.topic().is_some()).count();
        let onward = chain::next(self.event.chain, self.senders(state, &observation), sent);
        let mut faults = Vec::new();
        for turn in turns {
            let thing = turn.map(|(_, view)| view as &dyn Entity);
            let facts = Facts { observation: Some(&observation), thing, count: things.len() };
            let done = rule.reasoner.actions.iter().enumerate().try_for_each(|(position, action)| {
                self.take(transaction, action, (facts, turn), &onward)
                    .map_err(|fault| (Some(position), fault))
            });
            faults.extend(done.err());
        }
        Ok(faults)
    }

    fn take(
        &self,
        transaction: &mut Transaction<'_>,
        action: &Action,
        (facts, turn): (Facts<'_>, Option<&(TenantName, View)>),
        onward: &Result<Chain, Fault>,
    ) -> Result<(), Fault> {
        let effect = action.effect(facts).map_err(|fault| fault.to_string())?;
        let chain = if action.topic().is_some() { onward.clone()? } else { self.event.chain };
        let tenant =
            turn.filter(|_| action.is_at_thing).map_or(self.reasoning.tenant(), |(tenant, _)| tenant);
        let about = turn
            .filter(|(home, _)| home == tenant && action.notification_type().is_some())
            .map(|(_, it)| it.id());
        let apply =
            |state: &State, now| self.in_tenant(state, tenant, now, |scene| apply(scene, effect, about));
        transaction.step_in(chain, apply).map_err(|error| reason(&error))
    }

    /// The observation as the service may now see it.
    fn observation(&self, state: &State) -> Result<Option<View>, Fault> {
        let read = |scene: &Scene<'_>| {
            Ok(scene.news(&self.reasoning.listener, &self.event, &mut { STEPS_PER_CHANGE })?)
        };
        let news = self
            .in_tenant(state, self.reasoning.tenant(), clock::now(), read)
            .map_err(|error| reason(&error))?;
        // An edit can bring an observation into sight, but it was sent only once.
        Ok(news.filter(|_| self.event.before.is_none()).map(|news| news.twin))
    }

    fn filter(&self, observation: &View) -> Result<Option<Filter>, Fault> {
        let filter = self.reasoning.rule.observer.as_ref().map(|observer| observer.filter(Some(observation)));
        filter.transpose().map(Option::flatten).map_err(|fault| fault.to_string())
    }

    /// Those of the things that the observer would still find.
    fn still_found(
        &self,
        state: &State,
        found: Found,
        observation: &View,
    ) -> Result<Vec<(TenantName, View)>, Fault> {
        let Some(filter) = self.filter(observation)? else { return Ok(Vec::new()) };
        let tenants = self.tenants(state);
        let mut views = Vec::new();
        for (tenant, id) in found.into_iter().filter(|(tenant, _)| tenants.contains(tenant)) {
            let test = |scene: &Scene<'_>| {
                let Some(view) = scene.linked(&id) else { return Ok(None) };
                Ok(scene
                    .scanning_within(STEPS_PER_CHANGE, |scan| filter.matches(&view, scan))?
                    .then_some(view))
            };
            let view = self.in_tenant(state, &tenant, clock::now(), test).map_err(|error| reason(&error))?;
            views.extend(view.map(|view| (tenant, view)));
        }
        Ok(views)
    }

    /// Where the observer looks. Data passes only between tenants that have all accepted this very rule.
    pub(super) fn tenants(&self, state: &State) -> Vec<TenantName> {
        let Reasoning { service, name, rule, .. } = &*self.reasoning;
        let spanning = state.services.get(service).filter(|_| rule.reasoner.security == Security::Service);
        let consenting = spanning.into_iter().flat_map(|service| {
            state
                .subscribers(service.id)
                .filter(move |(_, it)| it.lets_span(name, rule, service))
                .map(|(tenant, _)| tenant.clone())
        });
        let (consenting, own): (Vec<_>, _) = (consenting.collect(), self.reasoning.tenant());
        if consenting.contains(own) { consenting } else { vec![own.clone()] }
    }

    /// How many reasoners of the tenant may answer the observation with more.
    fn senders(&self, state: &State, observation: &View) -> usize {
        let all = state
            .tenants
            .get(self.reasoning.tenant())
            .into_iter()
            .flat_map(|it| it.reactions.reasonings.values());
        let is_heard =
            |topic: &ScopePattern| observation.scopes().iter().any(|it| topic.matches(it.as_str()));
        let reasoners = all.map(|reasoning| &reasoning.rule.reasoner);
        reasoners
            .filter(|it| it.topics.iter().any(is_heard) && it.actions.iter().any(|it| it.topic().is_some()))
            .count()
    }

    fn in_tenant<T>(
        &self,
        state: &State,
        tenant: &TenantName,
        now: Timestamp,
        work: impl FnOnce(&Scene<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let session = Session::of_service(self.reasoning.service, tenant.clone());
        work(&Scene::new(state, &session, &session.caller(state, now)?, self.settings, now)?)
    }
}

fn apply(scene: &Scene<'_>, effect: Effect, about: Option<&Iri>) -> Decided<()> {
    let write = match effect {
        Effect::Create(id, body) => TwinWrite::Create(id, body, Existing::Refuse),
        Effect::Update(id, edit) => TwinWrite::Edit(id.into(), edit),
        Effect::Delete(id) => TwinWrite::Delete(id.into()),
        Effect::Send(message) => {
            let (_, change) =
                scene.send(message, about.and_then(|id| scene.tenant.twins.get(id)).map(|twin| &**twin))?;
            return Ok(((), vec![change]));
        }
    };
    scene.write_twin(write, &HeaderChange::default()).map(|(_, changes)| ((), changes))
}
