use std::cmp::Ordering;

use serde_json::Number;

use super::Scan;
use super::cursor::Cursor;
use super::geo::Reference;
use super::literal::{Scalar, compare_numbers};
use super::path::Path;
use crate::context::Context;
use crate::json::Json;
use crate::{Entity, Invalid, Iri, Timestamp, limits, quote};

/// The `orderBy` parameter.
#[derive(Debug, Clone)]
pub struct Order(Vec<Criterion>);

#[derive(Debug, Clone)]
struct Criterion {
    by: By,
    descending: bool,
}

#[derive(Debug, Clone)]
enum By {
    Value(Path),
    Distance(Iri, Reference),
}

/// Where an entity sorts under an [`Order`].
#[derive(Debug, Clone)]
pub struct SortKey(Vec<Option<Sortable>>);

#[derive(Debug, Clone)]
enum Sortable {
    Number(Number),
    Text(String),
    Bool(bool),
    Instant(Timestamp),
}

impl Order {
    /// Parses criteria such as `floor;desc,name`. Distances are measured from `origin`, a geometry's
    /// type and coordinates.
    pub fn parse(text: &str, context: &Context, origin: Option<(&str, Json)>) -> Result<Self, Invalid> {
        let origin = origin.map(|(kind, coordinates)| Reference::parse(kind, coordinates)).transpose();
        let origin = origin.map_err(|fault| fault.at("orderFrom"))?;
        let criterion = |cursor: &mut Cursor<'_>| {
            let path = Path::read(cursor, context)?;
            let direction = if cursor.eat(";") { cursor.word("a direction", ",")? } else { "asc" };
            let by = match (direction, path.as_name(), &origin) {
                ("asc" | "desc", ..) => By::Value(path),
                ("dist-asc" | "dist-desc", Some(name), Some(origin)) => {
                    By::Distance(name.clone(), origin.clone())
                }
                ("dist-asc" | "dist-desc", ..) => {
                    return Err(Invalid::new("a distance needs a GeoProperty and orderFrom"));
                }
                _ => {
                    return Err(Invalid::new(format!(
                        "{} is not asc, desc, dist-asc or dist-desc",
                        quote(direction)
                    )));
                }
            };
            Ok(Criterion { by, descending: direction.ends_with("desc") })
        };
        if text.matches(',').count() >= limits::SORT_KEYS {
            return Err(Invalid::TooComplex(format!("more than {} keys", limits::SORT_KEYS)));
        }
        Cursor::parse(text, |cursor| cursor.list(&[","], criterion)).map(Self)
    }

    /// The entity's key. Of several instances or items, the first counts.
    pub fn key(&self, entity: &dyn Entity, scan: &Scan<'_>) -> Result<SortKey, Invalid> {
        let value = |criterion: &Criterion| match &criterion.by {
            By::Value(path) => {
                let mut first = None;
                path.any(entity, scan, &mut |stored| {
                    first = stored.first().and_then(Sortable::of);
                    first.is_some()
                })?;
                Ok(first)
            }
            By::Distance(name, origin) => match entity.instances(name).iter().find_map(|it| it.geometry()) {
                Some(geometry) => {
                    Ok(Number::from_f64(origin.distance_to(geometry, scan)?).map(Sortable::Number))
                }
                None => Ok(None),
            },
        };
        self.0.iter().map(value).collect::<Result<_, _>>().map(SortKey)
    }

    /// Compares two keys. An entity without the value comes last in either direction.
    pub fn compare(&self, first: &SortKey, second: &SortKey) -> Ordering {
        let mut orderings =
            self.0.iter().zip(first.0.iter().zip(&second.0)).map(|(criterion, pair)| match pair {
                (Some(first), Some(second)) if criterion.descending => second.compare(first),
                (Some(first), Some(second)) => first.compare(second),
                (first, second) => first.is_none().cmp(&second.is_none()),
            });
        orderings.find(|ordering| ordering.is_ne()).unwrap_or(Ordering::Equal)
    }
}

impl Sortable {
    fn of(scalar: &Scalar<'_>) -> Option<Self> {
        Some(match *scalar {
            Scalar::Number(number) => Self::Number(number.clone()),
            Scalar::Text(text) | Scalar::Name(text) | Scalar::Link(text) => {
                Timestamp::parse_leniently(text).map_or_else(|| Self::Text(text.to_owned()), Self::Instant)
            }
            Scalar::Bool(value) => Self::Bool(value),
            Scalar::Instant(instant) => Self::Instant(instant),
            Scalar::Other => return None,
        })
    }

    fn compare(&self, other: &Self) -> Ordering {
        let rank = |value: &Self| match value {
            Self::Number(_) => 0,
            Self::Text(_) => 1,
            Self::Bool(_) => 2,
            Self::Instant(_) => 3,
        };
        match (self, other) {
            (Self::Number(first), Self::Number(second)) => compare_numbers(first, second),
            (Self::Text(first), Self::Text(second)) => first.cmp(second),
            (Self::Bool(first), Self::Bool(second)) => first.cmp(second),
            (Self::Instant(first), Self::Instant(second)) => first.cmp(second),
            _ => rank(self).cmp(&rank(other)),
        }
    }
}
