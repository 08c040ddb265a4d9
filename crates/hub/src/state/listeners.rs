//! Those who wait for the changes of one tenant.

use std::sync::Arc;

use imbl::{OrdMap, OrdSet};
use twinward_model::UserId;
use uuid::Uuid;

use super::hooks::{Hooks, edit_under, toggle_in};
use crate::reactions::Listener;

#[derive(Debug, Clone, Default)]
pub(crate) struct Listeners {
    by_key: OrdMap<Uuid, Arc<Listener>>,
    pub(crate) everyones: Hooks,
    /// Each listener is filed again under its owner, for twins that few of those near them may see.
    pub(crate) by_owner: OrdMap<UserId, Hooks>,
    /// The keys of those whose owners came through a provider, by owner.
    pub(crate) vouched: OrdMap<UserId, OrdSet<Uuid>>,
}

impl Listeners {
    pub(crate) fn is_empty(&self) -> bool {
        self.by_key.is_empty()
    }

    pub(crate) fn get(&self, key: Uuid) -> Option<&Arc<Listener>> {
        self.by_key.get(&key)
    }

    pub(super) fn add(&mut self, listener: Arc<Listener>) {
        self.file(&listener, true);
        self.by_key.insert(listener.key, listener);
    }

    pub(super) fn remove(&mut self, key: Uuid) {
        if let Some(listener) = self.by_key.remove(&key) {
            self.file(&listener, false);
        }
    }

    fn file(&mut self, listener: &Listener, is_present: bool) {
        self.everyones.file(listener, is_present);
        edit_under(&mut self.by_owner, listener.owner, |own| own.file(listener, is_present), Hooks::is_empty);
        if listener.is_vouched() {
            toggle_in(&mut self.vouched, listener.owner, listener.key, is_present);
        }
    }
}
