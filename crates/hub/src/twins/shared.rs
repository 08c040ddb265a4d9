//! Finding what other tenants share with the caller. Each tenant is searched on its own, with the caller as its guest.

use std::sync::Arc;

use roaring::RoaringBitmap;
use twinward_model::query::Find;
use twinward_policy::{Operation, Selector, View};

use crate::reader::Scene;
use crate::{Error, Page, Paging, Reader};

/// A twin, with the reader of its tenant.
pub type Located = (Arc<Reader>, View);

impl Reader {
    /// The twins that other tenants share with the caller or the caller's tenant, by tenant and in order of creation.
    pub fn shared(&self, paging: Paging) -> Result<Page<Located>, Error> {
        self.across(None, paging, |scene, among| scene.findable(among))
    }

    /// The twins that the query finds in the caller's tenant, and then among the shared ones. No link crosses tenants.
    pub fn find_with_shared(self: &Arc<Self>, find: &Find, paging: Paging) -> Result<Page<Located>, Error> {
        self.across(Some(Arc::clone(self)), paging, |scene, among| scene.found_among(find, &among))
    }

    fn across(
        &self,
        own: Option<Arc<Self>>,
        paging: Paging,
        select: impl Fn(&Scene<'_>, Selector) -> Result<RoaringBitmap, Error>,
    ) -> Result<Page<Located>, Error> {
        self.scene().access.door_for(Operation::Find)?;
        let hosts = self.hosts()?.into_iter().map(|(host, shared)| (Arc::new(host), shared));
        let mut found = Vec::new();
        for (reader, among) in own.map(|own| (own, Selector::EVERYTHING)).into_iter().chain(hosts) {
            found.push((select(&reader.scene(), among)?, reader));
        }
        let all = found.iter().flat_map(|(slots, reader)| slots.iter().map(move |slot| (reader, slot)));
        let page = paging.cut(all, found.iter().map(|(slots, _)| slots.len()).sum());
        page.try_map(|(reader, slot)| Ok((Arc::clone(reader), reader.scene().show_slot(slot)?)))
    }
}
