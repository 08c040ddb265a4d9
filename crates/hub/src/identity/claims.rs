//! What an access key says. It is a JWT signed with Ed25519, and is never stored.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use twinward_model::{TenantName, Timestamp, UserId};
use twinward_policy::KeyLimits;
use uuid::Uuid;

use super::jwt::Unverified;
use super::keys::Keys;
use crate::Error;

/// The `typ` in an access key's header. Whatever else the same key signs has another.
pub(crate) const ACCESS_KEY: &str = "JWT";
pub(super) const NOT_OURS: Error =
    Error::Unauthenticated("this server did not issue that token as an access key");

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Claims {
    pub(super) iss: String,
    pub(crate) sub: UserId,
    /// The one other deployment where it is good, if it was minted for one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) aud: Option<String>,
    pub(super) jti: String,
    pub(crate) iat: i64,
    pub(crate) exp: i64,
    pub(super) tenant: TenantName,
    /// The epoch of the user's membership at the time of minting.
    pub(super) epoch: Uuid,
    /// The provider through which the user signed in, and whose roles and groups the key therefore carries.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) provider: Option<Uuid>,
    /// The ids of the keys that this one descends from. It dies with any of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) ancestors: Vec<String>,
    /// The signing keys of those ancestors and, once verified, its own. It dies with any of these too.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub(super) signers: BTreeSet<String>,
    pub(crate) limits: KeyLimits,
}

/// An access key, as described to its holder.
#[derive(Debug, Clone)]
pub struct KeyInfo {
    /// Its `jti`.
    pub id: String,
    /// Its user.
    pub user: UserId,
    /// Its tenant.
    pub tenant: TenantName,
    /// When it was minted.
    pub issued_at: Timestamp,
    /// When it expires.
    pub expires_at: Timestamp,
    /// What it allows at most.
    pub limits: KeyLimits,
}

impl Claims {
    /// The claims of an access key that this deployment signed for its own use.
    pub(super) fn verify(keys: &Keys, token: &Unverified<'_>) -> Result<Self, Error> {
        let mut claims: Self = keys.verify(ACCESS_KEY, token).ok_or(NOT_OURS)?;
        if claims.aud.is_some() {
            return Err(Error::Unauthenticated(
                "the access key has the wrong audience: it is for another deployment",
            ));
        }
        claims.signers.extend(token.header.kid.clone());
        Ok(claims)
    }

    pub(super) fn info(&self) -> KeyInfo {
        KeyInfo {
            id: self.jti.clone(),
            user: self.sub,
            tenant: self.tenant.clone(),
            issued_at: Timestamp::from_seconds(self.iat),
            expires_at: Timestamp::from_seconds(self.exp),
            limits: self.limits.clone(),
        }
    }
}
