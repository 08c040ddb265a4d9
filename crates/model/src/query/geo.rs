use geo::{Intersects, Relate};

use super::{Probe, Scan};
use crate::geometry::{self, Shape};
use crate::json::{Json, Object};
use crate::{Entity, Geometry, Invalid, Iri, limits, quote};

/// No degree of latitude is shorter than this.
const METRES_PER_DEGREE: f64 = 110_574.0;
/// Solving a geodesic costs about this many comparisons.
const STEPS_PER_DISTANCE: usize = 10;

/// A geometry given in a query.
#[derive(Debug, Clone)]
pub(super) struct Reference {
    shape: Shape,
    bounds: geo::Rect,
    positions: usize,
}

impl Reference {
    pub(super) fn parse(kind: &str, coordinates: Json) -> Result<Self, Invalid> {
        let members = [("type".to_owned(), kind.into()), ("coordinates".to_owned(), coordinates)];
        let geometry = Geometry::parse(&Json::Object(Object::from_iter(members)))?;
        if geometry.positions() > limits::QUERY_POSITIONS {
            return Err(Invalid::TooComplex(format!("more than {} positions", limits::QUERY_POSITIONS)));
        }
        Ok(Self { shape: geometry.shape()?, bounds: geometry.bounds(), positions: geometry.positions() })
    }

    pub(super) fn distance_to(&self, geometry: &Geometry, scan: &Scan<'_>) -> Result<f64, Invalid> {
        scan.spend(geometry.positions().saturating_mul(self.positions * STEPS_PER_DISTANCE))?;
        Ok(geometry::distance(&geometry.shape()?, &self.shape))
    }

    /// A cheap lower bound on the distance. Only points have one: a long edge bulges out of its box.
    fn least_distance_to(&self, geometry: &Geometry) -> f64 {
        match (self.positions, geometry.positions()) {
            (1, 1) => (self.bounds.min().y - geometry.bounds().min().y).abs() * METRES_PER_DEGREE,
            _ => 0.0,
        }
    }
}

/// A test of one GeoProperty against a reference geometry.
#[derive(Debug, Clone)]
pub struct GeoQuery {
    property: Iri,
    relation: Relation,
    reference: Reference,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Relation {
    AtMost(f64),
    AtLeast(f64),
    Within,
    Contains,
    Intersects,
    Overlaps,
    Equals,
    Disjoint,
}

impl Relation {
    fn parse(text: &str) -> Result<Self, Invalid> {
        let metres = |text: &str| {
            let metres = text.parse().ok().filter(|metres: &f64| metres.is_finite() && *metres > 0.0);
            metres.ok_or_else(|| Invalid::new(format!("{} is not a number of metres above 0", quote(text))))
        };
        Ok(match (text, text.split_once("==")) {
            (_, Some(("near;maxDistance", distance))) => Self::AtMost(metres(distance)?),
            (_, Some(("near;minDistance", distance))) => Self::AtLeast(metres(distance)?),
            ("within", _) => Self::Within,
            ("contains", _) => Self::Contains,
            ("intersects", _) => Self::Intersects,
            ("overlaps", _) => Self::Overlaps,
            ("equals", _) => Self::Equals,
            ("disjoint", _) => Self::Disjoint,
            _ => {
                return Err(Invalid::new(format!(
                    "{} is not one of near;maxDistance==m, near;minDistance==m, within, contains, intersects, \
                     overlaps, equals, disjoint",
                    quote(text)
                )));
            }
        })
    }
}

impl GeoQuery {
    /// Builds a geo-query from `georel`, `geometry`, `coordinates` and the expanded `geoproperty`.
    pub fn parse(relation: &str, geometry: &str, coordinates: Json, property: Iri) -> Result<Self, Invalid> {
        let relation = Relation::parse(relation).map_err(|fault| fault.at("georel"))?;
        let reference = Reference::parse(geometry, coordinates).map_err(|fault| fault.at("geometry"))?;
        Ok(Self { property, relation, reference })
    }

    /// Whether some instance of the property stands in the relation to the reference.
    pub fn matches(&self, entity: &dyn Entity, scan: &Scan<'_>) -> Result<bool, Invalid> {
        for geometry in entity.instances(&self.property).iter().filter_map(|instance| instance.geometry()) {
            if self.accepts(geometry, scan)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) fn probe(&self) -> Option<Probe> {
        let Reference { bounds, positions, .. } = self.reference;
        let margin = match self.relation {
            Relation::AtLeast(_) | Relation::Disjoint => return None,
            // A long edge bulges out of its box.
            Relation::AtMost(_) if positions > 1 => return None,
            Relation::AtMost(metres) => metres / METRES_PER_DEGREE,
            _ => 0.0,
        };
        Some(Probe::around(self.property.clone(), bounds, margin))
    }

    fn accepts(&self, geometry: &Geometry, scan: &Scan<'_>) -> Result<bool, Invalid> {
        let reference = &self.reference;
        scan.spend(1)?;
        match self.relation {
            Relation::AtMost(metres) => Ok(reference.least_distance_to(geometry) <= metres
                && reference.distance_to(geometry, scan)? <= metres),
            Relation::AtLeast(metres) => Ok(reference.least_distance_to(geometry) > metres
                || reference.distance_to(geometry, scan)? >= metres),
            relation if !geometry.bounds().intersects(&reference.bounds) => {
                Ok(relation == Relation::Disjoint)
            }
            _ => {
                // Each pair of edges may be tested, though most of those tests are a few instructions.
                let (own, other) = (geometry.positions(), reference.positions);
                scan.spend((own + other + own.saturating_mul(other) / 16) / 4)?;
                let shape = geometry.shape()?;
                geometry::guarded(|| self.relates(&shape))
            }
        }
    }

    fn relates(&self, shape: &Shape) -> bool {
        let reference = &self.reference.shape;
        match self.relation {
            Relation::Within => geometry::is_within(shape, reference),
            Relation::Contains => geometry::is_within(reference, shape),
            Relation::Overlaps => shape.relate(reference).is_overlaps(),
            Relation::Equals => shape == reference || shape.relate(reference).is_equal_topo(),
            Relation::Disjoint => !shape.intersects(reference),
            _ => shape.intersects(reference),
        }
    }
}
