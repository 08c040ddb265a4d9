use std::time::Duration;

use serde::{Deserialize, Serialize};
use twinward_model::Timestamp;

const FIRST_BACKOFF: Duration = Duration::from_secs(1);
const LONGEST_BACKOFF: Duration = Duration::from_secs(60);

/// How the deliveries of a reaction have gone.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Progress {
    /// Changes that wait in its queue.
    #[serde(skip)]
    pub backlog: u64,
    /// Attempts to send, failed ones included.
    pub attempts: u64,
    /// Those that failed.
    pub failures: u64,
    /// When the last one succeeded.
    pub last_success: Option<Timestamp>,
    /// When the last one failed, and why.
    pub last_failure: Option<(Timestamp, String)>,
    /// Changes that were due and will never be sent.
    pub dropped: u64,
    /// When the last was dropped, and why.
    pub last_drop: Option<(Timestamp, String)>,
    /// Failures since the last success, edit or restart.
    #[serde(skip)]
    pub(super) streak: u32,
}

impl Progress {
    pub(crate) fn with_backlog(backlog: u64) -> Self {
        Self { backlog, ..Self::default() }
    }

    /// When the last attempt was made.
    pub fn last_attempt(&self) -> Option<Timestamp> {
        self.last_success.max(self.failed_at())
    }

    /// Whether the last attempt failed.
    pub fn is_failing(&self) -> bool {
        self.failed_at() > self.last_success
    }

    fn failed_at(&self) -> Option<Timestamp> {
        self.last_failure.as_ref().map(|(time, _)| *time)
    }

    /// The earliest time for another attempt, if the last one failed.
    pub(super) fn retry_at(&self, cooldown: Option<Duration>) -> Option<Timestamp> {
        let doubled =
            |times: u32| FIRST_BACKOFF.saturating_mul(2_u32.saturating_pow(times)).min(LONGEST_BACKOFF);
        let wait = doubled(self.streak.checked_sub(1)?).max(cooldown.unwrap_or_default());
        self.failed_at().map(|time| time.after(wait))
    }

    pub(crate) fn note_attempt(&mut self, at: Timestamp, failure: Option<String>) {
        self.attempts += 1;
        self.failures += u64::from(failure.is_some());
        self.streak = if failure.is_some() { self.streak.saturating_add(1) } else { 0 };
        match failure {
            Some(reason) => self.last_failure = Some((at, reason)),
            None => self.last_success = Some(at),
        }
    }

    pub(crate) fn note_drop(&mut self, at: Timestamp, count: u64, reason: &str) {
        self.dropped += count;
        self.last_drop = Some((at, reason.to_owned()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_up_to_a_minute_and_ends_with_a_success() {
        let mut progress = Progress::default();
        let waits = [(); 8].map(|()| {
            progress.note_attempt(Timestamp(0), Some(String::new()));
            progress.retry_at(None).unwrap().seconds()
        });
        assert_eq!(waits, [1, 2, 4, 8, 16, 32, 60, 60]);
        assert_eq!(progress.retry_at(Some(Duration::from_secs(90))).unwrap().seconds(), 90);
        progress.note_attempt(Timestamp(1), None);
        assert_eq!(progress.retry_at(Some(Duration::from_secs(90))), None);
    }
}
