//! The worker of one action. A request to this server is committed with its cue's leaving the queue, and so
//! happens exactly once. One to a device is made again if the server dies before it has noted the answer.
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;
use twinward_model::Timestamp;
use twinward_model::tree::Call;
use twinward_store::{Queued, Write};
use url::Url;
use uuid::Uuid;

use super::Action;
use super::status::{cause, report};
use crate::cluster::Duty;
use crate::outbound::{DeviceCall, Undelivered};
use crate::reader::Scene;
use crate::state::{Change, State, TenantChange};
use crate::writer::Transaction;
use crate::{Error, Session, Settings, clock};

/// The clock may be set while we sleep.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// One start of an action.
#[derive(Clone)]
struct Run {
    key: Uuid,
    session: Session,
    settings: Settings,
    /// With its position in the queue; `None` for an interval.
    item: Option<(i64, Queued)>,
    at: Timestamp,
    /// The requests of the run before, if this one was already waiting when they were made.
    repeats: Vec<Call>,
}

/// The requests that a run made, and the cause of each failure.
type Outcome = (Vec<Call>, Vec<Result<(), Error>>);

/// Works for one action until it is gone. The bell rings when it or its queue changes.
pub(crate) async fn serve(duty: Duty, key: Uuid, bell: Arc<Notify>) {
    let Duty { hub, tenant, .. } = &duty;
    let look_up = || {
        let state = hub.current.load();
        let reactions = &state.tenants.get(tenant)?.reactions;
        Some((Arc::clone(reactions.actions.get(&key)?), reactions.progress_of(key)))
    };
    let mut last_tick =
        look_up().and_then(|(_, progress)| progress.last_attempt()).unwrap_or_else(clock::now);
    let mut last = (Vec::new(), Timestamp::default());
    while let Some((action, progress)) = look_up() {
        let now = clock::now();
        let tick = action.plan.interval.map(|interval| last_tick.min(now).after(interval));
        let is_tick = tick.is_some_and(|tick| tick <= now);
        if !is_tick && progress.backlog == 0 {
            _ = tokio::time::timeout(
                tick.map_or(LONGEST_SLEEP, |it| now.until(it).min(LONGEST_SLEEP)),
                bell.notified(),
            )
            .await;
            continue;
        }
        last_tick = if is_tick { now } else { last_tick };
        let work = async {
            let queued = if progress.backlog > 0 { hub.queued_items(key, 0).await? } else { Vec::new() };
            for item in is_tick.then_some(None).into_iter().chain(queued.into_iter().map(Some)) {
                let (at, chain) = item.as_ref().map_or((now, Default::default()), |(_, item)| item.origin());
                let (session, began) = (Session::of_action(key, chain, tenant.clone()), clock::now());
                let repeats = if at <= last.1 { last.0.clone() } else { Vec::new() };
                let made =
                    Run { key, session, settings: hub.settings, item, at, repeats }.perform(&duty).await?;
                last = if made.is_empty() { std::mem::take(&mut last) } else { (made, began) };
            }
            Ok::<_, Error>(())
        };
        Box::pin(async { duty.recover(work.await).await }).await;
    }
}

impl Run {
    fn action(&self, state: &State) -> Option<Arc<Action>> {
        state.tenants.get(self.session.tenant())?.reactions.actions.get(&self.key).cloned()
    }

    fn as_action<T>(
        &self,
        (state, now): (&State, Timestamp),
        work: impl for<'s> FnOnce(&'s Scene<'s>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        work(&Scene::new(state, &self.session, &self.session.caller(state, now)?, self.settings, now)?)
    }

    /// The requests that are due under the rules of `state`, if the action is still of that kind.
    fn calls(&self, state: &State, is_local: bool) -> Result<Vec<Call>, Error> {
        let Some(action) = self.action(state).filter(|it| it.plan.is_local == is_local) else {
            return Ok(Vec::new());
        };
        let last = state.tenant(self.session.tenant())?.reactions.progress_of(self.key).last_attempt();
        let rested = last.zip(action.plan.least_gap).map(|(last, gap)| last.after(gap));
        if rested.max(action.plan.not_before).is_some_and(|earliest| self.at < earliest) {
            return Ok(Vec::new());
        }
        let item = self.item.as_ref().map(|(_, item)| item);
        let mut calls = self.as_action((state, clock::now()), |scene| scene.calls(&action, item))?;
        calls.retain(|call| !action.plan.is_aggregated || !self.repeats.contains(call));
        Ok(calls)
    }

