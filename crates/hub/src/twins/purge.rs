//! Deleting by query.

use std::sync::Arc;

use roaring::RoaringBitmap;
use twinward_model::query::{Filter, Find};
use twinward_model::{Edit, Twin, TwinRef};
use twinward_policy::Operation;

use crate::reader::Scene;
use crate::writer::Decided;
use crate::{Error, HeaderChange, Hub, Session, TwinWrite};

impl Hub {
    /// Deletes every twin that passes the filter and that the caller may both find and delete, or
    /// applies `edit` to each of them instead. Returns how many there were.
    pub async fn purge(&self, session: &Session, filter: Filter, edit: Option<Edit>) -> Result<u64, Error> {
        self.purge_selected(session, move |scene| scene.matching(&filter, usize::MAX), edit).await
    }

    /// The same for a find query.
    pub async fn purge_found(&self, session: &Session, find: Find) -> Result<u64, Error> {
        self.purge_selected(session, move |scene| scene.found(&find), None).await
    }

    /// The query runs on a snapshot, so that a slow one holds up no writer. It runs again inside the
    /// write only if one of the twins that it found has changed since.
    async fn purge_selected(
        &self,
        session: &Session,
        select: impl Fn(&Scene<'_>) -> Result<RoaringBitmap, Error> + Send + 'static,
        edit: Option<Edit>,
    ) -> Result<u64, Error> {
        session.require_writer()?;
        let twins = move |scene: &Scene<'_>| {
            scene.access.door_for(Operation::Delete)?;
            let found = scene.tenant.twins.each(select(scene)?).filter(|twin| scene.may_delete(twin));
            Ok::<_, Error>(found.cloned().collect::<Vec<_>>())
        };
        let reader = self.reader(session)?;
        let (found, twins) = tokio::task::spawn_blocking(move || (twins(&reader.scene()), twins))
            .await
            .map_err(Error::internal)?;
        let found = found?;
        self.write_data(session, move |scene| {
            let is_current = |old: &Arc<Twin>| {
                scene.tenant.twins.by_uuid(old.uuid).is_some_and(|now| Arc::ptr_eq(old, now))
            };
            let is_valid = found.iter().all(|twin| is_current(twin) && scene.may_delete(twin));
            scene.purge(&if is_valid { found } else { twins(scene)? }, edit.as_ref())
        })
        .await
    }
}

impl Scene<'_> {
    fn may_delete(&self, twin: &Twin) -> bool {
        self.access.decide(Operation::Delete, twin).is_ok()
    }

    fn purge(&self, twins: &[Arc<Twin>], edit: Option<&Edit>) -> Decided<u64> {
        let mut changes = Vec::new();
        for name in twins.iter().map(|twin| TwinRef::Id(twin.id.clone())) {
            let write = match edit {
                Some(edit) => TwinWrite::Edit(name, edit.clone()),
                None => TwinWrite::Delete(name),
            };
            changes.extend(self.write_twin(write, &HeaderChange::default())?.1);
        }
        Ok((twins.len() as u64, changes))
    }
}
