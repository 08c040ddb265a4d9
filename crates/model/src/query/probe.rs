//! Ordered keys for attribute values, and the ranges of them that a filter can match.
//!
//! A probe only rules out. Whatever it lets through still meets the filter itself.

use serde_json::Number;

use super::literal::{Literal, Scalar};
use super::path::visit_content;
use crate::{Attribute, Iri, Timestamp};

/// Longer texts share the key of their start.
const TEXT_BYTES: usize = 128;
/// The height of a row of the globe in degrees, and the size up to which a shape is filed under its centre.
const ROW: f64 = 0.01;
/// A taller area is probed as one band around the globe.
const MOST_ROWS: i32 = 512;

/// Where a value is filed.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct IndexKey(Key);

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Key {
    Bool(bool),
    Number(i64),
    Instant(i64),
    Text(Box<[u8]>),
    /// A row, and a longitude in millionths of a degree.
    Place(i32, i32),
    LargeShape,
}

/// A test that passes if some key of the attribute lies in one of the ranges.
#[derive(Debug, Clone)]
pub struct Probe {
    /// The attribute.
    pub attribute: Iri,
    /// Each from its first key to its last.
    pub ranges: Vec<(IndexKey, IndexKey)>,
}

impl IndexKey {
    /// The keys of an instance.
    pub fn of(attribute: &Attribute) -> Vec<Self> {
        if let Some(bounds) = attribute.geometry().map(|geometry| geometry.bounds()) {
            let is_small = bounds.width().max(bounds.height()) <= ROW;
            return vec![if is_small {
                place(row(bounds.center().y), bounds.center().x)
            } else {
                Self(Key::LargeShape)
            }];
        }
        let mut keys = Vec::new();
        visit_content(attribute, &[], &mut |scalars| {
            for scalar in scalars {
                match *scalar {
                    Scalar::Bool(value) => keys.push(Self(Key::Bool(value))),
                    Scalar::Number(value) => keys.push(number(value)),
                    Scalar::Text(value) | Scalar::Name(value) | Scalar::Link(value) => {
                        keys.push(text(value));
                        keys.extend(Timestamp::parse_leniently(value).map(|time| Self(Key::Instant(time.0))));
                    }
                    Scalar::Instant(_) | Scalar::Other => {}
                }
            }
            true
        });
        keys
    }

    /// Whether it is the key of a geometry.
    pub fn is_geographic(&self) -> bool {
        matches!(self.0, Key::Place(..) | Key::LargeShape)
    }

    /// The least key of its kind, or of its row.
    #[must_use]
    pub fn floor(&self) -> Self {
        self.bound(i64::MIN, &[], -180.0)
    }

    /// The greatest key of its kind, or of its row.
    #[must_use]
    pub fn ceiling(&self) -> Self {
        self.bound(i64::MAX, &[u8::MAX], 180.0)
    }

    fn bound(&self, number: i64, text: &[u8], longitude: f64) -> Self {
        Self(match self.0 {
            Key::Bool(_) => Key::Bool(number > 0),
            Key::Number(_) => Key::Number(number),
            Key::Instant(_) => Key::Instant(number),
            Key::Text(_) => Key::Text(text.into()),
            Key::Place(row, _) => return place(row, longitude),
            Key::LargeShape => Key::LargeShape,
        })
    }

    pub(super) fn of_literal(literal: &Literal) -> Option<Self> {
        match literal {
            Literal::Bool(value) => Some(Self(Key::Bool(*value))),
            Literal::Number(value) => Some(number(value)),
            Literal::Text { text: value, .. } => Some(text(value)),
            Literal::Instant(time) => Some(Self(Key::Instant(time.0))),
            Literal::TimeOfDay(_) => None,
        }
    }

    /// A word also equals the vocabulary term that it expands to.
    pub(super) fn equal_to(literal: &Literal) -> Option<Vec<Self>> {
        let mut keys = vec![Self::of_literal(literal)?];
        if let Literal::Text { expanded: Some(iri), .. } = literal {
            keys.push(text(iri.as_str()));
        }
        Some(keys)
    }
}

impl Probe {
    /// Lets through every geometry that comes within `margin` degrees of latitude of the box.
    pub(super) fn around(attribute: Iri, bounds: geo::Rect, margin: f64) -> Self {
        let (south, north) = (bounds.min().y - margin - ROW, bounds.max().y + margin + ROW);
        let sideways = margin / south.abs().max(north.abs()).min(90.0).to_radians().cos() + ROW;
        let (west, east) = match (bounds.min().x - sideways, bounds.max().x + sideways) {
            (west, east) if west < -180.0 || east > 180.0 => (-180.0, 180.0),
            span => span,
        };
        let (first, last) = (row(south), row(north));
        let mut ranges = vec![(IndexKey(Key::LargeShape), IndexKey(Key::LargeShape))];
        if last - first < MOST_ROWS {
            ranges.extend((first..=last).map(|row| (place(row, west), place(row, east))));
        } else {
            ranges.push((place(first, -180.0), place(last, 180.0)));
        }
        Self { attribute, ranges }
    }

    /// Whether it is about geometries.
    pub fn is_geographic(&self) -> bool {
        self.ranges.iter().any(|(first, _)| first.is_geographic())
    }
}

fn row(latitude: f64) -> i32 {
    (latitude.clamp(-90.0, 90.0) / ROW).floor() as i32
}

fn place(row: i32, longitude: f64) -> IndexKey {
    IndexKey(Key::Place(row, (longitude * 1e6).floor() as i32))
}

/// The bits of a double, arranged to sort as it does. Adding zero turns -0.0 into 0.0.
fn number(value: &Number) -> IndexKey {
    let bits = (value.as_f64().unwrap_or_default() + 0.0).to_bits().cast_signed();
    IndexKey(Key::Number(if bits < 0 { bits ^ i64::MAX } else { bits }))
}

fn text(value: &str) -> IndexKey {
    IndexKey(Key::Text(value.bytes().take(TEXT_BYTES).collect()))
}
