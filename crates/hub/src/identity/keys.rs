//! The deployment's own keys: those that sign its tokens, and those that derive ids.

use std::fmt;

use aws_lc_rs::hmac;
use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use twinward_model::{Timestamp, UserId};
use uuid::Uuid;

use super::genuine::Genuine;
use super::jwt::Unverified;
use super::secret::random_bytes;
use crate::{Error, Secret};

/// The `iss` of all that a deployment signs.
pub(crate) const ISSUER: &str = "twinward";
const TAG_BYTES: usize = 16;

/// The stored secrets of one deployment.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Secrets {
    /// Ed25519, in PKCS #8.
    pub(crate) signing_key: Secret,
    /// The public halves of earlier signing keys, each with the time at which it ceased to sign.
    #[serde(default)]
    retired_keys: Vec<(String, Timestamp)>,
    /// Authenticates the ids of access keys.
    key_id_secret: Secret,
    /// Derives the ids of password users from their logins.
    user_id_secret: Secret,
}

/// A key that verifies this deployment's tokens.
#[derive(Debug, Clone)]
pub struct SigningKey {
    /// Its `kid`.
    pub id: String,
    /// The Ed25519 point, in unpadded Base64url.
    pub public_key: String,
    /// When it ceased to sign, unless it is the current one.
    pub retired_at: Option<Timestamp>,
}

pub(crate) struct Keys {
    pub(crate) secrets: Secrets,
    encoding: EncodingKey,
    current: SigningKey,
    /// The current one first.
    verifiers: Vec<(SigningKey, DecodingKey)>,
    /// It starts empty with each change of the verifiers.
    pub(super) genuine: Genuine,
    key_ids: hmac::Key,
    user_ids: hmac::Key,
}

impl Secrets {
    pub(crate) fn generate() -> Result<Self, Error> {
        Ok(Self {
            signing_key: new_private_key()?,
            retired_keys: Vec::new(),
            key_id_secret: Secret::random_key()?,
            user_id_secret: Secret::random_key()?,
        })
    }
}

/// A new Ed25519 key, in PKCS #8.
pub(crate) fn new_private_key() -> Result<Secret, Error> {
    let pkcs8 = Ed25519KeyPair::generate().and_then(|pair| pair.to_pkcs8v1()).map_err(Error::internal)?;
    Ok(Secret::of_bytes(pkcs8.as_ref()))
}

fn verifier(point: &[u8], retired_at: Option<Timestamp>) -> (SigningKey, DecodingKey) {
    let id = Uuid::new_v5(&Uuid::NAMESPACE_OID, point).simple().to_string();
    (SigningKey { id, public_key: BASE64.encode(point), retired_at }, DecodingKey::from_ed_der(point))
}

impl Keys {
    pub(crate) fn new(secrets: Secrets) -> Result<Self, Error> {
        let pkcs8 = secrets.signing_key.bytes()?;
        let pair = Ed25519KeyPair::from_pkcs8(&pkcs8).map_err(Error::internal)?;
        let first = verifier(pair.public_key().as_ref(), None);
        let (current, mut verifiers) = (first.0.clone(), vec![first]);
        for (point, retired_at) in secrets.retired_keys.iter().rev() {
            verifiers.push(verifier(&BASE64.decode(point).map_err(Error::internal)?, Some(*retired_at)));
        }
        Ok(Self {
            encoding: EncodingKey::from_ed_der(&pkcs8),
            current,
            verifiers,
            genuine: Genuine::new(),
            key_ids: secrets.key_id_secret.hmac_key()?,
            user_ids: secrets.user_id_secret.hmac_key()?,
            secrets,
        })
    }

    /// The keys with a new one to sign. Of the old one only the public half is kept.
    pub(super) fn rotated(&self, now: Timestamp) -> Result<Self, Error> {
        let mut secrets = Secrets { signing_key: new_private_key()?, ..self.secrets.clone() };
        secrets.retired_keys.push((self.current.public_key.clone(), now));
        Self::new(secrets)
    }

    pub(crate) fn without(&self, retired: &SigningKey) -> Result<Self, Error> {
        let mut secrets = self.secrets.clone();
        secrets.retired_keys.retain(|(point, _)| *point != retired.public_key);
        Self::new(secrets)
    }

