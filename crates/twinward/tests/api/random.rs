//! Random entities, and random filters that find some of them.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::encode;

pub(crate) fn random_entity(rng: &mut Rng, number: usize) -> Value {
    let values = [
        json!(rng.i8(-3..4)),
        json!(-0.0),
        json!([rng.i8(-3..4), "b"]),
        json!(rng.char('a'..='c')),
        json!(rng.bool()),
        json!(format!("2024-01-0{}", rng.u8(1..4))),
    ];
    let (x, y) =
        ([0.0, 179.99][rng.usize(..2)] + rng.f64() * 0.01, [0.0, 89.9][rng.usize(..2)] + rng.f64() * 0.03);
    let size = [0.001, 0.05][rng.usize(..2)];
    let places = [
        json!({"type": "Point", "coordinates": [x, y]}),
        json!({"type": "LineString", "coordinates": [[x - size, y], [x, y + size]]}),
    ];
    json!({
        "id": format!("urn:n:{number}"), "type": (["A", "B"][rng.usize(..2)]), "scope": (["/N", "/N/X", "/S"][rng.usize(..3)]),
        "v": {"value": values[rng.usize(..values.len())]}, "word": {"vocab": rng.char('a'..='b')}, "location": places[rng.usize(..2)]
    })
}

/// The members of a subscription that filter, and the same as the parameters of a query.
pub(crate) fn random_filter(rng: &mut Rng) -> (Value, String) {
    let mut term = || {
        let (number, operator) = (rng.i8(-3..4), ["==", "!=", ">", ">=", "<", "<="][rng.usize(..6)]);
        let terms = [
            format!("v{operator}{number}"),
            format!("v{operator}\"b\""),
            format!("v{operator}2024-01-02"),
            format!("v=={number}..2"),
            format!("v=={number},true"),
            "word==\"a\"".to_owned(),
            "v".to_owned(),
        ];
        terms[rng.usize(..terms.len())].clone()
    };
    let (first, second) = (term(), term());
    let q = [
        first.clone(),
        first.clone(),
        format!("{first};{second}"),
        format!("{first}|{second}"),
        "location".to_owned(),
    ][rng.usize(..5)]
    .clone();
    let (types, scopes) =
        (["*", "A", "A,B"][rng.usize(..3)], ["/#", "/N", "/N/#", "/+/X,/S"][rng.usize(..4)]);
    let mut members = json!({"entities": [{"type": types}], "q": q, "scopeQ": scopes});
    let mut query = format!("type={types}&q={}&scopeQ={}", encode(&q), encode(scopes));
    if rng.u8(..3) == 0 {
        let (x, y) = ([0.0, -179.999][rng.usize(..2)], [0.01, 89.91][rng.usize(..2)]);
        let near = (format!("near;maxDistance=={}", rng.u32(100..3000)), "Point", json!([x, y]));
        let inside = (
            ["within", "intersects", "disjoint"][rng.usize(..3)].to_owned(),
            "Polygon",
            json!([[[0, 0], [0.008, 0], [0.008, y], [0, 0]]]),
        );
        let (georel, geometry, coordinates) = if rng.bool() { near } else { inside };
        query += &format!("&georel={georel}&geometry={geometry}&coordinates={coordinates}");
        members["geoQ"] = json!({"georel": georel, "geometry": geometry, "coordinates": coordinates});
    }
    (members, query)
}
