//! A node's own rounds: following the log, its heartbeat, taking on work that nobody does, and dropping idle tenants.
use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use twinward_model::{TenantName, Timestamp};
use twinward_store::{Cluster, Pulse};
use uuid::Uuid;

use super::{Lease, Node};
use crate::state::{Change, State, Tenant, TenantChange};
use crate::{Error, Hub, Settings, clock};

const BEAT: Duration = Duration::from_secs(1);
/// How soon streams and workers hear of other nodes' commits while no request comes.
const POLL: Duration = Duration::from_millis(50);

impl Hub {
    pub(crate) async fn keep_node(&self) {
        let Some(node) = &self.node else { return };
        let (pulses, latest) = tokio::sync::watch::channel(None);
        let follow = async {
            loop {
                tokio::time::sleep(if node.confirm().await.is_ok() { POLL } else { BEAT }).await;
            }
        };
        // Apart from the rest, which waits for the writer: a node that is busy is not dead.
        let beat = async {
            let mut steady_since = None;
            loop {
                let before = node.current.load_full();
                let pulse = node.beat(&mut steady_since).await.ok();
                _ = pulses
                    .send(pulse.map(|pulse| Arc::new((leases_of_the_dead(&before, &pulse), pulse.overdue))));
                drop(before);
                tokio::time::sleep(BEAT).await;
            }
        };
        tokio::join!(follow, beat, node.keep_tenants(latest, self.settings));
    }
}

/// The leases that may be taken over, and the tenants in which something is overdue.
type Findings = Arc<(Vec<Lease>, Vec<TenantName>)>;

/// Of a state from before the pulse, so that a node which has only just started is not taken for one that has left.
fn leases_of_the_dead(state: &State, pulse: &Pulse) -> Vec<Lease> {
    let leases = state.tenants.values().filter_map(|tenant| tenant.lease);
    leases.filter(|lease| !pulse.alive.contains(&lease.node) && !pulse.silent.contains(&lease.node)).collect()
}

impl Node {
    async fn beat(&self, steady_since: &mut Option<Instant>) -> Result<Pulse, Error> {
        let began = Instant::now();
        let pulse = self.ask(|cluster| cluster.beat(clock::now())).await;
        // While the database was away every node fell silent, so each first gets its time to be heard again.
        let is_steady = pulse.is_ok() && began.elapsed() < Cluster::SILENCE;
        *steady_since = steady_since.or(Some(began)).filter(|_| is_steady);
        let pulse = pulse?;
        self.writer.note_recovery();
        if !pulse.silent.is_empty() && steady_since.is_some_and(|since| since.elapsed() > Cluster::SILENCE) {
            let silent = pulse.silent.clone();
            self.ask(move |cluster| cluster.bury(&silent)).await?;
        }
        Ok(pulse)
    }

    async fn keep_tenants(
        self: &Arc<Self>,
        mut latest: tokio::sync::watch::Receiver<Option<Findings>>,
        settings: Settings,
    ) {
        let mut unattended = HashSet::new();
        loop {
            let is_beat = tokio::select! {
                _ = latest.changed() => true,
                () = self.nudge.notified() => false,
            };
            let Some(findings) = latest.borrow().clone() else { continue };
            let waited = if is_beat { std::mem::take(&mut unattended) } else { HashSet::new() };
            let round = async {
                unattended.extend(self.round(&findings, &waited, settings.tenant_idle).await?);
                match is_beat {
                    true => {
                        self.ask(move |cluster| cluster.trim(clock::now().before(settings.log_retention)))
                            .await
                    }
                    false => Ok(()),
                }
            };
            if let Err(error) = round.await {
                tracing::warn!(%error, "this node's tenants were not looked after");
            }
        }
    }

    /// Returns the tenants that have work and no worker. They are left for a round to the nodes that have their twins.
    async fn round(
        self: &Arc<Self>,
        findings: &Findings,
        waited: &HashSet<TenantName>,
        idle: Duration,
    ) -> Result<Vec<TenantName>, Error> {
        let ((dead, overdue), state, now, own) =
            (&**findings, self.current.load_full(), clock::now(), self.cluster.node());
        let (mut unattended, mut taken, mut dropped) = (Vec::new(), Vec::new(), Vec::new());
        for (name, tenant) in &state.tenants {
            let is_ours = tenant.lease.is_some_and(|lease| lease.node == own);
            let is_free = !is_ours && tenant.lease.is_none_or(|lease| dead.contains(&lease));
            match (is_ours || is_free) && (tenant.has_work(now) || overdue.contains(name)) {
                true if is_ours => {
                    _ = self.summon(name).map(|loading| tokio::spawn(tokio::time::timeout(BEAT, loading)))
                }
                true if state.has_twins_of(name) || waited.contains(name) => {
                    taken.push((name.clone(), tenant.lease))
                }
                true => unattended.push(name.clone()),
                false
                    if state.has_twins_of(name)
                        && tenant.reactions.streams.is_empty()
                        && self.residents.idle_time(name) > idle =>
                {
                    dropped.push(name.clone());
                }
                false => {}
            }
        }
        drop(state);
        if taken.is_empty() && dropped.is_empty() {
            return Ok(unattended);
        }
        let node = Arc::clone(self);
        let decide = move |state: &State, _| {
            let is_unchanged = |(name, old): &(TenantName, Option<Lease>)| {
                state.tenants.get(name).is_some_and(|it| it.lease == *old)
            };
            let taken = taken.into_iter().filter(is_unchanged).map(|(name, _)| {
                Change::In(name, TenantChange::Lease(Some(Lease { node: own, term: Uuid::new_v4() })))
            });
            let is_still_idle = |name: &TenantName| {
                node.residents.idle_time(name) > idle
                    && state.tenants.get(name).is_some_and(|it| it.reactions.streams.is_empty())
            };
            let dropped = dropped.into_iter().filter(is_still_idle).flat_map(|name| {
                let released = state.term_in(&name).map(|_| TenantChange::Lease(None));
                released
                    .into_iter()
                    .chain([TenantChange::Reside(None)])
                    .map(move |change| Change::In(name.clone(), change))
            });
            Ok((unattended, taken.chain(dropped).collect()))
        };
        self.writer.run(|transaction| transaction.step(decide)).await
    }
}

impl Tenant {
    /// Whether a worker would have anything to do, now or at a time that is set.
    fn has_work(&self, now: Timestamp) -> bool {
        let reactions = &self.reactions;
        let has_backlog = |key| reactions.progress.get(key).is_some_and(|progress| progress.backlog > 0);
        reactions.iter().any(|armed| armed.has_work(&reactions.progress_of(armed.reaction.key), now))
            || reactions.reasonings.keys().chain(reactions.actions.keys()).any(has_backlog)
            || reactions.actions.values().any(|action| action.is_periodic())
            || self.tasks.values().any(|task| task.is_running())
    }
}
