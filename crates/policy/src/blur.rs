//! Blurring snaps a value to a fixed grid. The result depends on nothing but the grid cell, so neither
//! repeated reads nor movement within a cell teach the reader anything.

use std::sync::Arc;
use std::time::Duration;

use serde_json::json;
use twinward_model::json::{self, Json};
use twinward_model::{Attribute, DateTime, Details, Geometry, Invalid, Kind, Timestamp, Value};

const METRES_PER_DEGREE: f64 = 111_195.0;
const REPLACEMENT: &str = "***";

/// The grids of a Blur rule. A value for which there is none is replaced by a constant.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Blur {
    step: Option<f64>,
    metres: Option<f64>,
    seconds: Option<f64>,
}

impl Blur {
    pub(crate) fn parse(params: &json::Object) -> Result<Self, Invalid> {
        let mut blur = Self::default();
        for (name, size) in params {
            let (grid, least) = match name.as_str() {
                "step" => (&mut blur.step, 1e-9),
                "meters" => (&mut blur.metres, 1.0),
                "seconds" => (&mut blur.seconds, 1.0),
                _ => return Err(Invalid::new("is not step, meters or seconds").at(name)),
            };
            let size = size.as_f64().filter(|size| (least..=1e12).contains(size));
            *grid =
                Some(size.ok_or_else(|| {
                    Invalid::new(format!("must be a number from {least} to 1e12")).at(name)
                })?);
        }
        Ok(blur)
    }

    /// The blur for a value that both apply to: of each pair of grids, the coarser.
    pub(crate) fn coarser(self, other: Self) -> Self {
        let coarser = |first: Option<f64>, second: Option<f64>| Some(first?.max(second?));
        Self {
            step: coarser(self.step, other.step),
            metres: coarser(self.metres, other.metres),
            seconds: coarser(self.seconds, other.seconds),
        }
    }

    /// The attribute as its reader sees it. Its times would tell when it moved within its cell, so they go too.
    pub(crate) fn apply(self, attribute: &Attribute) -> Attribute {
        self.apply_since(attribute, attribute.created_at)
    }

    /// The same for an instance of the past. History is about time, so with no grid for it, the times stay.
    pub(crate) fn apply_to_past(self, instance: &Attribute) -> Attribute {
        let snapped = self.time(instance.created_at).map(DateTime::at);
        let mut blurred = self.apply_since(instance, snapped.unwrap_or(instance.created_at));
        if let (None, Some(time)) = (snapped, instance.observed_at()) {
            blurred.details.get_or_insert_default().observed_at = Some(time);
        }
        blurred
    }

    /// By how much a time can be rounded down.
    pub(crate) fn time_grid(self) -> Duration {
        Duration::from_secs(self.seconds.unwrap_or_default() as u64)
    }

    fn apply_since(self, attribute: &Attribute, created_at: Timestamp) -> Attribute {
        let details = attribute.details.as_deref().and_then(|details| {
            let properties = details.attributes.iter().filter(|below| !below.kind.is_relationship());
            Details {
                observed_at: details.observed_at.and_then(|time| self.time(time.at())),
                expires_at: None,
                attributes: properties.map(|below| self.apply_since(below, created_at)).collect(),
                ..details.clone()
            }
            .boxed()
        });
        let value = self.value(attribute).unwrap_or_else(|| replacement(attribute.kind));
        Attribute { details, ..Attribute::plain(attribute.name.clone(), attribute.kind, value, created_at) }
    }

    fn value(self, attribute: &Attribute) -> Option<Value> {
        match (&attribute.value, attribute.kind) {
            (Value::Geometry(geometry), _) => self.place(geometry),
            (value, Kind::Property) => Value::pack(&self.scalar(&value.unpack())?).ok(),
            _ => None,
        }
    }

    fn scalar(self, json: &Json) -> Option<Json> {
        match json {
            Json::Number(number) => snap(number.as_f64()?, self.step?),
            Json::String(text) => Some(self.time(Timestamp::parse_leniently(text)?)?.to_string().into()),
            Json::Object(typed) if typed.len() == 2 && typed.get("@type")? == "DateTime" => {
                Some(json!({"@type": "DateTime", "@value": self.scalar(typed.get("@value")?)?}))
            }
            _ => None,
        }
    }

    /// Rounded down, so that no time is shown that has not come yet.
    fn time(self, time: Timestamp) -> Option<DateTime> {
        let grid = self.seconds? as i64;
        Some(DateTime::whole_seconds(time.seconds().div_euclid(grid) * grid))
    }

