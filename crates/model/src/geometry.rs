use std::panic::{AssertUnwindSafe, catch_unwind};

use geo::{
    BoundingRect, Centroid, Closest, Contains, Coord, CoordsIter, Distance, Geodesic, HaversineClosestPoint,
    Intersects, LineString, MultiLineString, MultiPoint, MultiPolygon, Point, Polygon, Rect, Relate,
};
use serde_json::value::RawValue;

use crate::json::{self, Json};
use crate::{Invalid, limits, quote, value};

/// A geometry to compute with.
pub(crate) type Shape = geo::Geometry<f64>;

const TYPES: [&str; 6] = ["Point", "MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon"];

/// A checked GeoJSON geometry, longitude first. It keeps its text, so altitudes and extra members survive.
#[derive(Debug)]
pub struct Geometry {
    json: Box<RawValue>,
    extent: Extent,
}

/// Most geometries are points, which need no room for a box.
#[derive(Debug)]
enum Extent {
    Point(Coord),
    /// The bounds, and the number of positions.
    Wider(Box<(Rect, usize)>),
}

impl Geometry {
    /// Checks a GeoJSON geometry other than a `GeometryCollection`.
    pub fn parse(json: &Json) -> Result<Self, Invalid> {
        let shape = shape(json)?;
        let bounds =
            shape.bounding_rect().ok_or_else(|| Invalid::new("has no position").at("coordinates"))?;
        let extent = match shape.coords_count() {
            1 => Extent::Point(bounds.min()),
            positions => Extent::Wider(Box::new((bounds, positions))),
        };
        Ok(Self { json: value::raw(json)?, extent })
    }

    /// The point at a longitude and a latitude.
    pub fn point(longitude: f64, latitude: f64) -> Result<Self, Invalid> {
        #[derive(serde::Serialize)]
        #[serde(tag = "type")]
        struct Point {
            coordinates: [f64; 2],
        }
        let extent = Extent::Point(on_globe(longitude, latitude)?);
        Ok(Self { json: value::raw(&Point { coordinates: [longitude, latitude] })?, extent })
    }

    /// The longitude and latitude of the centroid.
    pub fn centre(&self) -> Result<(f64, f64), Invalid> {
        Ok(self.shape()?.centroid().map_or(self.bounds().center().x_y(), Point::x_y))
    }

    /// Metres to the closest point of `other`.
    pub fn distance_to(&self, other: &Self) -> Result<f64, Invalid> {
        self.compare(other, distance)
    }

    /// Whether the two have a point in common.
    pub fn intersects(&self, other: &Self) -> Result<bool, Invalid> {
        self.compare(other, |own, other| own.intersects(other))
    }

    /// Whether this lies inside `other`.
    pub fn is_within(&self, other: &Self) -> Result<bool, Invalid> {
        self.compare(other, is_within)
    }

    fn compare<T>(&self, other: &Self, compare: fn(&Shape, &Shape) -> T) -> Result<T, Invalid> {
        if self.positions().saturating_mul(other.positions()) > limits::POSITION_PAIRS {
            return Err(Invalid::TooComplex(format!(
                "the geometries have over {} pairs of positions",
                limits::POSITION_PAIRS
            )));
        }
        let (own, other) = (self.shape()?, other.shape()?);
        guarded(|| compare(&own, &other))
    }

    /// Whether `json` presents itself as a geometry, be it a valid one or not.
    pub(crate) fn is_meant_by(json: &Json) -> bool {
        json.get("type").and_then(Json::as_str).is_some_and(Self::is_type)
    }

    pub(crate) fn is_type(name: &str) -> bool {
        TYPES.contains(&name) || name == "GeometryCollection"
    }

    pub(crate) fn json(&self) -> &RawValue {
        &self.json
    }

    pub(crate) fn bounds(&self) -> Rect {
        match &self.extent {
            Extent::Point(point) => Rect::new(*point, *point),
            Extent::Wider(wider) => wider.0,
        }
    }

    pub(crate) fn positions(&self) -> usize {
        match &self.extent {
            Extent::Point(_) => 1,
            Extent::Wider(wider) => wider.1,
        }
    }

    pub(crate) fn shape(&self) -> Result<Shape, Invalid> {
        if let Extent::Point(point) = self.extent {
            return Ok(Point::from(point).into());
        }
        shape(&json::parse(self.json.get().as_bytes()).map_err(|error| Invalid::new(error.to_string()))?)
    }
}

/// Self-crossing polygons are accepted as data, and `geo` may panic when it relates them.
pub(crate) fn guarded<T>(compute: impl FnOnce() -> T) -> Result<T, Invalid> {
    catch_unwind(AssertUnwindSafe(compute))
        .map_err(|_| Invalid::new("the relation is undefined for a polygon that crosses itself"))
}

pub(crate) fn is_within(inner: &Shape, outer: &Shape) -> bool {
    match (inner, outer) {
        (Shape::Point(point), _) => outer.contains(point),
        // `relate` misjudges parts that overlap, as those of real districts often do a little.
        (_, Shape::MultiPolygon(parts)) if parts.iter().any(|part| inner.relate(part).is_within()) => true,
        _ => inner.relate(outer).is_within(),
    }
}

