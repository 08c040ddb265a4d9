//! Which changes someone wants to hear of.

use serde::{Deserialize, Serialize};

use super::{Condition, EntitySelector, Filter, GeoQuery, Pattern, ScopeSelection, TypeSelection};
use crate::context::{Context, Phrase};
use crate::json::Json;
use crate::{Difference, Domain, Entity, Invalid, Iri, Scope};

/// A kind of change.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Occasion {
    /// The twin is new.
    EntityCreated,
    /// The twin was there and still is, with other attributes, types, scopes or expiry.
    EntityChanged,
    /// The twin is gone.
    EntityDeleted,
    /// An instance is new, be it with its twin.
    AttributeCreated,
    /// An instance differs.
    AttributeUpdated,
    /// An instance is gone, be it with its twin.
    AttributeDeleted,
}

/// The storable form of a [`Watch`]. It needs no context.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Interest {
    /// One of these must hold, if there are any.
    pub selectors: Vec<SelectorText>,
    /// The domain in which the twin must lie.
    pub domain: Option<Domain>,
    /// `scopeQ`.
    pub scopes: Option<String>,
    /// `q`.
    pub condition: Option<Phrase>,
    /// The attributes whose values in `q` are names.
    pub expand_values: Vec<Iri>,
    /// The geo-query.
    pub geo: Option<GeoText>,
    /// The attributes whose changes count; with none, all do.
    pub watched: Vec<Iri>,
    /// The changes that count.
    pub occasions: Vec<Occasion>,
}

/// The storable form of an [`EntitySelector`].
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SelectorText {
    /// `type`.
    pub types: Option<TypeSelection>,
    /// `id`.
    pub ids: Vec<Iri>,
    /// `idPattern`.
    pub id_pattern: Option<String>,
}

/// The storable form of a [`GeoQuery`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct GeoText {
    /// `georel`.
    pub relation: String,
    /// The type of the reference geometry.
    pub geometry: String,
    /// Its coordinates.
    pub coordinates: Json,
    /// The GeoProperty; `location` by default.
    pub property: Option<Iri>,
}

/// A compiled [`Interest`].
#[derive(Debug, Clone)]
pub struct Watch {
    /// What the twin must be.
    pub filter: Filter,
    /// The domain in which it must lie.
    pub domain: Option<Domain>,
    /// The attributes whose changes count; with none, all do.
    pub watched: Vec<Iri>,
    /// The changes that count.
    pub occasions: Vec<Occasion>,
}

impl SelectorText {
    /// Compiles the pattern.
    pub fn compile(&self) -> Result<EntitySelector, Invalid> {
        let id_pattern = self
            .id_pattern
            .as_deref()
            .map(Pattern::parse)
            .transpose()
            .map_err(|fault| fault.at("idPattern"))?;
        Ok(EntitySelector { types: self.types.clone(), ids: self.ids.clone(), id_pattern })
    }
}

impl Interest {
    /// Parses every part.
    pub fn compile(&self) -> Result<Watch, Invalid> {
        let condition =
            |phrase: &Phrase| Condition::parse(phrase.text(), &phrase.context(), &self.expand_values);
        let geo = |geo: &GeoText| {
            let property = geo.property.clone().map_or_else(|| Context::core().expand("location"), Ok)?;
            GeoQuery::parse(&geo.relation, &geo.geometry, geo.coordinates.clone(), property)
        };
        let selectors = self.selectors.iter().map(SelectorText::compile);
        let filter = Filter {
            selectors: selectors.collect::<Result<_, _>>().map_err(|fault| fault.at("entities"))?,
            scopes: self
                .scopes
                .as_deref()
                .map(ScopeSelection::parse)
                .transpose()
                .map_err(|fault| fault.at("scopeQ"))?,
            attributes: Vec::new(),
            condition: self.condition.as_ref().map(condition).transpose().map_err(|fault| fault.at("q"))?,
            geo: self.geo.as_ref().map(geo).transpose().map_err(|fault| fault.at("geoQ"))?,
        };
        Ok(Watch {
            filter,
            domain: self.domain.clone(),
            watched: self.watched.clone(),
            occasions: self.occasions.clone(),
        })
    }
}

impl Watch {
    /// Whether going from `before` to `after` is a change that counts. `None` is a twin that is not there.
    pub fn counts(&self, before: Option<&dyn Entity>, after: Option<&dyn Entity>) -> bool {
        let [old, new] = [before, after].map(|entity| entity.map(Entity::attributes).unwrap_or_default());
        let mut differences = Difference::between(&old, &new);
        differences.retain(|it| self.watched.is_empty() || self.watched.contains(&it.attribute().name));
        if differences.is_empty() && !self.watched.is_empty() {
            return false;
        }
        let of_entity = match (before, after) {
            (None, _) => after.map(|_| Occasion::EntityCreated),
            (_, None) => Some(Occasion::EntityDeleted),
            (Some(before), Some(after)) => (!differences.is_empty() || members(before) != members(after))
                .then_some(Occasion::EntityChanged),
        };
        let of_attributes = differences.iter().map(|difference| match difference {
            Difference::Created(_) => Occasion::AttributeCreated,
            Difference::Updated(..) => Occasion::AttributeUpdated,
            Difference::Deleted(_) => Occasion::AttributeDeleted,
        });
        of_attributes.chain(of_entity).any(|occasion| self.occasions.contains(&occasion))
    }

    /// Whether the entity is among those watched.
    pub fn covers(&self, entity: &dyn Entity, scan: &super::Scan<'_>) -> Result<bool, Invalid> {
        Ok(self.domain.as_ref().is_none_or(|domain| domain.holds(entity.id()))
            && self.filter.matches(entity, scan)?)
    }
}

fn members(entity: &dyn Entity) -> (&[Iri], &[Scope], Option<crate::DateTime>) {
    (entity.types(), entity.scopes(), entity.expires_at())
}
