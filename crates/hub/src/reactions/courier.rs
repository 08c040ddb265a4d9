//! Empties the queues. Each reaction has one worker, so its messages go in order and its receiver delays no other.

use std::sync::Arc;
use std::time::Duration;

use moka::future::Cache;
use tokio::sync::{Notify, Semaphore};
use twinward_model::{TenantName, Timestamp, UserId};
use twinward_store::{Event, Write};
use uuid::Uuid;

use super::letter::{Letter, Written};
use super::parcel::{Parcel, Queued};
use super::schedule::{due_at, retirement};
use super::{Armed, Progress, ReactionKind, Timing};
use crate::cluster::Duty;
use crate::outbound::{Line, Undelivered};
use crate::state::{Change, State, TenantChange};
use crate::{Apis, Error, clock};

/// Connections that one user's reactions may have to one host and port at once.
const CONNECTIONS: usize = 32;
/// A throttled queue is thinned from half this length, so that a busy twin cannot make it overflow.
const CROWD: u64 = 2000;
/// What was sent is written down at least this often, which bounds what a crash makes us send again.
const ROUND: Duration = Duration::from_secs(1);
/// The clock may be set while we sleep.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// For each user and receiver, the connections that are left.
pub(crate) type Lanes = Cache<(UserId, String), Arc<Semaphore>>;

pub(crate) struct Courier {
    duty: Duty,
    apis: Apis,
    lanes: Lanes,
}

enum Fate {
    Sent,
    Unwanted,
    Dropped(String),
    Failed(String),
    Outdated,
}

impl Courier {
    pub(crate) fn lanes() -> Lanes {
        Cache::builder().time_to_idle(10 * LONGEST_SLEEP).build()
    }

    pub(crate) fn new(duty: Duty, apis: Apis, lanes: Lanes) -> Self {
        Self { duty, apis, lanes }
    }

    /// Works for one reaction until it is deleted. The bell rings when it or its queue changes.
    pub(crate) async fn serve(self, key: Uuid, bell: Arc<Notify>) {
        let tenant = &self.duty.tenant;
        // For what the store does not say: when the last period began, or when the head of the queue is ripe.
        let mut not_before = None;
        let mut thinned_to = 0;
        while let Some((armed, progress)) = look_up(&self.duty.hub.current.load(), tenant, key) {
            let (now, due) = (clock::now(), due_at(&armed, &progress, not_before));
            let retirement = retirement(&armed, &progress);
            thinned_to = progress.backlog.min(thinned_to);
            let is_crowded = progress.backlog
                > (thinned_to * 3 / 2).max(self.duty.hub.settings.backlog_limit.min(CROWD) / 2);
            // Boxed, so that thousands of idle workers stay small.
            let worked = if retirement.is_some_and(|time| time <= now) {
                Box::pin(self.retire(tenant.clone(), key)).await
            } else if is_crowded && matches!(armed.reaction.plan.timing, Timing::Throttled(_)) {
                Box::pin(self.thin(tenant.clone(), key))
                    .await
                    .map(|gone| thinned_to = progress.backlog.saturating_sub(gone))
            } else if due.is_some_and(|time| time <= now) {
                Box::pin(self.round(&armed, now)).await.map(|next| not_before = next)
            } else {
                match due.into_iter().chain(retirement).min() {
                    Some(time) => {
                        _ = tokio::time::timeout(now.until(time).min(LONGEST_SLEEP), bell.notified()).await
                    }
                    None => bell.notified().await,
                }
                Ok(())
            };
            Box::pin(self.duty.recover(worked)).await;
        }
    }

    /// Sends what is due, and tells the earliest time for the next round.
    async fn round(&self, armed: &Armed, now: Timestamp) -> Result<Option<Timestamp>, Error> {
        let key = armed.reaction.key;
        self.duty.hub.confirm().await?;
        let (parcels, next) = match armed.reaction.plan.timing {
            Timing::Immediate => {
                (self.duty.hub.queued(key, 0).await?.into_iter().map(Parcel::of).collect(), None)
            }
            Timing::Throttled(_) => (vec![self.duty.hub.coalesced(key).await?], None),
            Timing::Lasting(hold) => {
                let (ripe, unripe): (Vec<_>, _) = self
                    .duty
                    .hub
                    .queued(key, 0)
                    .await?
                    .into_iter()
                    .partition(|(_, it)| it.at.after(hold) <= now);
                let next = unripe.first().filter(|_| ripe.is_empty()).map(|(_, event)| event.at.after(hold));
                (ripe.into_iter().map(Parcel::of).collect(), next)
            }
            Timing::Periodic(period) => match self.duty.hub.everything(armed, now).await {
                Ok(parcels) => (parcels, Some(now.after(period))),
                Err(error) => {
                    return self
                        .settle(armed, vec![(now, Fate::Failed(error.to_string()), None)])
                        .await
                        .map(|()| Some(now.after(period)));
                }
            },
        };
        let lane = (armed.reaction.owner(), Line::origin(&armed.reaction.plan.endpoint));
        let lane = self.lanes.get_with(lane, async { Arc::new(Semaphore::new(CONNECTIONS)) }).await;
        let permit = lane.acquire().await.map_err(Error::internal)?;
        let (mut line, mut fates) = (self.duty.hub.outbound.line(&armed.reaction.plan.endpoint), Vec::new());
        for Parcel { events, queued } in parcels {
            let fate = self.send(armed, events, &mut line).await;
            let is_last = matches!(fate, Fate::Failed(_) | Fate::Outdated)
                || queued.is_some() && clock::now() > now.after(ROUND);
            fates.push((clock::now(), fate, queued));
            if is_last {
                break;
            }
        }
        line.close().await;
        drop(permit);
        self.settle(armed, fates).await.map(|()| next)
    }

