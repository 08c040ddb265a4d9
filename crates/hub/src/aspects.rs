//! Aspects: indexes on the values of an attribute, which change how fast a query is and never what it finds.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};
use twinward_model::query::Probe;
use twinward_model::{Invalid, Iri};
use twinward_policy::{Action, Resource};
use uuid::Uuid;

use crate::reader::Scene;
use crate::state::TenantChange;
use crate::{Error, Hub, Page, Paging, Reader, Session};

/// Each costs memory, and time at every write.
const PER_TENANT: usize = 64;
/// Reading this many entries of an index costs about as much as testing one twin.
const ENTRIES_PER_TEST: usize = 4;

/// A declared index.
#[derive(Debug, Serialize, Deserialize)]
pub struct Aspect {
    /// The id.
    pub id: Uuid,
    /// The attribute.
    pub attribute: Iri,
    /// Which of its values are indexed.
    pub kind: AspectKind,
    #[serde(skip)]
    pub(crate) uses: AtomicU64,
}

/// What an aspect indexes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AspectKind {
    /// Numbers, strings, times, booleans and the targets of relationships.
    Range,
    /// Geometries.
    Geo,
}

impl Aspect {
    /// How often a query has consulted it since the server started.
    pub fn uses(&self) -> u64 {
        self.uses.load(Ordering::Relaxed)
    }
}

impl Hub {
    /// Declares an index, which is complete when this returns.
    pub async fn create_aspect(
        &self,
        session: &Session,
        attribute: Iri,
        kind: AspectKind,
    ) -> Result<Uuid, Error> {
        self.write(session, move |scene| {
            scene.access.may(Resource::Aspect, Action::Create)?;
            let aspects = &scene.tenant.twins.aspects;
            if let Some(old) = aspects.iter().find(|old| old.attribute == attribute && old.kind == kind) {
                return Err(Error::AlreadyExists(format!("the aspect {} indexes that already", old.id)));
            }
            if aspects.iter().count() >= PER_TENANT {
                return Err(Invalid::new(format!("a tenant may have at most {PER_TENANT} aspects")).into());
            }
            let aspect = Aspect { id: Uuid::new_v4(), attribute, kind, uses: AtomicU64::default() };
            Ok((aspect.id, vec![scene.here(TenantChange::PutAspect(Arc::new(aspect)))]))
        })
        .await
    }

    /// Drops an index.
    pub async fn delete_aspect(&self, session: &Session, id: Uuid) -> Result<(), Error> {
        self.write(session, move |scene| {
            scene.aspect(Action::Delete, id)?;
            Ok(((), vec![scene.here(TenantChange::EraseAspect(id))]))
        })
        .await
    }
}

impl Reader {
    /// One aspect.
    pub fn aspect(&self, id: Uuid) -> Result<Arc<Aspect>, Error> {
        self.scene().aspect(Action::Read, id)
    }

    /// The aspects, by attribute.
    pub fn aspects(&self, paging: Paging) -> Result<Page<Arc<Aspect>>, Error> {
        let scene = self.scene();
        scene.access.may(Resource::Aspect, Action::Read)?;
        let mut aspects: Vec<_> = scene.tenant.twins.aspects.iter().cloned().collect();
        aspects.sort_by(|first, second| first.attribute.cmp(&second.attribute));
        Ok(paging.of(aspects))
    }
}

impl Scene<'_> {
    fn aspect(&self, action: Action, id: Uuid) -> Result<Arc<Aspect>, Error> {
        self.access.may(Resource::Aspect, action)?;
        self.tenant
            .twins
            .aspects
            .iter()
            .find(|aspect| aspect.id == id)
            .cloned()
            .ok_or_else(|| Error::not_found("aspect", id))
    }

    /// Drops the candidates whose stored values cannot pass. One under a mask stays, to be tested as it is seen.
    pub(crate) fn narrowed_by_aspects(
        &self,
        mut candidates: RoaringBitmap,
        probes: impl FnOnce() -> Vec<Probe>,
    ) -> RoaringBitmap {
        let twins = &self.tenant.twins;
        if twins.aspects.iter().next().is_none() {
            return candidates;
        }
        let masked = self.masked_among(&candidates);
        candidates -= &masked;
        for probe in probes() {
            let worth =
                usize::try_from(candidates.len()).unwrap_or(usize::MAX).saturating_mul(ENTRIES_PER_TEST);
            if let Some(passing) = twins.aspects.passing(&probe, worth) {
                candidates &= passing;
            }
        }
        candidates | masked
    }
}