/// Metres between the closest points of two shapes, on the WGS 84 ellipsoid.
pub(crate) fn distance(first: &Shape, second: &Shape) -> f64 {
    if let (Shape::Point(first), Shape::Point(second)) = (first, second) {
        return Geodesic.distance(*first, *second);
    }
    if first.intersects(second) {
        return 0.0;
    }
    // Between disjoint shapes, the shortest link ends at a vertex of one of them.
    let from_vertices = |vertices: &Shape, other: &Shape| {
        let link = |vertex: Point| match other.haversine_closest_point(&vertex) {
            Closest::Intersection(_) => Some(0.0),
            Closest::SinglePoint(closest) => Some(Geodesic.distance(vertex, closest)),
            Closest::Indeterminate => None,
        };
        vertices.coords_iter().map(Point::from).filter_map(link).fold(f64::INFINITY, f64::min)
    };
    from_vertices(first, second).min(from_vertices(second, first))
}

fn shape(json: &Json) -> Result<Shape, Invalid> {
    let object = json.as_object().ok_or_else(|| json::expected("a GeoJSON geometry", json))?;
    let member = |name| object.get(name).ok_or_else(|| Invalid::new("is missing").at(name));
    let kind = json::text(member("type")?).map_err(|fault| fault.at("type"))?;
    let read: fn(&Json) -> Result<Shape, Invalid> = match kind {
        "Point" => |json| Ok(Point::from(position(json)?).into()),
        "MultiPoint" => |json| Ok(MultiPoint::from(each(json, position)?).into()),
        "LineString" => |json| Ok(line(json)?.into()),
        "MultiLineString" => |json| Ok(MultiLineString::new(each(json, line)?).into()),
        "Polygon" => |json| Ok(polygon(json)?.into()),
        "MultiPolygon" => |json| Ok(MultiPolygon::new(each(json, polygon)?).into()),
        other => {
            return Err(
                Invalid::new(format!("{} is not one of {}", quote(other), TYPES.join(", "))).at("type")
            );
        }
    };
    read(member("coordinates")?).map_err(|fault| fault.at("coordinates"))
}

fn each<T>(json: &Json, read: fn(&Json) -> Result<T, Invalid>) -> Result<Vec<T>, Invalid> {
    json.as_array()
        .ok_or_else(|| json::expected("a further level of arrays", json))?
        .iter()
        .map(read)
        .collect()
}

fn position(json: &Json) -> Result<Coord, Invalid> {
    let numbers: Option<Vec<f64>> =
        json.as_array().and_then(|items| items.iter().map(Json::as_f64).collect());
    let Some(&[x, y] | &[x, y, _]) = numbers.as_deref() else {
        return Err(Invalid::new("a position is [longitude, latitude], with an optional altitude"));
    };
    on_globe(x, y)
}

fn on_globe(x: f64, y: f64) -> Result<Coord, Invalid> {
    if !(-180.0..=180.0).contains(&x) || !(-90.0..=90.0).contains(&y) {
        return Err(Invalid::new(format!("[{x}, {y}] is off the globe; longitude comes first")));
    }
    Ok(Coord { x, y })
}

fn line(json: &Json) -> Result<LineString, Invalid> {
    let positions = each(json, position)?;
    if positions.len() < 2 {
        return Err(Invalid::new("a line needs at least two positions"));
    }
    Ok(LineString::new(positions))
}

fn polygon(json: &Json) -> Result<Polygon, Invalid> {
    let rings = each(json, |ring| each(ring, position).map(LineString::new))?;
    if rings.iter().any(|ring| ring.coords_count() < 4 || !ring.is_closed()) {
        return Err(Invalid::new("a ring needs at least four positions, the last equal to the first"));
    }
    let mut rings = rings.into_iter();
    let exterior = rings.next().ok_or_else(|| Invalid::new("a polygon needs a ring"))?;
    Ok(Polygon::new(exterior, rings.collect()))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn faults_are_named() {
        for (geometry, fault) in [
            (json!({"type": "Point"}), "coordinates: is missing"),
            (json!({"type": "Point", "coordinates": [[1, 2]]}), "a position is"),
            (json!({"type": "Point", "coordinates": [48.8, 122.3]}), "longitude comes first"),
            (json!({"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 1]]]}), "last equal"),
            (json!({"type": "MultiPoint", "coordinates": []}), "has no position"),
            (json!({"type": "GeometryCollection", "geometries": []}), "is not one of"),
        ] {
            let message = Geometry::parse(&geometry).unwrap_err().to_string();
            assert!(message.contains(fault), "{message}");
        }
    }

    #[test]
    fn distances_are_geodesic() {
        let point = |x: f64, y: f64| Shape::from(Point::new(x, y));
        // One degree of the WGS 84 equator, and of a meridian next to it.
        assert!((distance(&point(179.5, 0.0), &point(-179.5, 0.0)) - 111_319.49).abs() < 0.01);
        let equator = shape(&json!({"type": "LineString", "coordinates": [[-5, 0], [5, 0]]})).unwrap();
        assert!((distance(&point(0.0, 1.0), &equator) - 110_574.39).abs() < 1.0);
        assert_eq!(distance(&point(1.0, 0.0), &equator), 0.0);
    }
}
