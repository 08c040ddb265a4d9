//! Applies decided changes, with what follows from them: history, the audit log, and the events that reactions wait for.
//!
//! Every write of every API passes here, so none can change a twin and forget any of them.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use twinward_model::history::Entry;
use twinward_model::{DateTime, Difference, Names, TenantName, Timestamp, Twin};
use twinward_store::{Chain, Event, Revision, Write};
use uuid::Uuid;

use super::Decided;
use crate::background::Wake;
use crate::reactions::{self, Feed};
use crate::state::{self, Change, State, TenantChange};
use crate::{Error, Session, Settings, actions, audit, clock};

/// What the jobs of one group have done so far.
pub(crate) struct Transaction<'a> {
    group: Group,
    names: &'a mut Names,
    settings: Settings,
    /// Those whose lengths the other nodes must be told.
    queues: BTreeSet<(TenantName, Uuid)>,
}

pub(super) struct Group {
    pub(super) state: State,
    pub(super) writes: Vec<Write>,
    /// These two are acted on once the writes are durable.
    pub(super) wakes: BTreeSet<Wake>,
    pub(super) feeds: Vec<(Feed, Arc<Event>)>,
}

impl<'a> Transaction<'a> {
    pub(super) fn new(state: State, names: &'a mut Names, settings: Settings) -> Self {
        Self {
            group: Group { state, writes: Vec::new(), wakes: BTreeSet::new(), feeds: Vec::new() },
            names,
            settings,
            queues: BTreeSet::new(),
        }
    }

    /// Runs one write. `decide` cannot touch the state, so a write that fails changes nothing.
    pub(crate) fn step<T>(
        &mut self,
        decide: impl FnOnce(&State, Timestamp) -> Decided<T>,
    ) -> Result<T, Error> {
        self.step_in(Chain::default(), decide)
    }

    /// The same for a write that a reaction makes.
    pub(crate) fn step_in<T>(
        &mut self,
        chain: Chain,
        decide: impl FnOnce(&State, Timestamp) -> Decided<T>,
    ) -> Result<T, Error> {
        self.step_by(None, chain, decide)
    }

    /// The same with the session that the audit log names for it.
    pub(crate) fn step_by<T>(
        &mut self,
        author: Option<&Session>,
        chain: Chain,
        decide: impl FnOnce(&State, Timestamp) -> Decided<T>,
    ) -> Result<T, Error> {
        let now = clock::now().max(Timestamp(self.state().latest.0.saturating_add(1)));
        let (answer, mut changes) = contained(|| decide(self.state(), now))??;
        changes.extend(audit::of_changes(self.state(), author, &changes, now)?);
        changes.iter_mut().for_each(|change| change.compact(self.names));
        let events: Vec<_> = changes.iter().filter_map(|change| self.event(change, now, chain)).collect();
        self.apply(changes)?;
        self.group.state.latest = now;
        for (tenant, event) in events {
            self.announce(&tenant, event);
        }
        Ok(answer)
    }

    pub(crate) fn state(&self) -> &State {
        &self.group.state
    }

    pub(super) fn size(&self) -> usize {
        self.group.writes.len()
    }

    pub(super) fn finish(mut self) -> Group {
        for (tenant, key) in std::mem::take(&mut self.queues) {
            let progress = self.state().tenants.get(&tenant).and_then(|it| it.reactions.progress.get(&key));
            let length = progress.map(|it| it.backlog);
            self.group.writes.extend(length.map(|length| Write::Backlog(tenant, key, length)));
        }
        self.group
    }

