//! Thing'in's find language: blocks of filters, tied to each other by edges or by geometry.

mod parse;

use uuid::Uuid;

use super::{Condition, GeoQuery, Probe, Scan, Selection};
use crate::{Domain, Entity, Invalid, Iri, UserId};

/// A whole query.
#[derive(Debug, Clone)]
pub struct Find {
    /// Each selects a set of twins.
    pub blocks: Vec<Block>,
    /// Each narrows two blocks to the twins that have a partner in the other. They form no cycle.
    pub links: Vec<Link>,
    /// The blocks whose twins are the result.
    pub returned: Vec<usize>,
}

/// The filters of one block. All must hold.
#[derive(Debug, Clone, Default)]
pub struct Block {
    /// What an index can answer.
    pub facts: Vec<Selection<Fact>>,
    /// The twin has no class but these, or with the flag their subclasses.
    pub only_classes: Vec<(Vec<Iri>, bool)>,
    /// Each condition, with the outcome that it must have.
    conditions: Vec<(Condition, bool)>,
    geo: Vec<GeoQuery>,
}

/// Something that a twin's id, header or types say.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Fact {
    /// It has this UUID.
    Uuid(Uuid),
    /// It lies in this domain or below.
    Domain(Domain),
    /// It has this owner.
    Owner(UserId),
    /// It has this class, or with the flag a subclass of it.
    Class(Iri, bool),
}

/// A tie from the twins of one block to those of another.
#[derive(Debug, Clone)]
pub struct Link {
    /// The block whose attribute is read.
    pub from: usize,
    /// That attribute.
    pub attribute: Iri,
    /// What must hold.
    pub tie: Tie,
    /// The other block.
    pub to: usize,
}

/// How an attribute ties its twin to another. The geometric ties look at any geometry of the other.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Tie {
    /// It is a relationship to the other.
    Edge,
    /// It lies within the other.
    Within,
    /// It contains the other.
    Contains,
    /// It meets the other.
    Intersects,
    /// It is at most this many metres from the other.
    AtMost(f64),
    /// It is at least this many metres from the other.
    AtLeast(f64),
}

impl Block {
    /// Whether the block asks about attributes or times.
    pub fn needs_scan(&self) -> bool {
        !self.conditions.is_empty() || !self.geo.is_empty()
    }

    /// Tests of single attributes that every match passes, and that an index can answer.
    pub fn probes(&self) -> Vec<Probe> {
        let required = self.conditions.iter().filter(|(_, wanted)| *wanted);
        required
            .flat_map(|(condition, _)| condition.probes())
            .chain(self.geo.iter().filter_map(GeoQuery::probe))
            .collect()
    }

    /// Whether the entity's attributes and times pass.
    pub fn matches_candidate(&self, entity: &dyn Entity, scan: &Scan<'_>) -> Result<bool, Invalid> {
        let conditions =
            self.conditions.iter().map(|(condition, wanted)| Ok(condition.matches(entity, scan)? == *wanted));
        let mut outcomes = conditions.chain(self.geo.iter().map(|geo| geo.matches(entity, scan)));
        outcomes.find(|outcome| *outcome != Ok(true)).unwrap_or(Ok(true))
    }
}

impl Tie {
    /// Whether a geometric tie holds from the attribute `name` of one entity to another entity.
    pub fn holds(
        self,
        from: &dyn Entity,
        name: &Iri,
        to: &dyn Entity,
        scan: &Scan<'_>,
    ) -> Result<bool, Invalid> {
        let (own, others) = (from.instances(name), to.attributes());
        scan.spend(1 + others.len())?;
        for own in own.iter().filter_map(|it| it.geometry()) {
            for other in others.iter().filter_map(|it| it.geometry()) {
                scan.spend(own.positions().saturating_mul(other.positions()).saturating_mul(10))?;
                let holds = match self {
                    Self::Edge => false,
                    Self::Within => own.is_within(other)?,
                    Self::Contains => other.is_within(own)?,
                    Self::Intersects => own.intersects(other)?,
                    Self::AtMost(metres) => own.distance_to(other)? <= metres,
                    Self::AtLeast(metres) => own.distance_to(other)? >= metres,
                };
                if holds {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}
