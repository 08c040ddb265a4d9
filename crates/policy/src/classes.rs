use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use imbl::OrdMap;
use twinward_model::Iri;
use uuid::Uuid;

/// Pairs of a class and one of its direct superclasses.
pub type SubclassLinks = Vec<(Iri, Iri)>;

/// The class hierarchy of one tenant: the subclass links of all its ontologies. Cloning shares the structure.
#[derive(Debug, Clone, Default)]
pub struct Classes {
    ontologies: OrdMap<Uuid, Arc<SubclassLinks>>,
    subclasses: Arc<HashMap<Iri, Vec<Iri>>>,
}

impl Classes {
    /// Each ontology, by id.
    pub fn ontologies(&self) -> &OrdMap<Uuid, Arc<SubclassLinks>> {
        &self.ontologies
    }

    /// Adds an ontology, or with `None` removes it.
    pub fn set(&mut self, id: Uuid, links: Option<Arc<SubclassLinks>>) {
        self.ontologies = self.ontologies.alter(|_| links, id);
        let mut subclasses = HashMap::<Iri, Vec<Iri>>::new();
        for (class, superclass) in self.ontologies.values().flat_map(|links| links.iter()) {
            subclasses.entry(superclass.clone()).or_default().push(class.clone());
        }
        self.subclasses = Arc::new(subclasses);
    }

    /// The class and all that lie below it. Cycles are harmless.
    pub fn family(&self, class: &Iri) -> HashSet<Iri> {
        let (mut family, mut pending) = (HashSet::new(), vec![class]);
        while let Some(class) = pending.pop() {
            if family.insert(class.clone()) {
                pending.extend(self.subclasses.get(class).into_iter().flatten());
            }
        }
        family
    }
}
