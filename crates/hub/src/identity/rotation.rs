//! Replacing the key that signs, while what the old one signed stays good.

use std::sync::Arc;

use twinward_model::{Invalid, Timestamp, quote};

use super::keys::SigningKey;
use super::minting::{DAY, LONGEST_LIFETIME};
use crate::state::{Change, State};
use crate::{Error, Hub, Reader, Session};

/// All of them are published, and a verifier's client may bound the size of that document.
const SIGNING_KEYS: usize = 128;

impl SigningKey {
    /// When the last token that it can have signed expires, unless it still signs.
    pub fn needed_until(&self) -> Option<Timestamp> {
        self.retired_at.map(|time| Timestamp::from_seconds(time.seconds() + LONGEST_LIFETIME))
    }
}

impl Hub {
    /// The keys with which anyone can verify this server's tokens, the current one first.
    pub fn public_keys(&self) -> Vec<SigningKey> {
        self.current.load().keys.signing_keys().cloned().collect()
    }

    /// Signs with a new key from now on, and returns it.
    pub async fn rotate_signing_key(&self, session: &Session) -> Result<SigningKey, Error> {
        self.write(session, |scene| {
            scene.access.may_operate()?;
            if scene.state.keys.signing_keys().count() >= SIGNING_KEYS {
                return Err(Invalid::new(format!("there may be at most {SIGNING_KEYS} signing keys")).into());
            }
            let keys = scene.state.keys.rotated(scene.now)?;
            Ok((keys.current().clone(), vec![Change::PutKeys(Arc::new(keys))]))
        })
        .await
    }

    /// Drops a retired key before its time. All that it signed ends, with all that was minted or started from that.
    pub async fn withdraw_signing_key(&self, session: &Session, id: String) -> Result<(), Error> {
        self.write(session, move |scene| {
            scene.access.may_operate()?;
            let (state, missing) = (scene.state, || Error::not_found("signing key", quote(&id)));
            let key = state.keys.signing_keys().find(|key| key.id == id).ok_or_else(missing)?;
            let until = key.needed_until().ok_or(Error::Conflict("that key still signs; rotate first"))?;
            let mut changes = vec![Change::PutKeys(Arc::new(state.keys.without(key)?))];
            for user in state.users.keys() {
                changes.extend(state.end_mandates(*user, |_, lineage| lineage.contains(&id)));
            }
            // A thief's tokens need not respect the key's retirement, but their children last three months at most.
            let until = until.max(Timestamp::from_seconds(scene.now.seconds() + LONGEST_LIFETIME));
            changes.push(Change::Revoke { key: id, until });
            Ok(((), changes))
        })
        .await
    }
}

impl Reader {
    /// The signing keys, for the operator.
    pub fn signing_keys(&self) -> Result<Vec<SigningKey>, Error> {
        let scene = self.scene();
        scene.access.may_operate()?;
        Ok(scene.state.keys.signing_keys().cloned().collect())
    }
}

impl State {
    /// Drops one retired key that no live token can need.
    pub(crate) fn forgetting_signing_key(&self, now: Timestamp) -> Option<Change> {
        let is_spent =
            |key: &&SigningKey| key.needed_until().is_some_and(|it| it.seconds() + DAY < now.seconds());
        let keys = self.keys.without(self.keys.signing_keys().find(is_spent)?).ok()?;
        Some(Change::PutKeys(Arc::new(keys)))
    }
}
