//! Reading tokens. The library checks signatures; which key, algorithm and claims to accept is decided here.

use jsonwebtoken::jwk::{AlgorithmParameters, EllipticCurve, Jwk, PublicKeyUse};
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey, Header, Validation};
use serde::de::DeserializeOwned;
use twinward_model::json::{Json, Object};
use twinward_model::{Invalid, Timestamp};

/// Seconds by which another machine's clock may differ from ours.
pub(crate) const CLOCK_SKEW: i64 = 60;
pub(super) const TOKEN_BYTES: usize = 64 << 10;
const SHORTEST_RSA_BYTES: usize = 256;

/// A token whose signature has not been checked. It tells only what is needed to find the key.
pub(crate) struct Unverified<'a> {
    text: &'a str,
    pub(crate) header: Header,
    claims: Object,
}

impl<'a> Unverified<'a> {
    /// `None` for anything but a signed JWT with a known algorithm and no extension that it must understand.
    pub(crate) fn read(text: &'a str) -> Option<Self> {
        let token =
            (text.len() <= TOKEN_BYTES).then(|| jsonwebtoken::dangerous::insecure_decode(text))?.ok()?;
        token.header.crit.is_none().then_some(Self { text, header: token.header, claims: token.claims })
    }

    pub(crate) fn issuer(&self) -> Option<&str> {
        self.claim("iss")
    }

    pub(crate) fn claim(&self, name: &str) -> Option<&str> {
        self.claims.get(name)?.as_str()
    }

    pub(crate) fn is_for(&self, audience: &str) -> bool {
        is_for(&self.claims, audience)
    }

    pub(crate) fn has_type(&self, expected: &str) -> bool {
        self.header.typ.as_deref() == Some(expected)
    }

    /// The claims, if `key` signed them with `algorithm`. Times are left to the hub's clock.
    pub(crate) fn verify<T: DeserializeOwned>(&self, key: &DecodingKey, algorithm: Algorithm) -> Option<T> {
        let mut validation = Validation::new(algorithm);
        validation.required_spec_claims.clear();
        (validation.validate_exp, validation.validate_aud) = (false, false);
        jsonwebtoken::decode(self.text, key, &validation).ok().map(|token| token.claims)
    }
}

pub(crate) fn is_for(claims: &Object, audience: &str) -> bool {
    claims
        .get("aud")
        .is_some_and(|named| twinward_model::json::one_or_many(named).iter().any(|it| it == audience))
}

/// When a token that another machine signed is good, in seconds and with the skew allowed for.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Validity {
    pub(crate) issued: i64,
    pub(crate) until: i64,
}

impl Validity {
    /// Refuses a token that is not good `now`, and tells why.
    pub(crate) fn of(claims: &Object, now: Timestamp) -> Result<Self, &'static str> {
        let time = |name| match claims.get(name) {
            None => Ok(None),
            Some(time) => {
                time.as_f64().map(|time| Some(time as i64)).ok_or("the token has a time that is no number")
            }
        };
        let until = time("exp")?.ok_or("the token has no expiry")?.saturating_add(CLOCK_SKEW);
        let issued = time("iat")?.unwrap_or(0);
        if now.seconds() >= until {
            return Err("the token has expired");
        }
        if issued.max(time("nbf")?.unwrap_or(0)) > now.seconds() + CLOCK_SKEW {
            return Err("the token is not valid yet; check the clocks");
        }
        Ok(Self { issued, until })
    }
}

/// Someone else's public key. A shared secret is never one, so no token can have it used for an HMAC.
#[derive(Debug, Clone)]
pub(crate) struct PublicKey {
    id: Option<String>,
    algorithms: Vec<Algorithm>,
    key: DecodingKey,
}

impl PublicKey {
    pub(crate) fn of_jwk(jwk: &Json) -> Result<Self, Invalid> {
        let unfit = || {
            Invalid::new(
                "is not the JWK of a public RSA (2048 bits or more), P-256, P-384 or Ed25519 signing key",
            )
        };
        let parsed: Jwk = serde_json::from_value(jwk.clone()).map_err(|_| unfit())?;
        let mut algorithms = match &parsed.algorithm {
            AlgorithmParameters::RSA(key) if key.n.len() * 3 / 4 >= SHORTEST_RSA_BYTES => {
                AlgorithmFamily::Rsa.algorithms().to_vec()
            }
            AlgorithmParameters::EllipticCurve(key) if key.curve == EllipticCurve::P256 => {
                vec![Algorithm::ES256]
            }
            AlgorithmParameters::EllipticCurve(key) if key.curve == EllipticCurve::P384 => {
                vec![Algorithm::ES384]
            }
            AlgorithmParameters::OctetKeyPair(key) if key.curve == EllipticCurve::Ed25519 => {
                vec![Algorithm::EdDSA]
            }
            _ => Vec::new(),
        };
        algorithms.retain(|it| jwk.get("alg").is_none_or(|named| *named == serde_json::json!(it)));
        let is_for_signing =
            parsed.common.public_key_use.as_ref().is_none_or(|it| *it == PublicKeyUse::Signature);
        if algorithms.is_empty() || !is_for_signing || jwk.get("d").is_some() {
            return Err(unfit());
        }
        Ok(Self {
            key: DecodingKey::from_jwk(&parsed).map_err(|_| unfit())?,
            id: parsed.common.key_id,
            algorithms,
        })
    }

    /// Whether the token's header could mean this key.
    pub(crate) fn fits(&self, token: &Unverified<'_>) -> bool {
        let is_named = token.header.kid.is_none() || self.id.is_none() || token.header.kid == self.id;
        is_named && self.algorithms.contains(&token.header.alg)
    }

    pub(crate) fn verify(&self, token: &Unverified<'_>) -> Option<Object> {
        self.fits(token).then(|| token.verify(&self.key, token.header.alg))?
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn clocks_may_differ_by_a_minute_and_no_more() {
        let fault =
            |claims: Json| Validity::of(claims.as_object().unwrap(), Timestamp::from_seconds(1000)).err();
        assert_eq!(fault(json!({"exp": 941, "iat": 1060, "nbf": 1060.5})), None);
        assert_eq!(fault(json!({"exp": 940})), Some("the token has expired"));
        assert_eq!(fault(json!({"exp": 1e300})), None);
        for early in [json!({"exp": 2000, "nbf": 1061}), json!({"exp": 2000, "iat": 1061})] {
            assert_eq!(fault(early), Some("the token is not valid yet; check the clocks"));
        }
        assert_eq!(fault(json!({})), Some("the token has no expiry"));
        assert_eq!(
            fault(json!({"exp": 2000, "nbf": "soon"})),
            Some("the token has a time that is no number")
        );
    }
}