    async fn send(&self, armed: &Armed, events: Vec<Event>, line: &mut Line<'_>) -> Fate {
        let context = match self.duty.hub.context(&armed.listener.session, &armed.reaction.plan.context).await
        {
            Ok(context) => context,
            Err(error) => return Fate::Failed(error.to_string()),
        };
        let letter = Letter {
            hub: Arc::clone(&self.duty.hub),
            apis: self.apis,
            armed: armed.clone(),
            context,
            events,
            at: clock::now(),
        };
        let written =
            tokio::task::spawn_blocking(move || letter.write().map(|written| (written, letter))).await;
        let ((written, revision), letter) = match written.map_err(Error::internal).flatten() {
            Ok(written) => written,
            Err(Error::Invalid(fault)) => return Fate::Dropped(fault.to_string()),
            Err(Error::Internal(cause)) => {
                tracing::error!(%cause, "a notification was not written");
                return Fate::Failed("the server's log has the cause".to_owned());
            }
            Err(error) => return Fate::Failed(error.to_string()),
        };
        let message = match &written {
            Written::Message(message) => message.clone(),
            Written::Nothing => return Fate::Unwanted,
            Written::Outdated => return Fate::Outdated,
        };
        match line.send(message, self.duty.last_check(move || letter.still_says(&written, revision))).await {
            Ok(()) => Fate::Sent,
            Err(Undelivered::Withdrawn) => Fate::Outdated,
            Err(Undelivered::Failed(reason)) => Fate::Failed(reason),
        }
    }

    /// Writes down what became of each parcel. Only now does an event leave the queue.
    async fn settle(
        &self,
        armed: &Armed,
        fates: Vec<(Timestamp, Fate, Option<Queued>)>,
    ) -> Result<(), Error> {
        let (tenant, key) = (armed.listener.session.tenant().clone(), armed.reaction.key);
        let settle = move |state: &State, _| {
            let Some((_, old)) = look_up(state, &tenant, key) else { return Ok(((), Vec::new())) };
            let (mut progress, mut done) = (old.clone(), None);
            for (at, fate, queued) in fates {
                if let (Fate::Sent | Fate::Unwanted | Fate::Dropped(_), Some((length, last))) =
                    (&fate, queued)
                {
                    (progress.backlog, done) = (progress.backlog.saturating_sub(length), Some(last));
                }
                match fate {
                    Fate::Sent => progress.note_attempt(at, None),
                    Fate::Failed(reason) => progress.note_attempt(at, Some(reason)),
                    Fate::Dropped(reason) => {
                        progress.note_drop(at, queued.map_or(1, |(length, _)| length), &reason)
                    }
                    Fate::Unwanted | Fate::Outdated => {}
                }
            }
            let noted =
                (progress != old).then(|| Change::In(tenant, TenantChange::PutProgress(key, progress)));
            Ok((
                (),
                noted.into_iter().chain(done.map(|last| Change::OnDisk(Write::Dequeue(key, last)))).collect(),
            ))
        };
        self.duty.write(|transaction| transaction.step(settle)).await
    }

    async fn thin(&self, tenant: TenantName, key: Uuid) -> Result<u64, Error> {
        let superseded = self.duty.hub.superseded(key).await?;
        let thin = move |state: &State, _| {
            let (gone, Some((_, old))) = (superseded.len() as u64, look_up(state, &tenant, key)) else {
                return Ok((0, Vec::new()));
            };
            let progress =
                TenantChange::PutProgress(key, Progress { backlog: old.backlog.saturating_sub(gone), ..old });
            Ok((gone, vec![Change::In(tenant, progress), Change::OnDisk(Write::Discard(key, superseded))]))
        };
        self.duty.write(|transaction| transaction.step(thin)).await
    }

    async fn retire(&self, tenant: TenantName, key: Uuid) -> Result<(), Error> {
        let retire = move |state: &State, now| {
            let changes = match look_up(state, &tenant, key)
                .filter(|(armed, progress)| retirement(armed, progress).is_some_and(|time| time <= now))
            {
                Some((armed, _)) if armed.reaction.kind == ReactionKind::Trigger => armed.erasure(&tenant),
                Some((armed, progress)) => {
                    armed.abandon_queue(&tenant, progress, now, "it was still queued a day after the expiry")
                }
                None => Vec::new(),
            };
            Ok(((), changes))
        };
        self.duty.write(|transaction| transaction.step(retire)).await
    }
}

fn look_up(state: &State, tenant: &TenantName, key: Uuid) -> Option<(Armed, Progress)> {
    let reactions = &state.tenants.get(tenant)?.reactions;
    Some((reactions.get(key)?.clone(), reactions.progress_of(key)))
}
