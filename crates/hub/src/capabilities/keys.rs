//! The secrets that sign external tokens, one for each subject and each audience. Each is shown once, to its maker.
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::{Invalid, UserId, quote};
use twinward_policy::{Capability, Wallet};

use super::Audience;
use crate::reader::Scene;
use crate::state::{Change, TreeChange};
use crate::users::TEXT_BYTES;
use crate::{Error, Hub, Page, Paging, Reader, Secret, Session};

const PER_MAKER: usize = 20_000;

/// With whom a key is shared.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Party {
    /// Someone who presents tokens to this server.
    Subject(String),
    /// A device or service to which this server presents them.
    Audience(String),
}

/// A shared key, without its secret.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SharedKeyInfo {
    /// With whom it is shared.
    pub party: Party,
    /// The scheme and host by which its maker reached the server.
    pub origin: String,
    /// Who may delete it, besides an ADMIN.
    pub maker: UserId,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SharedKey {
    #[serde(flatten)]
    pub(crate) info: SharedKeyInfo,
    /// Its text is the HMAC key.
    pub(crate) secret: Secret,
}

impl SharedKeyInfo {
    /// The `iss` of its tokens.
    pub fn issuer(&self) -> String {
        format!("{}/issuer", self.origin)
    }
}

impl Party {
    /// The party whose key signs the capability's tokens, if it has any.
    pub(crate) fn of(capability: &Capability) -> Option<Self> {
        let subject = || capability.subject().map(|subject| Self::Subject(subject.to_owned()));
        capability.grant.audience.clone().map(Self::Audience).or_else(subject)
    }

    /// The subject or the audience.
    pub fn name(&self) -> &str {
        let (Self::Subject(name) | Self::Audience(name)) = self;
        name
    }
}

pub(super) fn check_subject(subject: &str) -> Result<(), Invalid> {
    if subject.is_empty() || subject.len() > TEXT_BYTES || subject.contains(char::is_control) {
        return Err(Invalid::new(format!("must be 1 to {TEXT_BYTES} bytes of printable text")).at("subject"));
    }
    Ok(())
}

impl Hub {
    /// Makes a key, and returns its secret.
    pub async fn create_shared_key(
        &self,
        session: &Session,
        party: Party,
        origin: String,
    ) -> Result<Secret, Error> {
        self.write(session, move |scene| {
            let key = scene.new_shared_key(&scene.wallet(), party, &origin)?;
            Ok((key.secret.clone(), vec![scene.put_shared_key(key)]))
        })
        .await
    }

    /// Deletes a key, and revokes the tokens that it signed.
    pub async fn delete_shared_key(&self, session: &Session, party: Party) -> Result<(), Error> {
        self.write(session, move |scene| {
            let wallet = scene.wallet();
            wallet.manager()?;
            let key =
                scene.tenant.shared_keys.get(&party).filter(|key| wallet.may_keep(key.info.maker).is_ok());
            key.ok_or_else(|| Error::not_found("shared key for", quote(party.name())))?;
            if scene.tenant.devices.by_name.values().any(|device| device.parties().any(|it| it == party)) {
                return Err(Error::Conflict("that is the key of a device; delete the device"));
            }
            Ok(((), scene.erase_shared_key(party)))
        })
        .await
    }
}

impl Reader {
    /// The keys that the caller made, or for an ADMIN all.
    pub fn shared_keys(&self, paging: Paging) -> Result<Page<SharedKeyInfo>, Error> {
        let scene = self.scene();
        let wallet = scene.wallet();
        wallet.manager()?;
        let keys = scene.tenant.shared_keys.values().map(|key| &key.info);
        Ok(paging.of(keys.filter(|key| wallet.may_keep(key.maker).is_ok()).cloned().collect()))
    }
}

impl Scene<'_> {
    pub(crate) fn new_shared_key(
        &self,
        wallet: &Wallet<'_>,
        party: Party,
        origin: &str,
    ) -> Result<SharedKey, Error> {
        let maker = wallet.may_share_key(matches!(party, Party::Audience(_)))?;
        match &party {
            Party::Subject(subject) => check_subject(subject)?,
            Party::Audience(audience) => {
                _ = Audience::parse(audience).map_err(|fault| fault.at("audience"))?
            }
        }
        let keys = &self.tenant.shared_keys;
        if keys.contains_key(&party) {
            return Err(Error::AlreadyExists(format!("{} has a shared key already", quote(party.name()))));
        }
        if keys.len() >= PER_MAKER && keys.values().filter(|key| key.info.maker == maker).count() >= PER_MAKER
        {
            return Err(Invalid::new(format!("a user may make at most {PER_MAKER} shared keys")).into());
        }
        Ok(SharedKey {
            info: SharedKeyInfo { party, origin: origin.to_owned(), maker },
            secret: Secret::random_key()?,
        })
    }

    pub(crate) fn put_shared_key(&self, key: SharedKey) -> Change {
        self.in_tree(TreeChange::SharedKey(key.info.party.clone(), Some(Arc::new(key))))
    }

    /// The tokens go too, or whoever made a key of that name later could sign them again.
    pub(crate) fn erase_shared_key(&self, party: Party) -> Vec<Change> {
        let all = self.tenant.rules.capabilities.stored().values();
        let signed = all.filter(|it| it.subject().is_some() && Party::of(it).as_ref() == Some(&party));
        let mut changes = self.revoking(signed.map(|it| it.id.clone()));
        changes.push(self.in_tree(TreeChange::SharedKey(party, None)));
        changes
    }

    pub(super) fn bequeath_keys(&self, user: UserId, heir: UserId) -> impl Iterator<Item = Change> {
        let theirs = self.tenant.shared_keys.values().filter(move |key| key.info.maker == user);
        theirs.map(move |key| {
            self.put_shared_key(SharedKey {
                info: SharedKeyInfo { maker: heir, ..key.info.clone() },
                secret: key.secret.clone(),
            })
        })
    }
}
