//! The use cases: signing in, reading and writing twins, and managing who may.
//!
//! The hub alone holds stored twins, and hands out only views of them. Reads work on an immutable
//! snapshot ([`Reader`]) and never wait. Writes are decided and committed by one thread, in groups.

mod acls;
mod clock;
mod contexts;
mod error;
mod groups;
mod housekeeping;
mod identity;
mod labels;
mod ontologies;
mod outbound;
mod permissions;
mod reader;
mod state;
mod tenants;
mod twins;
mod users;
mod writer;

use std::path::Path;
use std::sync::Arc;

use arc_swap::ArcSwap;
pub use contexts::Contexts;
pub use error::{Error, OpenError};
pub use groups::{Group, NewGroup};
pub use identity::{Credential, KeyInfo, KeyRequest, Secret, Session, Whoami};
pub use labels::{Label, LabelKind};
pub use outbound::{Outbound, Reachable};
pub use permissions::{PermissionChange, PermissionFilter, PermissionListing, SubjectInfo};
pub use reader::{Page, Paging, Reader};
pub use twins::{AttributeUsage, Existing, HeaderChange, Outcome, Query, TwinWrite, TypeUsage};
use twinward_store::{Sqlite, Store};
pub use users::{NewUser, Profile, UserInfo};

use crate::identity::{Keys, Passwords};
use crate::state::State;
use crate::writer::Writer;

/// The operator's choices that bear on access.
#[derive(Debug, Clone, Copy, Default)]
pub struct Settings {
    /// Requests without a credential get public permissions instead of 401.
    pub allow_anonymous: bool,
    /// An unreadable twin is refused instead of being reported missing.
    pub reveal_existence: bool,
    /// Deleting a user deletes their twins instead of passing them to an heir.
    pub cascade_user_deletion: bool,
}

/// A running store.
pub struct Hub {
    settings: Settings,
    current: Arc<ArcSwap<State>>,
    writer: Writer,
    keys: Keys,
    passwords: Passwords,
}

impl Hub {
    /// Opens the data in `folder`.
    ///
    /// If the folder is new, the operator is created with `first_password` or a random one, which is returned.
    pub async fn open(
        folder: &Path,
        settings: Settings,
        first_password: Option<Secret>,
    ) -> Result<(Self, Option<Secret>), OpenError> {
        Self::with_store(Box::new(Sqlite::open(folder)?), settings, first_password).await
    }

    async fn with_store(
        mut store: Box<dyn Store>,
        settings: Settings,
        first_password: Option<Secret>,
    ) -> Result<(Self, Option<Secret>), OpenError> {
        let passwords = Passwords::new()?;
        let mut first = None;
        let mut records = store.records()?;
        if records.is_empty() {
            let password = first_password.map_or_else(Secret::random, Ok)?;
            store.commit(&identity::founding(&passwords, &password).await?)?;
            records = store.records()?;
            first = Some(password);
        }
        let (state, secrets, names) = state::load(&mut *store, records)?;
        let current = Arc::new(ArcSwap::from_pointee(state));
        let writer = Writer::start(store, Arc::clone(&current), names)?;
        let hub = Self { settings, current, writer, keys: Keys::new(&secrets)?, passwords };
        hub.remove_expired().await?;
        Ok((hub, first))
    }

    /// Whether writes are being committed.
    pub fn is_healthy(&self) -> bool {
        self.writer.is_healthy()
    }
}

#[cfg(test)]
mod tests;
