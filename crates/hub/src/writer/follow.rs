//! Bringing what other nodes have committed into this node's memory.
use std::sync::Arc;

use twinward_model::TenantName;
use twinward_policy::Permissions;
use twinward_store::{Position, Revision, Write};

use super::{Transaction, Worker};
use crate::Error;
use crate::background::Wake;
use crate::state::{self, Change, State, TenantChange, Twins};

/// The twins of one tenant as of one commit, indexed with no permissions.
pub(crate) struct Loaded {
    pub(crate) tenant: TenantName,
    pub(crate) twins: Twins,
    pub(crate) position: Position,
}

impl Worker {
    pub(super) fn follow(&mut self) -> Result<(), Error> {
        loop {
            let Some(page) = self.store.revisions(self.current.load().position)? else {
                return self.reload();
            };
            let is_last = page.len() < Revision::PAGE;
            if !page.is_empty() {
                let mut transaction =
                    Transaction::new(State::clone(&self.current.load()), &mut self.names, self.settings);
                page.into_iter().try_for_each(|revision| transaction.replay(revision))?;
                let group = transaction.finish();
                self.publish(group);
            }
            if is_last {
                return Ok(());
            }
        }
    }

    /// Starts again from what the database holds now, with no tenant resident.
    fn reload(&mut self) -> Result<(), Error> {
        tracing::warn!("the change log no longer has this node's last commit, so it reloads");
        let ((mut state, names), old) = (state::load(&mut *self.store)?, self.current.load_full());
        (self.names, state.access_revision) = (names, old.access_revision + state.access_revision + 1);
        self.current.store(Arc::new(state));
        for (name, tenant) in &old.tenants {
            tenant
                .reactions
                .streams
                .values()
                .filter_map(|stream| stream.feed())
                .for_each(|feed| feed.note_gap());
            _ = self.wakes.send(Wake::Tenant(name.clone()));
        }
        Ok(())
    }

    /// Adds what was committed while the twins were being read, and makes their tenant resident.
    pub(super) fn install(
        &mut self,
        Loaded { tenant, mut twins, mut position }: Loaded,
    ) -> Result<(), Error> {
        let (state, no_permissions) = (State::clone(&self.current.load()), Permissions::default());
        while position != state.position {
            let page = self
                .store
                .revisions(position)?
                .filter(|page| !page.is_empty() && position.revision < state.position.revision);
            let page = page.ok_or_else(|| {
                Error::Unavailable("loading the tenant took longer than --log-retention".to_owned())
            })?;
            for revision in page.into_iter().take_while(|it| it.position.revision <= state.position.revision)
            {
                position = revision.position;
                for write in revision.writes {
                    match write {
                        Write::PutTwin(own, twin) if own == tenant => twins.put(twin, &no_permissions),
                        Write::EraseTwin(own, id) if own == tenant => twins.erase(id.uuid(), &no_permissions),
                        _ => {}
                    }
                }
            }
        }
        let mut transaction = Transaction::new(state, &mut self.names, self.settings);
        transaction
            .step(|_, _| Ok(((), vec![Change::In(tenant, TenantChange::Reside(Some(Box::new(twins))))])))?;
        let group = transaction.finish();
        self.publish(group);
        Ok(())
    }
}