    /// Applies the commit of another node. That has queued all that follows from it, but for this node's streams.
    pub(super) fn replay(&mut self, Revision { position, writes }: Revision) -> Result<(), Error> {
        let mut events = Vec::new();
        for write in writes {
            let mut change = state::replayed(write)?;
            let at = match &change {
                Change::In(tenant, TenantChange::PutTwin(_) | TenantChange::EraseTwin(_))
                    if !self.state().has_twins_of(tenant) =>
                {
                    continue;
                }
                Change::In(_, TenantChange::PutTwin(twin)) => {
                    twin.deleted_at.map_or(twin.modified_at, DateTime::at)
                }
                _ => position.at,
            };
            change.compact(self.names);
            let is_streamed = |(tenant, _): &(TenantName, Event)| {
                self.state().tenants.get(tenant).is_some_and(|it| !it.reactions.streams.is_empty())
            };
            let event = self.event(&change, at, Chain::default()).filter(is_streamed);
            self.group.wakes.extend(Wake::after(&change));
            self.group.state.apply(change);
            events.extend(event);
        }
        for (tenant, event) in events {
            let event = Arc::new(event);
            let due = contained(|| {
                reactions::due(self.state(), &tenant, &event, &differences(&event), self.settings)
            })?;
            self.group.feeds.extend(due.feeds.into_iter().map(|feed| (feed, Arc::clone(&event))));
        }
        let state = &mut self.group.state;
        (state.position, state.latest) = (position, state.latest.max(position.at));
        Ok(())
    }

    fn apply(&mut self, changes: Vec<Change>) -> Result<(), Error> {
        let writes: Vec<_> =
            changes.iter().map(Change::to_write).collect::<Result<_, _>>().map_err(Error::internal)?;
        self.group.writes.extend(writes.into_iter().flatten());
        for change in changes {
            if let (Some(_), Change::In(tenant, change)) = (self.state().node, &change) {
                self.queues.extend(change.queues().iter().map(|key| (tenant.clone(), *key)));
            }
            self.group.wakes.extend(Wake::after(&change));
            self.group.state.apply(change);
        }
        Ok(())
    }

    /// What a change that is about to be applied does to a twin's data, if anything.
    fn event(&self, change: &Change, at: Timestamp, chain: Chain) -> Option<(TenantName, Event)> {
        let Change::In(tenant, change) = change else { return None };
        let live = |uuid| self.state().tenants.get(tenant)?.twins.by_uuid(uuid).filter(|twin| twin.is_live());
        let (before, after) = match change {
            TenantChange::PutTwin(twin) => (live(twin.uuid), Arc::clone(twin)),
            TenantChange::EraseTwin(id) => {
                live(id.uuid()).map(|twin| (Some(twin), Arc::new(twin.deleted(at))))?
            }
            _ => return None,
        };
        let is_change = before.map_or(after.is_live(), |before| !has_same_data(before, &after));
        is_change.then(|| (tenant.clone(), Event { at, before: before.cloned(), after, chain }))
    }

    fn announce(&mut self, tenant: &TenantName, event: Event) {
        let (event, state) = (Arc::new(event), &self.group.state);
        let differences = differences(&event);
        let is_erased =
            state.tenants.get(tenant).is_none_or(|it| it.twins.by_uuid(event.after.uuid).is_none());
        let entries =
            differences.iter().filter(|_| !is_erased).flat_map(|it| Entry::recording(*it, event.at));
        self.group
            .writes
            .extend(entries.map(|entry| Write::AddEntry(tenant.clone(), event.after.id.clone(), entry)));

        let due = contained(|| {
            let mut due = reactions::due(state, tenant, &event, &differences, self.settings);
            due.changes.extend(actions::due(state, tenant, &event, self.settings));
            due
        });
        let applied = due.and_then(|due| {
            self.group.feeds.extend(due.feeds.into_iter().map(|feed| (feed, Arc::clone(&event))));
            self.apply(due.changes)
        });
        if let Err(error) = applied {
            tracing::error!(%error, "a change was not announced");
        }
    }
}

fn differences(event: &Event) -> Vec<Difference<'_>> {
    Difference::between(event.before.as_ref().map_or(&[], |twin| &twin.attributes), &event.after.attributes)
}

fn has_same_data(first: &Twin, second: &Twin) -> bool {
    (&first.types, &first.scopes, first.expires_at, first.deleted_at)
        == (&second.types, &second.scopes, second.expires_at, second.deleted_at)
        && first.attributes == second.attributes
}

/// A defect in one write must not end all writing.
fn contained<T>(work: impl FnOnce() -> T) -> Result<T, Error> {
    catch_unwind(AssertUnwindSafe(work)).map_err(|_| Error::internal("a write failed unexpectedly"))
}
