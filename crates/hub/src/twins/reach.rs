//! The decision on all twins at once: the routes from the index, less what ACLs hide.

use roaring::RoaringBitmap;
use twinward_model::AclId;
use twinward_policy::{Operation, Screening, Selector};
use uuid::Uuid;

use crate::reader::Scene;
use crate::{Error, Page, Paging};

impl Scene<'_> {
    /// The live twins that the caller may find, among those selected.
    pub(crate) fn findable(&self, among: Selector) -> Result<RoaringBitmap, Error> {
        self.access.door_for(Operation::Find)?;
        Ok(self.reachable(Operation::Find, vec![among, Selector::Live]))
    }

    /// The twins that the caller may read, find or oversee, among those that all of `among` select.
    pub(crate) fn reachable(&self, operation: Operation, among: Vec<Selector>) -> RoaringBitmap {
        let (twins, lent) = (&self.tenant.twins, self.access.lent());
        if lent == Selector::NOTHING {
            return self.reachable_without_capabilities(operation, among);
        }
        let mut lent = twins.select(&Selector::All([among.clone(), vec![lent]].concat()));
        let own = self.reachable_without_capabilities(operation, among);
        lent -= &own;
        lent.retain(|slot| twins.at(slot).is_some_and(|twin| self.access.decide(operation, twin).is_ok()));
        own | lent
    }

    fn reachable_without_capabilities(&self, operation: Operation, among: Vec<Selector>) -> RoaringBitmap {
        let (twins, among) = (&self.tenant.twins, Selector::All(among));
        let reach = self.access.reach(operation, twins.sole_type(&among));
        let mut slots = twins.select(&Selector::All(vec![among, reach]));
        if operation == Operation::Oversee || self.access.unbound().is_everything() {
            return slots;
        }
        for (acl, class) in self.tenant.rules.acls.targeted() {
            if self.access.screening(acl) != Screening::ShowsAll {
                slots -= self.hidden_by(acl, twins.select_among(&slots, &Selector::of_class(class)));
            }
        }
        // One round for each ACL that is attached to a candidate, however many others the tenant has.
        let mut pending = twins.select_among(&slots, &Selector::WithAnyAcl);
        while let Some(acl) = pending.min().and_then(|slot| twins.at(slot)?.header.acl) {
            let governed = twins.select_among(&pending, &Selector::WithAcl(acl));
            pending -= &governed;
            slots -= self.hidden_by(acl, governed);
        }
        slots
    }

    /// The candidates that the caller may see otherwise than they are stored.
    pub(crate) fn masked_among(&self, candidates: &RoaringBitmap) -> RoaringBitmap {
        let twins = &self.tenant.twins;
        let targets = self.tenant.rules.acls.targeted().map(|(_, class)| Selector::of_class(class));
        let governed = Selector::Any(targets.chain([Selector::WithAnyAcl, self.access.lent()]).collect());
        let masked = twins.select_among(candidates, &governed);
        &masked - twins.select_among(&masked, &self.access.unbound())
    }

    fn hidden_by(&self, acl: AclId, mut governed: RoaringBitmap) -> RoaringBitmap {
        let twins = &self.tenant.twins;
        match self.access.screening(acl) {
            Screening::ShowsAll => governed.clear(),
            Screening::HidesAll => governed -= twins.select_among(&governed, &self.access.unbound()),
            Screening::TwinByTwin => {
                governed.retain(|slot| twins.at(slot).is_none_or(|twin| self.access.is_hidden(twin)))
            }
        }
        governed
    }

    /// The UUIDs of the selected twins whose access the caller may see.
    pub(crate) fn overseen(&self, among: Selector, paging: Paging) -> Page<Uuid> {
        let slots = self.reachable(Operation::Oversee, vec![among, Selector::Live]);
        paging.cut(self.tenant.twins.each(&slots).map(|twin| twin.uuid), slots.len())
    }

    pub(crate) fn has_live(&self, selector: Selector) -> bool {
        !self.tenant.twins.select(&Selector::All(vec![selector, Selector::Live])).is_empty()
    }
}
