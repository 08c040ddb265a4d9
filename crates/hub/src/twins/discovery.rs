//! Which types and attributes there are, counting only what the caller can find.

use std::collections::{BTreeMap, BTreeSet};

use roaring::RoaringBitmap;
use twinward_model::{Entity, Iri, Kind};
use twinward_policy::Selector;

use crate::reader::Scene;
use crate::{Error, Reader};

/// How one type is used.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct TypeUsage {
    /// How many twins have it.
    pub entities: u64,
    /// The attributes of those twins.
    pub attributes: BTreeMap<Iri, AttributeUsage>,
}

/// How one attribute is used.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct AttributeUsage {
    /// How many instances there are.
    pub instances: u64,
    /// Their kinds.
    pub kinds: BTreeSet<Kind>,
    /// The types of the twins that have it.
    pub entity_types: BTreeSet<Iri>,
}

impl Reader {
    /// The types in use, sorted.
    pub fn types(&self) -> Result<Vec<Iri>, Error> {
        let scene = self.scene();
        let findable = scene.findable(Selector::EVERYTHING)?;
        let in_use = scene.tenant.twins.types().filter(|(_, twins)| !twins.is_disjoint(&findable));
        Ok(in_use.map(|(name, _)| name.clone()).collect())
    }

    /// How a type is used.
    pub fn type_usage(&self, name: &Iri) -> Result<TypeUsage, Error> {
        let scene = self.scene();
        let slots = scene.findable(Selector::Type(name.clone()))?;
        if slots.is_empty() {
            return Err(Error::not_found("entity with the type", name));
        }
        Ok(TypeUsage { entities: slots.len(), attributes: scene.usage(&slots) })
    }

    /// The attributes in use.
    pub fn attribute_usage(&self) -> Result<BTreeMap<Iri, AttributeUsage>, Error> {
        let scene = self.scene();
        Ok(scene.usage(&scene.findable(Selector::EVERYTHING)?))
    }
}

impl Scene<'_> {
    fn usage(&self, slots: &RoaringBitmap) -> BTreeMap<Iri, AttributeUsage> {
        let mut attributes = BTreeMap::<Iri, AttributeUsage>::new();
        for twin in self.tenant.twins.each(slots) {
            let entity = self.access.candidate(twin);
            for attribute in entity.attributes().iter() {
                let usage = attributes.entry(attribute.name.clone()).or_default();
                usage.instances += 1;
                usage.kinds.insert(attribute.kind);
                usage.entity_types.extend(entity.types().iter().cloned());
            }
        }
        attributes
    }
}
