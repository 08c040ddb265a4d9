//! A condition that only compares one attribute with numbers, in a form that needs nothing but the number.

use std::cell::Cell;
use std::convert::Infallible;
use std::ops::RangeInclusive;

use super::{Scan, Selection};
use crate::{Attribute, Invalid, Iri, Value};

/// Below this a double holds every integer, so comparing doubles is exact.
const EXACT: f64 = 9e15;

/// See [`super::Filter::number_test`].
#[derive(Debug)]
pub struct NumberTest<'a> {
    pub(super) attribute: &'a Iri,
    pub(super) terms: Selection<Ranges>,
}

/// One comparison.
#[derive(Debug)]
pub(super) struct Ranges {
    pub(super) ranges: Vec<RangeInclusive<f64>>,
    pub(super) negated: bool,
    pub(super) steps: usize,
}

impl NumberTest<'_> {
    /// The attribute.
    pub fn attribute(&self) -> &Iri {
        self.attribute
    }

    /// The content, if the instances are one number that a double holds exactly.
    pub fn operand(instances: &[Attribute]) -> Option<f64> {
        let [Attribute { value: Value::Number(number), .. }] = instances else { return None };
        number.as_f64().filter(|number| number.abs() < EXACT)
    }

    /// What the condition says of an entity with that operand, for as many steps.
    #[inline]
    pub fn holds(&self, operand: f64, scan: &Scan<'_>) -> Result<bool, Invalid> {
        let steps = Cell::new(1);
        let test = |term: &Ranges| {
            steps.set(steps.get() + term.steps);
            term.ranges.iter().fold(false, |is_in, range| is_in | range.contains(&operand)) != term.negated
        };
        let Ok(holds) = match &self.terms {
            // By far the most common, and the call would cost more than the test.
            Selection::Is(only) => Ok(test(only)),
            many => many.try_holds(&|term| Ok::<_, Infallible>(test(term))),
        };
        scan.spend(steps.get()).map(|()| holds)
    }
}
