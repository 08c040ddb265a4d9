//! When a reaction's worker has something to do.

use std::time::Duration;

use twinward_model::Timestamp;

use super::{Armed, Progress, ReactionKind, Status, Timing};
use crate::clock;

/// How long after its expiry a reaction keeps trying, and a trigger stays listed.
const GRACE: Duration = Duration::from_secs(24 * 60 * 60);

/// When the next round is, if there is anything to do.
pub(super) fn due_at(
    Armed { reaction, .. }: &Armed,
    progress: &Progress,
    not_before: Option<Timestamp>,
) -> Option<Timestamp> {
    let retry = progress.retry_at(reaction.plan.endpoint.cooldown);
    let due = match reaction.plan.timing {
        Timing::Periodic(period) => {
            let next = progress
                .last_attempt()
                .filter(|_| not_before.is_none())
                .unwrap_or_default()
                .max(reaction.modified_at)
                .after(period);
            let due = retry
                .max(not_before.map(|time| time.min(clock::now().after(period))))
                .unwrap_or_default()
                .max(next);
            return Some(due).filter(|due| reaction.status(clock::now().max(*due)) == Status::Active);
        }
        Timing::Immediate => retry,
        Timing::Throttled(gap) => retry.max(progress.last_success.map(|time| time.after(gap))),
        Timing::Lasting(_) => retry.max(not_before),
    };
    (progress.backlog > 0 && reaction.listens()).then(|| due.unwrap_or_default())
}

/// When what is left of an expired reaction is given up.
pub(super) fn retirement(Armed { reaction, .. }: &Armed, progress: &Progress) -> Option<Timestamp> {
    let expiry =
        reaction.plan.expiry().filter(|_| reaction.kind == ReactionKind::Trigger || progress.backlog > 0);
    expiry.map(|expiry| expiry.after(GRACE))
}

impl Armed {
    pub(crate) fn has_work(&self, progress: &Progress, now: Timestamp) -> bool {
        due_at(self, progress, None).is_some() || retirement(self, progress).is_some_and(|time| time <= now)
    }
}