    pub(super) fn current(&self) -> &SigningKey {
        &self.current
    }

    pub(crate) fn signing_keys(&self) -> impl Iterator<Item = &SigningKey> {
        self.verifiers.iter().map(|(key, _)| key)
    }

    /// Signs a token whose header has this `typ` and, if there is one, this chain of certificates.
    pub(crate) fn sign(
        &self,
        kind: &str,
        chain: Option<Vec<String>>,
        claims: &impl Serialize,
    ) -> Result<Secret, Error> {
        let (typ, kid) = (Some(kind.to_owned()), Some(self.current.id.clone()));
        let header = Header { typ, kid, x5c: chain, ..Header::new(Algorithm::EdDSA) };
        jsonwebtoken::encode(&header, claims, &self.encoding).map(Secret::from).map_err(Error::internal)
    }

    /// Whether the token claims to be signed by one of these keys.
    pub(super) fn are_named_by(&self, token: &Unverified<'_>) -> bool {
        self.verifier_of(token).is_some()
    }

    /// The claims, if one of these keys signed them as a token of this `kind`.
    pub(crate) fn verify<T: DeserializeOwned>(&self, kind: &str, token: &Unverified<'_>) -> Option<T> {
        token.verify(self.verifier_of(token).filter(|_| token.has_type(kind))?, Algorithm::EdDSA)
    }

    fn verifier_of(&self, token: &Unverified<'_>) -> Option<&DecodingKey> {
        let id = token.header.kid.as_ref()?;
        self.verifiers.iter().find(|(key, _)| key.id == *id).map(|(_, verifier)| verifier)
    }

    /// The id of the first user with this login.
    pub(crate) fn user_id(&self, login: &str) -> UserId {
        UserId(derive_id(&self.user_ids, login.to_lowercase().as_bytes()))
    }

    /// The id here of a user of another deployment. No login has a space, so none shares it.
    pub(crate) fn foreign_user_id(&self, federator: Uuid, peer: &str, user: UserId) -> UserId {
        self.user_id(&format!("{federator} {peer} {user}"))
    }

    /// What only this deployment can compute from a text of its audit log.
    pub(crate) fn audit_seal(&self, text: &str) -> String {
        let own_key = hmac::Key::new(hmac::HMAC_SHA256, hmac::sign(&self.key_ids, b"audit").as_ref());
        BASE64.encode(hmac::sign(&own_key, text.as_bytes()))
    }

    /// A new `jti`. It proves its own owner and expiry, so that a key can be revoked by its id alone.
    pub(super) fn new_key_id(&self, owner: UserId, expiry: i64) -> Result<String, Error> {
        let facts = [&owner.0.into_bytes()[..], &expiry.to_be_bytes(), &random_bytes::<8>()?].concat();
        Ok(BASE64.encode([&facts[..], &tag(&self.key_ids, &facts)].concat()))
    }

    /// The owner and expiry of the key with this `jti`, if this server issued it.
    pub(crate) fn read_key_id(&self, id: &str) -> Option<(UserId, Timestamp)> {
        let bytes = BASE64.decode(id).ok()?;
        let (facts, presented) = bytes.split_last_chunk::<TAG_BYTES>()?;
        aws_lc_rs::constant_time::verify_slices_are_equal(presented, &tag(&self.key_ids, facts)).ok()?;
        let (owner, rest) = facts.split_first_chunk()?;
        Some((
            UserId(Uuid::from_bytes(*owner)),
            Timestamp::from_seconds(i64::from_be_bytes(*rest.first_chunk()?)),
        ))
    }
}

fn tag(key: &hmac::Key, message: &[u8]) -> [u8; TAG_BYTES] {
    let mut truncated = [0; TAG_BYTES];
    truncated.iter_mut().zip(hmac::sign(key, message).as_ref()).for_each(|(to, from)| *to = *from);
    truncated
}

/// An id that only the holder of `key` can work out. Its version is 8, which no random id has.
pub(crate) fn derive_id(key: &hmac::Key, name: &[u8]) -> Uuid {
    uuid::Builder::from_custom_bytes(tag(key, name)).into_uuid()
}

impl fmt::Debug for Keys {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Keys").finish_non_exhaustive()
    }
}
