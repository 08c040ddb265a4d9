//! The class hierarchy. ACL conditions read it, so changing it is for an ADMIN.

use std::sync::Arc;

use twinward_model::Invalid;
use twinward_policy::{Action, Resource, SubclassLinks};
use uuid::Uuid;

use crate::state::TenantChange;
use crate::{Error, Hub, Reader, Session};

impl Hub {
    /// Adds subclass links. Their id follows from their content, so loading them twice changes nothing.
    pub async fn load_ontology(&self, session: &Session, mut links: SubclassLinks) -> Result<Uuid, Error> {
        if links.is_empty() {
            return Err(Invalid::new("the ontology has no rdfs:subClassOf between named classes").into());
        }
        links.sort();
        links.dedup();
        let id = Uuid::new_v5(&Uuid::NAMESPACE_OID, &serde_json::to_vec(&links).map_err(Error::internal)?);
        self.write(session, move |scene| {
            scene.access.may_govern()?;
            Ok((id, vec![scene.here(TenantChange::PutOntology(id, Arc::new(links)))]))
        })
        .await
    }

    /// Removes the links of one ontology.
    pub async fn delete_ontology(&self, session: &Session, id: Uuid) -> Result<(), Error> {
        self.write(session, move |scene| {
            scene.access.may_govern()?;
            if !scene.tenant.rules.classes.ontologies().contains_key(&id) {
                return Err(Error::not_found("ontology", id));
            }
            Ok(((), vec![scene.here(TenantChange::EraseOntology(id))]))
        })
        .await
    }
}

impl Reader {
    /// Every ontology, with its links.
    pub fn ontologies(&self) -> Result<Vec<(Uuid, Arc<SubclassLinks>)>, Error> {
        let scene = self.scene();
        scene.access.may(Resource::Avatar, Action::Find)?;
        Ok(scene
            .tenant
            .rules
            .classes
            .ontologies()
            .iter()
            .map(|(id, links)| (*id, Arc::clone(links)))
            .collect())
    }
}
