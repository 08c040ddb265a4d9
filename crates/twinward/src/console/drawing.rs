//! Positions and histories as SVG, on a plain grid: no tiles come from another host.

use askama::Template;
use twinward_model::Timestamp;

use super::pages::moment;

const WIDTH: f64 = 640.0;
const MARGIN: f64 = 28.0;
/// Room for the labels of the vertical axis.
const GUTTER: f64 = 64.0;
/// With more marks, their labels would cover each other.
const LABELLED: usize = 12;

#[derive(Template)]
#[template(path = "drawing.html")]
pub(super) struct Drawing {
    description: String,
    height: f64,
    marks: Vec<Mark>,
    is_joined: bool,
    /// Each a place along the axis, and its text.
    rows: Vec<(f64, String)>,
    columns: Vec<(f64, String)>,
}

pub(super) struct Mark {
    pub(super) x: f64,
    pub(super) y: f64,
    pub(super) label: String,
    pub(super) href: Option<String>,
}

/// The middle of the values, and the span that shows them all with some room.
fn extent(values: impl Iterator<Item = f64> + Clone, least: f64) -> (f64, f64) {
    let (low, high) =
        (values.clone().fold(f64::INFINITY, f64::min), values.fold(f64::NEG_INFINITY, f64::max));
    (f64::midpoint(low, high), ((high - low) * 1.2).max(least))
}

impl Drawing {
    /// `x` is the longitude. A route's marks are joined.
    pub(super) fn map(marks: Vec<Mark>, height: f64, is_route: bool) -> Self {
        let ((x, across), (y, up)) =
            (extent(marks.iter().map(|it| it.x), 0.004), extent(marks.iter().map(|it| it.y), 0.004));
        let aspect = (WIDTH - GUTTER - MARGIN) / (height - 2.0 * MARGIN) / y.to_radians().cos().max(0.05);
        let up = up.max(across / aspect);
        let degrees = |value: f64| format!("{value:.3}°");
        Self {
            is_joined: is_route,
            ..Self::scaled(
                "Positions by longitude and latitude",
                marks,
                height,
                [(x, up * aspect), (y, up)],
                [&degrees, &degrees],
            )
        }
    }

    pub(super) fn chart(name: &str, readings: &[(Timestamp, f64)]) -> Self {
        let mark = |(at, value): &(Timestamp, f64)| Mark {
            x: at.0 as f64,
            y: *value,
            label: format!("{value} at {}", moment(*at)),
            href: None,
        };
        let marks = Vec::from_iter(readings.iter().map(mark));
        let (time, values) =
            (extent(marks.iter().map(|it| it.x), 6e7), extent(marks.iter().map(|it| it.y), 0.0));
        let values = (values.0, if values.1 > 0.0 { values.1 } else { 2.0 });
        let decimals = (1.5 - values.1.log10()).clamp(0.0, 6.0) as usize;
        let when = |at: f64| String::from_iter(moment(Timestamp(at as i64)).chars().skip(5).take(11));
        Self::scaled(
            &format!("The history of {name}"),
            marks,
            300.0,
            [time, values],
            [&when, &|value| format!("{value:.decimals$}")],
        )
    }

    fn scaled(
        description: &str,
        marks: Vec<Mark>,
        height: f64,
        [across, up]: [(f64, f64); 2],
        [x_text, y_text]: [&dyn Fn(f64) -> String; 2],
    ) -> Self {
        let x = |share: f64| (GUTTER + (share + 0.5) * (WIDTH - GUTTER - MARGIN)).round();
        let y = |share: f64| (height - MARGIN - (share + 0.5) * (height - 2.0 * MARGIN)).round();
        let placed = |it: Mark| Mark { x: x((it.x - across.0) / across.1), y: y((it.y - up.0) / up.1), ..it };
        Self {
            description: description.to_owned(),
            height,
            marks: marks.into_iter().map(placed).collect(),
            is_joined: true,
            rows: [-0.5, -0.25, 0.0, 0.25, 0.5].map(|share| (y(share), y_text(up.0 + share * up.1))).into(),
            columns: [-0.4, 0.0, 0.4].map(|share| (x(share), x_text(across.0 + share * across.1))).into(),
        }
    }

    fn has_labels(&self) -> bool {
        !self.is_joined && self.marks.len() <= LABELLED
    }

    /// Whether a label to its right would run into another mark.
    fn is_crowded(&self, mark: &Mark) -> bool {
        self.marks.iter().any(|it| (it.y - mark.y).abs() < 14.0 && (1.0..90.0).contains(&(it.x - mark.x)))
    }
}