    /// Any shape becomes the centre of the cell that holds its centroid. Cells are about square everywhere.
    fn place(self, geometry: &Geometry) -> Option<Value> {
        let (longitude, latitude) = geometry.centre().ok()?;
        let height = self.metres? / METRES_PER_DEGREE;
        let latitude = ((latitude / height).round() * height).clamp(-90.0, 90.0);
        let width = height / latitude.to_radians().cos().max(1e-12);
        let longitude = ((longitude / width).round() * width).clamp(-180.0, 180.0);
        // Adding zero turns -0.0 into 0.0; the sign would tell which half of the cell the twin is in.
        let tidy = |degrees: f64| (degrees * 1e6).round() / 1e6 + 0.0;
        Some(Value::Geometry(Arc::new(Geometry::point(tidy(longitude), tidy(latitude)).ok()?)))
    }
}

/// The nearest multiple of `step`, written the same way whichever number of the cell it came from.
fn snap(number: f64, step: f64) -> Option<Json> {
    let snapped: f64 = format!("{:.14e}", (number / step).round() * step).parse().ok()?;
    if snapped.fract() == 0.0 && snapped.abs() < 9e15 {
        Some((snapped as i64).into())
    } else {
        serde_json::Number::from_f64(snapped).map(Json::Number)
    }
}

fn replacement(kind: Kind) -> Value {
    constant(kind, &REPLACEMENT.into())
}

/// A constant that is valid for the kind. `property` is the one for a plain Property.
pub(crate) fn constant(kind: Kind, property: &Json) -> Value {
    let packed = match kind {
        Kind::Property => Value::pack(property),
        Kind::GeoProperty => Geometry::point(0.0, 0.0).map(|origin| Value::Geometry(Arc::new(origin))),
        Kind::LanguageProperty => Value::pack(&json!({"@none": REPLACEMENT})),
        Kind::VocabProperty | Kind::Relationship => Value::pack(&json!("urn:twinward:obfuscated")),
        Kind::JsonProperty => Value::pack(&json!({})),
        Kind::ListProperty | Kind::ListRelationship => Value::pack(&json!([])),
    };
    packed.unwrap_or(Value::Bool(false))
}

/// Stands in for a hidden attribute where a format cannot leave it out. It shows the broad type and no more.
pub(crate) fn placeholder(hidden: &Attribute) -> Attribute {
    let property = match &hidden.value {
        Value::Number(_) => json!(0),
        Value::Bool(_) => json!(false),
        Value::Composite(_) if hidden.value.unpack().get("@type").is_some_and(|it| it == "DateTime") => {
            json!({"@type": "DateTime", "@value": "1970-01-01T00:00:00Z"})
        }
        _ => json!(REPLACEMENT),
    };
    Attribute::plain(hidden.name.clone(), hidden.kind, constant(hidden.kind, &property), Timestamp::default())
}

#[cfg(test)]
mod tests {
    use twinward_model::Iri;

    use super::*;

    fn blurred(params: Json, value: Json) -> String {
        let (kind, value) = match Geometry::parse(&value) {
            Ok(geometry) => (Kind::GeoProperty, Value::Geometry(Arc::new(geometry))),
            Err(_) => (Kind::Property, Value::pack(&value).unwrap()),
        };
        let attribute = Attribute::plain(Iri::trusted("urn:a"), kind, value, Timestamp(0));
        Blur::parse(params.as_object().unwrap()).unwrap().apply(&attribute).value.unpack().to_string()
    }

    #[test]
    fn all_values_of_a_cell_give_the_same_text() {
        for (params, values, expected) in [
            (json!({"step": 10}), [json!(-4.9), json!(4)], "0"),
            (json!({"step": 0.1}), [json!(0.26), json!(0.34)], "0.3"),
            (json!({"step": 1e-9}), [json!(1e300), json!(true)], r#""***""#),
            (
                json!({"seconds": 3600}),
                [json!("2024-01-01T10:59:59.5Z"), json!("2024-01-01T11:00:00+01:00")],
                r#""2024-01-01T10:00:00Z""#,
            ),
            (json!({"meters": 100}), [json!(5), json!({"secret": 5})], r#""***""#),
            (
                json!({"meters": 1000}),
                [
                    json!({"type": "Point", "coordinates": [-0.001, -0.001, 80]}),
                    json!({"type": "LineString", "coordinates": [[0, 0], [0.002, 0.002]]}),
                ],
                r#"{"type":"Point","coordinates":[0.0,0.0]}"#,
            ),
        ] {
            assert_eq!(values.map(|value| blurred(params.clone(), value)), [expected; 2], "{params}");
        }
    }

    #[test]
    fn a_blurred_place_is_within_its_cell_anywhere_on_the_globe() {
        for (longitude, latitude) in
            [(2.35, 48.85), (179.999, -70.0), (-180.0, 0.0), (45.0, 89.999), (0.0, -90.0)]
        {
            let text = blurred(
                json!({"meters": 1000}),
                json!({"type": "Point", "coordinates": [longitude, latitude]}),
            );
            let shown = Geometry::parse(&text.parse().unwrap()).unwrap();
            let error = shown.distance_to(&Geometry::point(longitude, latitude).unwrap()).unwrap();
            assert!(error < 720.0, "{longitude} {latitude} moved {error} m");
        }
    }
}
