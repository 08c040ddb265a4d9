//! Access keys: JWTs signed with Ed25519, and never stored.

use aws_lc_rs::hmac;
use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde::{Deserialize, Serialize};
use twinward_model::{TenantName, Timestamp, UserId};
use twinward_policy::KeyLimits;
use uuid::Uuid;

use super::secret::random_bytes;
use crate::{Error, Secret};

pub(super) const ISSUER: &str = "twinward";
const TAG_BYTES: usize = 16;

/// The secrets of one deployment, made when its database is.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Secrets {
    /// PKCS #8.
    signing_key: Secret,
    /// Authenticates the ids of access keys.
    key_id_secret: Secret,
    /// Derives the ids of password users from their logins.
    user_id_secret: Secret,
}

impl Secrets {
    pub(super) fn generate() -> Result<Self, Error> {
        let signing_key =
            Ed25519KeyPair::generate().and_then(|pair| pair.to_pkcs8v1()).map_err(Error::internal)?;
        Ok(Self {
            signing_key: Secret::of_bytes(signing_key.as_ref()),
            key_id_secret: Secret::of_bytes(&random_bytes::<32>()?),
            user_id_secret: Secret::of_bytes(&random_bytes::<32>()?),
        })
    }
}

/// What a key says.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Claims {
    pub(super) iss: String,
    pub(super) sub: UserId,
    pub(super) jti: String,
    pub(super) iat: i64,
    pub(super) exp: i64,
    pub(super) tenant: TenantName,
    /// The user's key epoch at the time of minting.
    pub(super) epoch: Uuid,
    /// The ids of the keys that this one descends from. It dies with any of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) ancestors: Vec<String>,
    pub(super) limits: KeyLimits,
}

pub(crate) struct Keys {
    encoding: EncodingKey,
    decoding: DecodingKey,
    validation: Validation,
    public_key: Vec<u8>,
    key_ids: hmac::Key,
    user_ids: hmac::Key,
}

impl Keys {
    pub(crate) fn new(secrets: &Secrets) -> Result<Self, Error> {
        let pkcs8 = secrets.signing_key.bytes()?;
        let public_key =
            Ed25519KeyPair::from_pkcs8(&pkcs8).map_err(Error::internal)?.public_key().as_ref().to_vec();
        let mut validation = Validation::new(Algorithm::EdDSA);
        validation.set_issuer(&[ISSUER]);
        // The session checks the expiry, each time it is used and by the hub's clock.
        validation.validate_exp = false;
        Ok(Self {
            encoding: EncodingKey::from_ed_der(&pkcs8),
            decoding: DecodingKey::from_ed_der(&public_key),
            validation,
            public_key,
            key_ids: hmac::Key::new(hmac::HMAC_SHA256, &secrets.key_id_secret.bytes()?),
            user_ids: hmac::Key::new(hmac::HMAC_SHA256, &secrets.user_id_secret.bytes()?),
        })
    }

    /// The id of the user with this login, whether or not there is one.
    pub(crate) fn user_id(&self, login: &str) -> UserId {
        let bytes = tag(&self.user_ids, login.to_lowercase().as_bytes());
        UserId(uuid::Builder::from_custom_bytes(bytes).into_uuid())
    }

    pub(super) fn sign(&self, claims: &Claims) -> Result<Secret, Error> {
        let header = Header { kid: Some(self.signing_key_id()), ..Header::new(Algorithm::EdDSA) };
        jsonwebtoken::encode(&header, claims, &self.encoding).map(Secret::from).map_err(Error::internal)
    }

    pub(super) fn verify(&self, token: &Secret) -> Result<Claims, Error> {
        let decoded = jsonwebtoken::decode(token.expose(), &self.decoding, &self.validation);
        decoded
            .map(|token| token.claims)
            .map_err(|_| Error::Unauthenticated("this server did not issue that access key"))
    }

    /// The public half of the signing key, as a JSON Web Key Set.
    pub(super) fn public_keys(&self) -> serde_json::Value {
        let (id, point) = (self.signing_key_id(), BASE64.encode(&self.public_key));
        serde_json::json!({"keys": [{"kty": "OKP", "crv": "Ed25519", "alg": "EdDSA", "use": "sig", "kid": id, "x": point}]})
    }

    fn signing_key_id(&self) -> String {
        Uuid::new_v5(&Uuid::NAMESPACE_OID, &self.public_key).simple().to_string()
    }

    /// A new `jti`. It proves its own owner and expiry, so that a key can be revoked by its id alone.
    pub(super) fn new_key_id(&self, owner: UserId, expiry: i64) -> Result<String, Error> {
        let facts = [&owner.0.into_bytes()[..], &expiry.to_be_bytes(), &random_bytes::<8>()?].concat();
        Ok(BASE64.encode([&facts[..], &tag(&self.key_ids, &facts)].concat()))
    }

    /// The owner and expiry of the key with this `jti`, if this server issued it.
    pub(super) fn read_key_id(&self, id: &str) -> Option<(UserId, Timestamp)> {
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
