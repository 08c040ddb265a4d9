use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Invalid, TenantName, UserId, limits};

/// Someone with whom a twin is shared by name.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Guest {
    /// Every member of another tenant.
    Tenant(TenantName),
    /// One user, of any tenant.
    User(UserId),
}

/// The guests of a twin. Most twins have none, and then this is one null pointer.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Guests(Option<Arc<BTreeSet<Guest>>>);

impl Guests {
    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// Whether this is one of them.
    pub fn contains(&self, guest: &Guest) -> bool {
        self.0.as_ref().is_some_and(|all| all.contains(guest))
    }

    /// The tenants, then the users.
    pub fn iter(&self) -> impl Iterator<Item = &Guest> {
        self.0.iter().flat_map(|all| all.iter())
    }

    /// The tenants.
    pub fn tenants(&self) -> impl Iterator<Item = &TenantName> {
        self.iter().filter_map(|guest| if let Guest::Tenant(name) = guest { Some(name) } else { None })
    }

    /// The users.
    pub fn users(&self) -> impl Iterator<Item = &UserId> {
        self.iter().filter_map(|guest| if let Guest::User(id) = guest { Some(id) } else { None })
    }

    /// These guests, with each list that is given in the place of its old one.
    pub fn with(&self, tenants: Option<&[TenantName]>, users: Option<&[UserId]>) -> Result<Self, Invalid> {
        let tenants = tenants.map_or_else(|| self.tenants().cloned().collect(), <[_]>::to_vec);
        let users = users.map_or_else(|| self.users().copied().collect(), <[_]>::to_vec);
        if tenants.len().max(users.len()) > limits::GUESTS {
            return Err(Invalid::new(format!("a guest list may have at most {} items", limits::GUESTS)));
        }
        Ok(tenants.into_iter().map(Guest::Tenant).chain(users.into_iter().map(Guest::User)).collect())
    }
}

impl FromIterator<Guest> for Guests {
    fn from_iter<I: IntoIterator<Item = Guest>>(guests: I) -> Self {
        Self(Some(BTreeSet::from_iter(guests)).filter(|all| !all.is_empty()).map(Arc::new))
    }
}
