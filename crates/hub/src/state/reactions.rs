//! The reactions of one tenant.

use std::sync::Arc;

use imbl::{OrdMap, OrdSet};
use twinward_model::{Iri, UserId};
use uuid::Uuid;

use super::hooks::toggle_in;
use super::listeners::Listeners;
use crate::Progress;
use crate::actions::Action;
use crate::reactions::{Armed, Listener};
use crate::reasoners::Reasoning;

#[derive(Debug, Clone, Default)]
pub(crate) struct Reactions {
    by_key: OrdMap<Uuid, Armed>,
    by_id: OrdMap<Iri, Uuid>,
    by_owner: OrdMap<UserId, OrdSet<Uuid>>,
    pub(crate) progress: OrdMap<Uuid, Progress>,
    /// Those of streams, and of the reactions that now wait for changes.
    pub(crate) listeners: Listeners,
    pub(crate) streams: OrdMap<Uuid, Arc<Listener>>,
    pub(crate) reasonings: OrdMap<Uuid, Arc<Reasoning>>,
    pub(crate) actions: OrdMap<Uuid, Arc<Action>>,
}

impl Reactions {
    pub(crate) fn get(&self, key: Uuid) -> Option<&Armed> {
        self.by_key.get(&key)
    }

    pub(crate) fn named(&self, id: &Iri) -> Option<&Armed> {
        self.get(*self.by_id.get(id)?)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Armed> {
        self.by_key.values()
    }

    pub(crate) fn owned_by(&self, owner: UserId) -> impl Iterator<Item = &Armed> {
        self.by_owner.get(&owner).into_iter().flatten().filter_map(|key| self.get(*key))
    }

    pub(crate) fn count_owned_by(&self, owner: UserId) -> usize {
        self.by_owner.get(&owner).map_or(0, OrdSet::len)
    }

    pub(crate) fn progress_of(&self, key: Uuid) -> Progress {
        self.progress.get(&key).cloned().unwrap_or_default()
    }

    pub(super) fn put(&mut self, armed: Armed) {
        let (reaction, key) = (&armed.reaction, armed.reaction.key);
        self.erase(key);
        self.by_id.insert(reaction.id.clone(), key);
        toggle_in(&mut self.by_owner, reaction.owner(), key, true);
        if reaction.listens() {
            self.listeners.add(Arc::clone(&armed.listener));
        }
        self.by_key.insert(key, armed);
    }

    pub(super) fn erase(&mut self, key: Uuid) {
        let Some(Armed { reaction, .. }) = self.by_key.remove(&key) else { return };
        self.by_id.remove(&reaction.id);
        toggle_in(&mut self.by_owner, reaction.owner(), key, false);
        self.listeners.remove(key);
    }

    pub(super) fn has_queue(&self, key: Uuid) -> bool {
        self.by_key.contains_key(&key)
            || self.reasonings.contains_key(&key)
            || self.actions.contains_key(&key)
    }

    pub(super) fn start_reasoning(&mut self, reasoning: Reasoning) {
        self.listeners.add(Arc::clone(&reasoning.listener));
        self.reasonings.insert(reasoning.listener.key, Arc::new(reasoning));
    }

    pub(super) fn stop_reasoning(&mut self, key: Uuid) {
        self.reasonings.remove(&key);
        self.listeners.remove(key);
    }

    pub(super) fn open_stream(&mut self, listener: Arc<Listener>) {
        self.streams.insert(listener.key, Arc::clone(&listener));
        self.listeners.add(listener);
    }

    pub(super) fn close_stream(&mut self, key: Uuid) {
        self.streams.remove(&key);
        self.listeners.remove(key);
    }
}
