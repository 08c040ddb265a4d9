//! Bounds on what all requests together may take. What is beyond them is refused at once, and not queued.
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use twinward_hub::Error;

/// Of large bodies. Parsed, one can take twenty times its size.
const BODY_BYTES: usize = 48 << 20;

pub(crate) struct Capacity {
    requests: Arc<Semaphore>,
    body_bytes: Arc<Semaphore>,
    /// How long a client may stall.
    pub(super) patience: Duration,
}

impl Capacity {
    pub(crate) fn new(requests: usize, patience: Duration) -> Self {
        Self {
            requests: Arc::new(Semaphore::new(requests)),
            body_bytes: Arc::new(Semaphore::new(BODY_BYTES)),
            patience,
        }
    }

    pub(super) fn take_request(&self) -> Result<OwnedSemaphorePermit, Error> {
        Arc::clone(&self.requests).try_acquire_owned().map_err(|_| overloaded("requests"))
    }

    /// It is taken as the bytes come, so that announcing a large body holds nothing.
    pub(super) fn take_bytes(&self, count: usize) -> Result<OwnedSemaphorePermit, Error> {
        Arc::clone(&self.body_bytes)
            .try_acquire_many_owned(count.try_into().unwrap_or(u32::MAX))
            .map_err(|_| overloaded("large bodies"))
    }
}

fn overloaded(what: &str) -> Error {
    Error::Unavailable(format!("too many {what} are under way; try again soon"))
}
