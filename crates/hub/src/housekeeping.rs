//! Work that the passing of time asks for, and that no caller does.

use std::sync::Arc;

use twinward_model::Timestamp;

use crate::state::{Change, State, TenantChange};
use crate::{Error, Hub, clock};

/// Changes in one commit, so that a mass expiry does not hold up other writes.
const BATCH: usize = 1000;

impl Hub {
    /// Deletes the twins and attributes whose `expiresAt` has passed, and forgets the revocations of
    /// keys that have expired anyway. Call it about once a second.
    pub async fn remove_expired(&self) -> Result<(), Error> {
        while due(&self.current.load(), clock::now()).next().is_some() {
            let sweep = |state: &State, now| Ok(((), due(state, now).take(BATCH).collect()));
            self.writer.run(move |transaction| transaction.step(sweep)).await?;
        }
        Ok(())
    }
}

fn due(state: &State, now: Timestamp) -> impl Iterator<Item = Change> {
    // The day of grace keeps a key revoked even if the clock is set back a little.
    let long_ago = Timestamp::from_seconds(now.seconds() - 86_400);
    let revocations = state.revoked.iter().filter(move |(_, until)| **until < long_ago);
    let twins = state.tenants.iter().flat_map(move |(name, tenant)| {
        let remains = tenant.twins.expired(now).map(move |twin| Arc::new(twin.without_expired(now)));
        remains.map(|twin| Change::In(name.clone(), TenantChange::PutTwin(twin)))
    });
    twins.chain(revocations.map(|(key, _)| Change::ForgetRevocation(key.clone())))
}
