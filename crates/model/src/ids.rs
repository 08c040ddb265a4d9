use std::fmt;
use std::str::FromStr;

use arcstr::ArcStr;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{Invalid, quote};

macro_rules! uuid_id {
    ($(#[$doc:meta] $name:ident),+) => {$(
        #[$doc]
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub Uuid);

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(formatter)
            }
        }

        impl FromStr for $name {
            type Err = Invalid;

            fn from_str(text: &str) -> Result<Self, Invalid> {
                text.parse().map(Self).map_err(|_| Invalid::new(format!("{} is not a UUID", quote(text))))
            }
        }
    )+};
}

uuid_id! {
    /// Identifies a user, in every tenant.
    UserId,
    /// Identifies a group.
    GroupId,
    /// Identifies an access control list.
    AclId,
    /// Identifies an actor.
    ActorId
}

/// The name of a tenant. It travels in an HTTP header, so it is plain ASCII.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct TenantName(ArcStr);

impl TenantName {
    /// The tenant that always exists.
    pub const DEFAULT: Self = Self(arcstr::literal!("default"));

    /// Checks a name. Stellio's name for the default tenant means [`TenantName::DEFAULT`].
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        if text == "urn:ngsi-ld:tenant:default" {
            return Ok(Self::DEFAULT);
        }
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.:".contains(&byte);
        if text.is_empty() || text.len() > 128 || !text.bytes().all(allowed) {
            return Err(Invalid::new(format!(
                "{} is not a tenant name: use 1 to 128 ASCII letters, digits and _ - . :",
                quote(text)
            )));
        }
        Ok(Self(text.into()))
    }

    /// The name as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for TenantName {
    type Error = Invalid;

    fn try_from(text: String) -> Result<Self, Invalid> {
        Self::parse(&text)
    }
}

impl fmt::Display for TenantName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}
