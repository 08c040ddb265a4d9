//! The NGSI-LD query languages. They run on an [`Entity`], so on what the caller may see.

mod condition;
mod cursor;
mod find;
mod geo;
mod interest;
mod literal;
mod number;
mod order;
mod path;
mod pattern;
mod probe;
mod projection;
mod selection;

use std::cell::Cell;

pub use condition::Condition;
pub use find::{Block, Fact, Find, Link, Tie};
pub use geo::GeoQuery;
pub use interest::{GeoText, Interest, Occasion, SelectorText, Watch};
pub use literal::compare_numbers;
pub use number::NumberTest;
pub use order::{Order, SortKey};
pub use pattern::Pattern;
pub use probe::{IndexKey, Probe};
pub use projection::{Field, Projection};
pub use selection::{ScopeSelection, Selection, TypeSelection};

use crate::{Entity, Invalid, Iri, Scope, limits};

/// Which entities are wanted. All parts must hold.
#[derive(Debug, Clone, Default)]
pub struct Filter {
    /// Any one of these must hold; with none, every entity passes.
    pub selectors: Vec<EntitySelector>,
    /// `scopeQ`.
    pub scopes: Option<ScopeSelection>,
    /// The entity must have one of these attributes, if any are listed.
    pub attributes: Vec<Iri>,
    /// `q`.
    pub condition: Option<Condition>,
    /// The geo-query.
    pub geo: Option<GeoQuery>,
}

/// Selects by type and id. All parts must hold.
#[derive(Debug, Clone, Default)]
pub struct EntitySelector {
    /// `type`.
    pub types: Option<TypeSelection>,
    /// `id`; with none, any id passes.
    pub ids: Vec<Iri>,
    /// `idPattern`.
    pub id_pattern: Option<Pattern>,
}

impl Filter {
    /// Whether the filter asks about more than types, ids and scopes, which an index can answer.
    pub fn needs_scan(&self) -> bool {
        self.has_content_test() || self.has_id_pattern()
    }

    /// Whether the filter asks about attributes.
    pub fn has_content_test(&self) -> bool {
        !self.attributes.is_empty() || self.condition.is_some() || self.geo.is_some()
    }

    fn has_id_pattern(&self) -> bool {
        self.selectors.iter().any(|selector| selector.id_pattern.is_some())
    }

    /// Tests of single attributes that every match passes, and that an index can answer.
    pub fn probes(&self) -> Vec<Probe> {
        self.condition
            .iter()
            .flat_map(Condition::probes)
            .chain(self.geo.as_ref().and_then(GeoQuery::probe))
            .collect()
    }

    /// What [`Filter::matches_candidate`] comes to, if it reads nothing but the content of one attribute.
    pub fn number_test(&self) -> Option<NumberTest<'_>> {
        let is_alone = self.attributes.is_empty() && self.geo.is_none() && !self.has_id_pattern();
        self.condition.as_ref().filter(|_| is_alone)?.number_test()
    }

    /// The whole test.
    pub fn matches(&self, entity: &dyn Entity, scan: &Scan<'_>) -> Result<bool, Invalid> {
        scan.spend(self.selectors.len())?;
        let scopes = || entity.scopes().iter().map(Scope::as_str).collect::<Vec<_>>();
        let is_selected = self.selectors.is_empty()
            || self.selectors.iter().any(|selector| selector.has_type_and_id(entity));
        Ok(is_selected
            && self.scopes.as_ref().is_none_or(|wanted| wanted.matches(&scopes()))
            && self.matches_candidate(entity, scan)?)
    }

    /// Finishes the test for an entity that is known to pass on types, ids and scopes.
    pub fn matches_candidate(&self, entity: &dyn Entity, scan: &Scan<'_>) -> Result<bool, Invalid> {
        scan.spend(1 + self.attributes.len())?;
        if self.has_id_pattern() {
            let cost = |it: &EntitySelector| {
                1 + it.ids.len() + it.id_pattern.as_ref().map_or(0, |it| it.cost(entity.id().as_str()))
            };
            scan.spend(self.selectors.iter().map(cost).fold(0, usize::saturating_add))?;
            if !self.selectors.iter().any(|selector| selector.matches(entity)) {
                return Ok(false);
            }
        }
        let has = |name: &Iri| !entity.instances(name).is_empty();
        Ok((self.attributes.is_empty() || self.attributes.iter().any(has))
            && self.condition.as_ref().map_or(Ok(true), |condition| condition.matches(entity, scan))?
            && self.geo.as_ref().map_or(Ok(true), |geo| geo.matches(entity, scan))?)
    }
}

impl EntitySelector {
    fn has_type_and_id(&self, entity: &dyn Entity) -> bool {
        self.types.as_ref().is_none_or(|types| types.matches(entity.types()))
            && (self.ids.is_empty() || self.ids.contains(entity.id()))
    }

    fn matches(&self, entity: &dyn Entity) -> bool {
        self.has_type_and_id(entity)
            && self.id_pattern.as_ref().is_none_or(|pattern| pattern.matches(entity.id().as_str()))
    }
}

/// Finds the entity that a relationship points to, if the caller may read it.
pub type Follow<'a> = &'a dyn Fn(&Iri) -> Option<Box<dyn Entity + 'a>>;

/// One run of a query. It counts steps, not time, so that load never changes an answer.
pub struct Scan<'a> {
    follow: Follow<'a>,
    remaining: Cell<u64>,
}

impl<'a> Scan<'a> {
    /// A run with the whole budget.
    pub fn new(follow: Follow<'a>) -> Self {
        Self::within(limits::QUERY_STEPS, follow)
    }

    /// A run that may take that many steps.
    pub fn within(steps: u64, follow: Follow<'a>) -> Self {
        Self { follow, remaining: Cell::new(steps) }
    }

    /// The steps left.
    pub fn remaining(&self) -> u64 {
        self.remaining.get()
    }

    /// Counts work against the budget.
    #[inline]
    pub fn spend(&self, steps: usize) -> Result<(), Invalid> {
        let remaining = self.remaining.get().checked_sub(steps as u64).ok_or_else(|| {
            Invalid::TooComplex(format!(
                "the query takes more than {} steps; narrow it by type or scope, or simplify it",
                limits::QUERY_STEPS
            ))
        })?;
        self.remaining.set(remaining);
        Ok(())
    }
}

#[cfg(test)]
mod tests;
