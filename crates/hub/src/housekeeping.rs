//! Work that the passing of time asks for, and that no caller does.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use twinward_model::{DateTime, Timestamp, reserved};
use twinward_store::Write;

use crate::state::{Change, State, TenantChange, TreeChange};
use crate::writer::Writer;
use crate::{Error, Hub, clock};

/// Changes in one commit, so that a mass expiry does not hold up other writes.
const BATCH: u16 = 1000;
/// Finding old remains takes a pass over all of them, which is not worth doing each second.
const REMAINS_EVERY: u64 = 600;

impl Hub {
    pub(crate) async fn keep_house(self: Arc<Self>) {
        for round in 0.. {
            tokio::time::sleep(Duration::from_secs(1)).await;
            let outcome = remove_expired(&self.current, &self.writer)
                .await
                .and(self.apply_retention(round % REMAINS_EVERY == 0).await)
                .and(self.flush_audit(false).await)
                .and(self.trim_audit().await);
            if let Err(error) = outcome {
                tracing::error!(%error, "some housekeeping was not done");
            }
        }
    }

    async fn apply_retention(&self, with_remains: bool) -> Result<(), Error> {
        let Some(horizon) = self.settings.history_retention.map(|kept| clock::now().before(kept)) else {
            return Ok(());
        };
        while self
            .read_archive(|archive| archive.recorded())
            .await?
            .is_some_and(|times| *times.start() < horizon)
        {
            let sweep = vec![Change::OnDisk(Write::EraseEntriesBefore(horizon, BATCH.into()))];
            self.writer.run(|transaction| transaction.step(|_, _| Ok(((), sweep)))).await?;
        }
        if with_remains { self.erase_remains_before(horizon).await } else { Ok(()) }
    }

    /// Remains exist to guard a history, so they go once that has.
    async fn erase_remains_before(&self, horizon: Timestamp) -> Result<(), Error> {
        let is_old =
            move |twin: &&Arc<twinward_model::Twin>| twin.deleted_at.is_some_and(|time| time.at() < horizon);
        for (name, tenant) in &self.current.load_full().tenants {
            let old: Vec<_> = tenant.twins.remains().filter(is_old).map(|twin| twin.uuid).collect();
            for batch in old.chunks(BATCH.into()) {
                let (name, batch) = (name.clone(), batch.to_vec());
                let sweep = move |state: &State, _| {
                    let tenant = state.tenant(&name)?;
                    let twins =
                        batch.into_iter().filter_map(|uuid| tenant.twins.by_uuid(uuid)).filter(is_old);
                    Ok(((), twins.flat_map(|twin| tenant.erasure_of(&name, twin)).collect()))
                };
                self.writer.run(|transaction| transaction.step(sweep)).await?;
            }
        }
        Ok(())
    }
}

/// Deletes the twins and attributes whose `expiresAt` has passed, and forgets streams that have ended, invitations
/// and capabilities that have expired, and the revocations and signing keys of tokens that have expired anyway.
pub(crate) async fn remove_expired(current: &ArcSwap<State>, writer: &Writer) -> Result<(), Error> {
    while due(&current.load(), clock::now()).next().is_some() {
        let sweep = |state: &State, now| Ok(((), due(state, now).take(BATCH.into()).flatten().collect()));
        writer.run(move |transaction| transaction.step(sweep)).await?;
    }
    Ok(())
}

/// Each item is what must happen in one commit.
fn due(state: &State, now: Timestamp) -> impl Iterator<Item = Vec<Change>> {
    // The day of grace keeps a key revoked even if the clock is set back a little.
    let long_ago = Timestamp::from_seconds(now.seconds() - 86_400);
    let revocations = state.revoked.iter().filter(move |(_, until)| **until < long_ago);
    let in_tenants = state.tenants.iter().flat_map(move |(name, tenant)| {
        let here = |change| vec![Change::In(name.clone(), change)];
        let twins = tenant.twins.expired(now).map(move |twin| {
            if reserved::is_transient(&twin.types)
                && twin.expires_at.map(DateTime::at).is_some_and(|at| at <= now)
            {
                return tenant.erasure_of(name, twin);
            }
            here(TenantChange::PutTwin(Arc::new(twin.without_expired(now))))
        });
        let ended = tenant
            .reactions
            .streams
            .values()
            .filter(|stream| stream.feed().is_some_and(|feed| feed.is_closed()));
        let invitations = tenant.invitations.values().filter(move |invitation| invitation.expires_at <= now);
        let capabilities =
            tenant.rules.capabilities.expired(now).map(|id| TreeChange::Capability(id.clone(), None));
        twins
            .chain(capabilities.map(move |change| here(TenantChange::Tree(change))))
            .chain(invitations.map(move |invitation| here(TenantChange::EraseInvitation(invitation.id))))
            .chain(ended.map(move |stream| here(TenantChange::CloseStream(stream.key))))
    });
    let forgotten = revocations.map(|(key, _)| Change::ForgetRevocation(key.clone()));
    in_tenants.chain(forgotten.chain(state.forgetting_signing_key(now)).map(|change| vec![change]))
}
