use std::cmp::Ordering;

use crate::Attribute;

/// How one attribute instance differs between two states of a twin.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Difference<'a> {
    /// It is new.
    Created(&'a Attribute),
    /// It went from the first to the second.
    Updated(&'a Attribute, &'a Attribute),
    /// It is gone.
    Deleted(&'a Attribute),
}

impl<'a> Difference<'a> {
    /// Compares two sorted lists. An instance that was only written again is no difference.
    pub fn between(before: &'a [Attribute], after: &'a [Attribute]) -> Vec<Self> {
        let (mut before, mut after) = (before.iter().peekable(), after.iter().peekable());
        let mut differences = Vec::new();
        loop {
            let order = match (before.peek(), after.peek()) {
                (None, None) => return differences,
                (Some(_), None) => Ordering::Less,
                (None, Some(_)) => Ordering::Greater,
                (Some(old), Some(new)) => old.key().cmp(&new.key()),
            };
            differences.extend(match (before.next_if(|_| order.is_le()), after.next_if(|_| order.is_ge())) {
                (Some(old), Some(new)) => (!old.says_the_same(new)).then_some(Self::Updated(old, new)),
                (old, new) => old.map(Self::Deleted).or(new.map(Self::Created)),
            });
        }
    }

    /// The instance as it is, or as it last was.
    pub fn attribute(self) -> &'a Attribute {
        let (Self::Created(attribute) | Self::Updated(_, attribute) | Self::Deleted(attribute)) = self;
        attribute
    }
}
