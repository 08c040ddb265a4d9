//! An identity provider that signs whatever a test asks of it.

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde_json::{Value, json};

use super::{Client, Receiver, Reply, merged, now};

/// The header of a JWT at position 0, or its claims at 1.
pub(crate) fn part(token: &str, position: usize) -> Value {
    serde_json::from_slice(&BASE64.decode(token.split('.').nth(position).unwrap()).unwrap()).unwrap()
}

pub(crate) struct Signer {
    pub(crate) id: String,
    pub(crate) point: Vec<u8>,
    pub(crate) key: EncodingKey,
}

impl Signer {
    pub(crate) fn new() -> Self {
        let pair = Ed25519KeyPair::generate().unwrap();
        Self {
            id: uuid::Uuid::new_v4().to_string(),
            point: pair.public_key().as_ref().to_vec(),
            key: EncodingKey::from_ed_der(pair.to_pkcs8v1().unwrap().as_ref()),
        }
    }

    pub(crate) fn jwk(&self) -> Value {
        json!({"kty": "OKP", "crv": "Ed25519", "kid": self.id, "x": BASE64.encode(&self.point)})
    }

    pub(crate) fn sign(&self, claims: &Value) -> String {
        self.sign_under(&Header { kid: Some(self.id.clone()), ..Header::new(Algorithm::EdDSA) }, claims)
    }

    pub(crate) fn sign_under(&self, header: &Header, claims: &Value) -> String {
        jsonwebtoken::encode(header, claims, &self.key).unwrap()
    }
}

pub(crate) struct Issuer {
    pub(crate) site: Receiver,
    pub(crate) signer: Signer,
}

impl Issuer {
    pub(crate) fn start() -> Self {
        let site = Receiver::answering(200);
        let configuration = json!({
            "issuer": site.url, "jwks_uri": site.at("keys"),
            "authorization_endpoint": site.at("authorize"), "token_endpoint": site.at("token"),
        });
        site.publish(".well-known/openid-configuration", configuration);
        let mut issuer = Self { site, signer: Signer::new() };
        issuer.rotate();
        issuer
    }

    pub(crate) fn url(&self) -> &str {
        &self.site.url
    }

    pub(crate) fn rotate(&mut self) {
        self.signer = Signer::new();
        self.site.publish("keys", json!({"keys": [{"kty": "unheard-of"}, self.signer.jwk()]}));
    }

    pub(crate) fn try_register(&self, operator: &Client, settings: Value) -> Reply {
        operator.post(
            "/providers",
            merged(json!({"name": "Town", "issuer": self.url(), "audience": "twins"}), settings),
        )
    }

    /// Returns the path of the new provider.
    #[track_caller]
    pub(crate) fn register(&self, operator: &Client, settings: Value) -> String {
        self.try_register(operator, settings).is(201).header("Location")
    }

    /// Claims that are good, unless `others` make them otherwise.
    pub(crate) fn claims(&self, others: Value) -> Value {
        merged(
            json!({"iss": self.url(), "sub": "ann", "aud": "twins", "iat": now(), "exp": now() + 600}),
            others,
        )
    }

    pub(crate) fn token(&self, claims: Value) -> String {
        self.signer.sign(&self.claims(claims))
    }
}
