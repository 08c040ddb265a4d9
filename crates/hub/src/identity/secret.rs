use std::fmt;

use aws_lc_rs::hmac;
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};

use crate::Error;

/// A password, a key or a hash. It has no `Display`, and its `Debug` shows nothing, so no log can hold it.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Secret(String);

impl Secret {
    /// A new secret of 128 random bits, as letters and digits.
    pub fn random() -> Result<Self, Error> {
        Ok(Self(format!("{:032x}", u128::from_be_bytes(random_bytes()?))))
    }

    /// The text. Each call is a place to check that it goes only to its owner.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// A new key of 256 random bits.
    pub(crate) fn random_key() -> Result<Self, Error> {
        Ok(Self::of_bytes(&random_bytes::<32>()?))
    }

    pub(crate) fn hmac_key(&self) -> Result<hmac::Key, Error> {
        Ok(hmac::Key::new(hmac::HMAC_SHA256, &self.bytes()?))
    }

    pub(crate) fn of_bytes(bytes: &[u8]) -> Self {
        Self(BASE64_URL_SAFE_NO_PAD.encode(bytes))
    }

    pub(crate) fn bytes(&self) -> Result<Vec<u8>, Error> {
        BASE64_URL_SAFE_NO_PAD.decode(&self.0).map_err(|_| Error::internal("a stored secret is damaged"))
    }
}

pub(crate) fn random_bytes<const N: usize>() -> Result<[u8; N], Error> {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes).map_err(|_| Error::internal("the system gave no random bytes"))?;
    Ok(bytes)
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Secret(…)")
    }
}