    async fn perform(self, duty: &Duty) -> Result<Vec<Call>, Error> {
        let hub = &duty.hub;
        let is_local = self.action(&hub.current.load()).is_none_or(|action| action.plan.is_local);
        let sent = if is_local { None } else { Some(self.send_all(duty).await?) };
        let shared = Arc::clone(hub);
        let commit = move |transaction: &mut Transaction<'_>| {
            let (calls, results) = sent.unwrap_or_else(|| self.answer_all(transaction));
            let causes = results
                .into_iter()
                .map(|it| shared.noting_denial(&self.session, it).err().map(|it| cause(&it)));
            self.settle(transaction, &Vec::from_iter(causes)).map(|()| calls)
        };
        duty.write(commit).await
    }

    fn answer_all(&self, transaction: &mut Transaction<'_>) -> Outcome {
        let calls = match self.calls(transaction.state(), true) {
            Ok(calls) => calls,
            Err(error) => return (Vec::new(), vec![Err(error)]),
        };
        let answer = |call| {
            transaction.step_in(self.session.chain(), |state, now| {
                self.as_action((state, now), |scene| scene.answer(call))
            })
        };
        let results = calls.iter().map(answer).collect();
        (calls, results)
    }

    async fn send_all(&self, duty: &Duty) -> Result<Outcome, Error> {
        duty.hub.confirm().await?;
        let (run, state) = (self.clone(), duty.hub.current.load_full());
        let revision = state.access_revision;
        let calls = match tokio::task::spawn_blocking(move || run.calls(&state, false))
            .await
            .map_err(Error::internal)?
        {
            Ok(calls) => calls,
            Err(error) => return Ok((Vec::new(), vec![Err(error)])),
        };
        let mut results = Vec::new();
        for call in &calls {
            results.push(self.send(duty, call, revision).await?);
        }
        Ok((calls, results))
    }

    /// The outer error leaves the cue in its queue, to be decided again.
    async fn send(&self, duty: &Duty, call: &Call, revision: u64) -> Result<Result<(), Error>, Error> {
        let hub = &duty.hub;
        let Ok(url) = Url::parse(&call.url) else {
            return Ok(Err(Error::Unavailable("the URL is not valid".to_owned())));
        };
        let (token, trust) = self.as_action((&hub.current.load(), clock::now()), |scene| {
            Ok((scene.token_for(call.method, &url)?, scene.trust_for(&url)?))
        })?;
        let (run, shared, made) = (self.clone(), Arc::clone(hub), call.clone());
        let may_leave = duty.last_check(move || {
            let state = shared.current.load();
            state.access_revision == revision
                || run.calls(&state, false).is_ok_and(|calls| calls.contains(&made))
        });
        let place = format!("{}{}", url.origin().ascii_serialization(), url.path());
        Ok(match hub.outbound.call(DeviceCall { call, url, token, trust }, may_leave).await {
            Ok(status) if status.is_success() => Ok(()),
            Ok(status) => {
                if [401, 403].contains(&status.as_u16()) {
                    hub.note_denial(&self.session, &call.method.to_lowercase(), &place);
                }
                Err(Error::Unavailable(format!("it answered {status}")))
            }
            Err(Undelivered::Withdrawn) => {
                return Err(Error::Unavailable("an action's rights changed as it was being sent".to_owned()));
            }
            Err(Undelivered::Failed(reason)) => Err(Error::Unavailable(reason)),
        })
    }

    /// Notes each request's failure, if it had one, and takes the cue out of the queue.
    fn settle(&self, transaction: &mut Transaction<'_>, causes: &[Option<String>]) -> Result<(), Error> {
        let Some(action) = self.action(transaction.state()) else { return Ok(()) };
        if let Some((status, cause)) = action.plan.representing.as_ref().zip(causes.last()) {
            let report = |state: &State, now| {
                self.as_action((state, now), |scene| report(scene, &action, status, cause.as_deref()))
            };
            if let Err(error) = transaction.step_in(self.session.chain(), report) {
                tracing::warn!(%error, "the status of an action was not written");
            }
        }
        transaction.step(|state, now| {
            let (tenant, position) =
                (self.session.tenant(), self.item.as_ref().map(|(position, _)| *position));
            let mut progress = state.tenant(tenant)?.reactions.progress_of(self.key);
            progress.backlog = progress.backlog.saturating_sub(position.is_some().into());
            causes.iter().for_each(|cause| progress.note_attempt(now, cause.clone()));
            let noted = Change::In(tenant.clone(), TenantChange::PutProgress(self.key, progress));
            let done = position.map(|position| Change::OnDisk(Write::Dequeue(self.key, position)));
            Ok((
                (),
                (done.is_some() || !causes.is_empty()).then_some(noted).into_iter().chain(done).collect(),
            ))
        })
    }
}
