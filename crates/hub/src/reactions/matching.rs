//! Who is to hear of a change. This runs in the writer, so that the answer is committed with the change.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use twinward_model::query::{Condition, Scan};
use twinward_model::{Attribute, Difference, GroupId, TenantName, Twin, UserId};
use twinward_store::Event;
use uuid::Uuid;

use super::news::{STEPS_PER_CHANGE, TOO_COMPLEX};
use super::{Feed, Listener, Sink};
use crate::Settings;
use crate::reader::Scene;
use crate::state::{Change, Changed, Hooks, State, Tenant, TenantChange};

/// With this many listeners near a twin, it pays to ask first who has a route to it.
const MANY: usize = 8;

/// What a change sets in motion.
#[derive(Default)]
pub(crate) struct Due {
    pub(crate) changes: Vec<Change>,
    pub(crate) feeds: Vec<Feed>,
}

pub(crate) fn due(
    state: &State,
    name: &TenantName,
    event: &Arc<Event>,
    differences: &[Difference<'_>],
    settings: Settings,
) -> Due {
    let Some(tenant) = state.tenants.get(name).filter(|tenant| !tenant.reactions.listeners.is_empty()) else {
        return Due::default();
    };
    let (mut due, mut queues, mut budgets) = (Due::default(), Vec::new(), HashMap::new());
    for listener in concerned(state, tenant, event, differences) {
        let Ok(caller) = listener.session.caller(state, event.at) else { continue };
        let Ok(scene) = Scene::new(state, &listener.session, &caller, settings, event.at) else { continue };
        let news = scene.news(listener, event, budgets.entry(listener.owner).or_insert(STEPS_PER_CHANGE));
        let is_full = || {
            tenant
                .reactions
                .progress
                .get(&listener.key)
                .is_some_and(|it| it.backlog >= settings.backlog_limit)
        };
        match (&listener.sink, news) {
            (_, Ok(None)) => {}
            (Sink::Stream(feed), _) => due.feeds.push(feed.clone()),
            (Sink::Outbox { .. }, Ok(Some(_))) if !is_full() => queues.push(listener.key),
            (Sink::Outbox { .. }, news) => {
                let mut progress = tenant.reactions.progress_of(listener.key);
                progress.note_drop(
                    event.at,
                    1,
                    if news.is_ok() { "the backlog overflowed" } else { TOO_COMPLEX },
                );
                due.changes.push(scene.here(TenantChange::PutProgress(listener.key, progress)));
            }
        }
    }
    due.changes.extend(
        (!queues.is_empty())
            .then(|| Change::In(name.clone(), TenantChange::Enqueue(Arc::clone(event), queues))),
    );
    due
}

/// The listeners that are worth the decision.
fn concerned<'t>(
    state: &State,
    tenant: &'t Tenant,
    event: &Event,
    differences: &[Difference<'_>],
) -> Vec<&'t Arc<Listener>> {
    let listeners = &tenant.reactions.listeners;
    let twin: &Twin = event.before.as_ref().filter(|_| !event.after.is_live()).unwrap_or(&event.after);
    let reclassified =
        event.before.as_deref().filter(|old| (&old.types, &old.scopes) != (&twin.types, &twin.scopes));
    let unmasked = tenant.rules.unmasked(twin).filter(|_| reclassified.is_none());
    // What has just come into someone's sight is new to them, though it has not changed.
    let is_read = |it: &Difference<'_>| tenant.rules.conditions_read(twin, &it.attribute().name);
    let moves_sight = reclassified.is_some() || unmasked.is_none() && differences.iter().any(is_read);
    let all = twin.attributes.iter().filter(|_| moves_sight);
    let changed: Vec<&Attribute> =
        differences.iter().map(|difference| difference.attribute()).chain(all).collect();

    let states: Vec<_> = [twin]
        .into_iter()
        .chain(reclassified)
        .map(|state| Changed::new(state, &changed, &tenant.rules))
        .collect();
    let near = |hooks: &Hooks, keys: &mut Vec<Uuid>, enough| {
        states.iter().for_each(|state| hooks.near(state, keys, enough))
    };
    let mut keys = Vec::new();
    near(&listeners.everyones, &mut keys, MANY);
    if keys.len() >= MANY {
        keys.clear();
        match audience(state, tenant, [twin].into_iter().chain(reclassified)) {
            Some(users) => users
                .iter()
                .filter_map(|user| listeners.by_owner.get(user))
                .for_each(|own| near(own, &mut keys, usize::MAX)),
            None => near(&listeners.everyones, &mut keys, usize::MAX),
        }
    }
    keys.sort_unstable();
    keys.dedup();

    let scan = Scan::within(STEPS_PER_CHANGE, &|_| None);
    let may_match = |listener: &&Arc<Listener>| match (&listener.sink, &unmasked) {
        (Sink::Outbox { until: Some(until) }, _) if *until <= event.at => false,
        (Sink::Outbox { .. }, Some(twin))
            if !listener.watch.filter.condition.as_ref().is_some_and(Condition::follows_links) =>
        {
            listener.watch.covers(twin, &scan) != Ok(false)
        }
        _ => true,
    };
    keys.into_iter().filter_map(|key| listeners.get(key)).filter(may_match).collect()
}

/// Everyone who could have a route to one of the twins, unless a role or all members do.
fn audience<'t>(
    state: &State,
    tenant: &Tenant,
    twins: impl Iterator<Item = &'t Twin>,
) -> Option<BTreeSet<UserId>> {
    // Only a listener's own credential says what a provider gives it.
    let vouched = tenant.reactions.listeners.vouched.keys();
    let mut users: BTreeSet<_> = state.admins.iter().chain(vouched).copied().collect();
    for subject in twins.flat_map(|twin| tenant.rules.audience(twin)) {
        let uuid = subject.uuid()?;
        users.insert(UserId(uuid));
        users.extend(tenant.groups.get(&GroupId(uuid)).into_iter().flat_map(|group| &group.members));
    }
    Some(users)
}
