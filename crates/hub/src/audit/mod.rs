//! Each tenant's audit log. A change of access is logged in its own commit; what changes nothing follows within a second.

mod chain;
mod changes;
mod reading;
mod sightings;

pub(crate) use chain::Head;
pub use chain::Verification;
pub(crate) use changes::of_changes;
pub use reading::{AuditFilter, AuditPage};
use serde::{Deserialize, Serialize};
pub use sightings::Answered;
pub(crate) use sightings::Sightings;
use twinward_model::{Iri, Timestamp, UserId};

use crate::Session;
use crate::state::State;

/// Characters of an entry's text.
const TEXT_LENGTH: usize = 2000;

/// What an entry is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum AuditKind {
    /// A password or a provider's token was accepted.
    SignIn,
    /// A credential was not.
    FailedSignIn,
    /// A request was refused.
    Refusal,
    /// Access was given, changed or taken.
    Change,
    /// An ADMIN took someone's view.
    ViewAs,
    /// A read was answered.
    Read,
    /// There were more entries than are kept one by one.
    Flood,
}

/// Who did something.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Author {
    /// Unless it is a token or an action.
    pub id: Option<UserId>,
    /// Their login at the time, or the token's subject.
    pub name: String,
}

/// One entry. These names are part of the stored format.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct AuditEntry {
    /// When it happened, or first did.
    pub at: Timestamp,
    /// What it is about.
    pub kind: AuditKind,
    /// `None` for a stranger, and for the server itself.
    pub by: Option<Author>,
    /// Where the request came from. A change does not say.
    pub address: Option<std::net::IpAddr>,
    /// The twin concerned.
    pub twin: Option<Iri>,
    /// What happened.
    pub text: String,
    /// How many times.
    pub count: u64,
}

impl AuditEntry {
    pub(crate) fn new(kind: AuditKind, by: Option<Author>, text: &str, at: Timestamp) -> Self {
        let mut kept = String::from_iter(text.chars().take(TEXT_LENGTH));
        kept.extend((kept.len() < text.len()).then_some('…'));
        Self { at, kind, by, address: None, twin: None, text: kept, count: 1 }
    }
}

impl Author {
    pub(crate) fn of(session: &Session, state: &State) -> Option<Self> {
        let ((kind, name), id) = (session.sender().description(state)?, session.user());
        let login = id.and_then(|id| state.users.get(&id)).map(|user| user.login.clone());
        Some(Self { id, name: login.unwrap_or_else(|| format!("{kind} {name}")) })
    }
}
