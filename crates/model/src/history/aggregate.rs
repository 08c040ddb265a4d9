//! Sums up a series period by period, in one pass.

use std::collections::HashSet;

use jiff::tz::Offset;
use jiff::{SignedDuration, Span, SpanRelativeTo};
use serde_json::Number;
use uuid::Uuid;

use crate::json::Json;
use crate::query::compare_numbers;
use crate::{Attribute, Invalid, Iri, Kind, Timestamp, quote};

/// A way to sum up values.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// How many there are.
    TotalCount,
    /// How many differ.
    DistinctCount,
    /// Their sum.
    Sum,
    /// Their mean.
    Average,
    /// The least.
    Min,
    /// The greatest.
    Max,
    /// Their sample standard deviation; 0 for a single value.
    Deviation,
    /// The sum of their squares.
    SumOfSquares,
}

const METHODS: [(&str, Method); 8] = [
    ("totalCount", Method::TotalCount),
    ("distinctCount", Method::DistinctCount),
    ("sum", Method::Sum),
    ("avg", Method::Average),
    ("min", Method::Min),
    ("max", Method::Max),
    ("stddev", Method::Deviation),
    ("sumsq", Method::SumOfSquares),
];

impl Method {
    /// The method with this NGSI-LD name.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        METHODS.into_iter().find(|(name, _)| *name == text).map(|(_, method)| method).ok_or_else(|| {
            Invalid::new(format!(
                "{} is not one of {}",
                quote(text),
                METHODS.map(|(name, _)| name).join(", ")
            ))
        })
    }

    /// Its NGSI-LD name.
    pub fn name(self) -> &'static str {
        METHODS.into_iter().find(|(_, method)| *method == self).map_or("", |(name, _)| name)
    }
}

/// The length of a period. The default is one period for everything.
#[derive(Debug, Clone, Copy, Default)]
pub struct Period(Span);

impl Period {
    /// Reads an ISO 8601 duration.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let span = jiff::fmt::temporal::SpanParser::new().parse_span(text).ok();
        span.filter(|span| !span.is_negative())
            .map(Self)
            .ok_or_else(|| Invalid::new(format!("{} is not an ISO 8601 duration such as PT1H", quote(text))))
    }

    /// The start and end of the period that holds `time`, counting from `origin`.
    fn around(self, origin: Timestamp, time: Timestamp) -> Option<(Timestamp, Timestamp)> {
        let micros = |duration: SignedDuration| i64::try_from(duration.as_micros()).ok();
        if let Ok(fixed) = self.0.to_duration(SpanRelativeTo::days_are_24_hours()) {
            let length = micros(fixed)?.max(1);
            let start = time.0 - (time.0 - origin.0).rem_euclid(length);
            return Some((Timestamp(start), Timestamp(start.saturating_add(length))));
        }
        // Months differ in length, so each boundary is counted from the origin and not from the one before.
        let first = jiff::Timestamp::from_microsecond(origin.0).ok()?;
        let first = Offset::UTC.to_datetime(first);
        let boundary = |count| {
            let later = first.checked_add(self.0.checked_mul(count).ok()?).ok()?;
            Some(Timestamp(origin.0 + micros(later.duration_since(first))?))
        };
        let longest = micros(SignedDuration::from_hours(3 * 24))?.checked_add(boundary(1)?.0 - origin.0)?;
        let count = ((time.0 - origin.0) / longest..)
            .find(|count| boundary(count + 1).is_none_or(|end| end > time))?;
        Some((boundary(count)?, boundary(count + 1).unwrap_or(Timestamp(i64::MAX))))
    }
}

/// What to compute.
#[derive(Debug, Clone)]
pub struct Aggregation {
    /// The methods.
    pub methods: Vec<Method>,
    /// Over which periods.
    pub period: Period,
}

/// One period that has values.
#[derive(Debug, Clone, PartialEq)]
pub struct Summary {
    /// Its start.
    pub start: Timestamp,
    /// Its end.
    pub end: Timestamp,
    /// The result of each method; `None` where it does not suit the values.
    pub results: Vec<Option<Json>>,
}

/// Takes the values of one series in order of time.
#[derive(Debug)]
pub struct Aggregator<'a> {
    aggregation: &'a Aggregation,
    origin: Option<Timestamp>,
    until: Option<Timestamp>,
    open: Option<(Timestamp, Timestamp, Tally)>,
    closed: Vec<Summary>,
}

impl<'a> Aggregator<'a> {
    /// Periods count from `from`, or else from the first value. A single period ends at `until`, or the last value.
    pub fn new(aggregation: &'a Aggregation, from: Option<Timestamp>, until: Option<Timestamp>) -> Self {
        Self { aggregation, origin: from, until, open: None, closed: Vec::new() }
    }

    /// Adds a value, and tells whether it began a period.
    pub fn add(&mut self, time: Timestamp, instance: &Attribute) -> bool {
        let Aggregation { period, methods } = self.aggregation;
        let (origin, is_single) = (*self.origin.get_or_insert(time), period.0.is_zero());
        if !is_single && self.open.as_ref().is_some_and(|(_, end, _)| time >= *end) {
            self.close();
        }
        let begins = self.open.is_none();
        let (_, end, tally) = self.open.get_or_insert_with(|| {
            let bounds = (!is_single).then(|| period.around(origin, time)).flatten();
            let (start, end) = bounds.unwrap_or((origin, Timestamp(i64::MAX)));
            (start, end, Tally::default())
        });
        if is_single {
            *end = self.until.unwrap_or(time);
        }
        tally.add(instance, methods.contains(&Method::DistinctCount));
        begins
    }

    /// The periods, in order.
    pub fn finish(mut self) -> Vec<Summary> {
        self.close();
        self.closed
    }

    fn close(&mut self) {
        self.closed.extend(self.open.take().map(|(start, end, tally)| {
            let results = self.aggregation.methods.iter().map(|method| tally.result(*method)).collect();
            Summary { start, end, results }
        }));
    }
}

#[derive(Debug, Default)]
struct Tally {
    count: u64,
    /// Digests, so that large values take no more room than small ones.
    distinct: HashSet<Uuid>,
    numbers: u64,
    sum: f64,
    squares: f64,
    /// Welford's running mean and spread, which stay exact where the squares of large values do not.
    mean: f64,
    spread: f64,
    number_range: Option<(Number, Number)>,
    texts: u64,
    text_range: Option<(String, String)>,
}

impl Tally {
    /// As NGSI-LD has it, a boolean counts as 0 or 1, and an array as its length.
    fn add(&mut self, instance: &Attribute, tells_apart: bool) {
        let value = instance.value.unpack();
        self.count += 1;
        if tells_apart {
            // 1 and 1.0 are one value.
            let text = value
                .as_f64()
                .filter(|_| value.is_f64())
                .map_or_else(|| value.to_string(), |it| it.to_string());
            self.distinct.insert(Iri::uuid_of(&text));
        }
        match value.get("@value").unwrap_or(&value) {
            _ if !matches!(instance.kind, Kind::Property | Kind::ListProperty) => {}
            Json::Number(number) => self.add_number(number.clone()),
            Json::Bool(flag) => self.add_number(u8::from(*flag).into()),
            Json::Array(items) => self.add_number(items.len().into()),
            Json::String(text) => {
                self.texts += 1;
                widen(&mut self.text_range, text, String::cmp);
            }
            Json::Object(_) | Json::Null => {}
        }
    }

    fn add_number(&mut self, number: Number) {
        let value = number.as_f64().unwrap_or_default();
        let offset = value - self.mean;
        self.numbers += 1;
        self.sum += value;
        self.squares += value * value;
        self.mean += offset / self.numbers as f64;
        self.spread += offset * (value - self.mean);
        widen(&mut self.number_range, &number, compare_numbers);
    }

    fn result(&self, method: Method) -> Option<Json> {
        let (numbers, texts) = (self.number_range.clone(), self.text_range.clone());
        match method {
            Method::TotalCount => Some(self.count.into()),
            Method::DistinctCount => Some(self.distinct.len().into()),
            Method::Min if self.texts == self.count => texts.map(|(least, _)| least.into()),
            Method::Max if self.texts == self.count => texts.map(|(_, greatest)| greatest.into()),
            _ if self.numbers < self.count => None,
            Method::Min => numbers.map(|(least, _)| least.into()),
            Method::Max => numbers.map(|(_, greatest)| greatest.into()),
            Method::Sum => number(self.sum),
            Method::Average => fraction(self.sum / self.count as f64),
            Method::Deviation => fraction((self.spread / (self.count.max(2) - 1) as f64).sqrt()),
            Method::SumOfSquares => number(self.squares),
        }
    }
}

fn widen<T: Clone>(range: &mut Option<(T, T)>, item: &T, compare: fn(&T, &T) -> std::cmp::Ordering) {
    let (least, greatest) = range.get_or_insert_with(|| (item.clone(), item.clone()));
    if compare(item, least).is_lt() {
        least.clone_from(item);
    } else if compare(item, greatest).is_gt() {
        greatest.clone_from(item);
    }
}

fn number(value: f64) -> Option<Json> {
    if value.fract() == 0.0 && value.abs() < 9e15 { Some((value as i64).into()) } else { fraction(value) }
}

fn fraction(value: f64) -> Option<Json> {
    Number::from_f64(value).map(Json::Number)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::{DateTime, Value};

    fn aggregate(period: &str, methods: &str, values: &[(&str, Json)]) -> Vec<(String, Json)> {
        let methods = methods.split(',').map(|name| Method::parse(name).unwrap()).collect();
        let aggregation = Aggregation { methods, period: Period::parse(period).unwrap() };
        let mut aggregator = Aggregator::new(&aggregation, None, None);
        for (day, value) in values {
            let time = Timestamp::parse_leniently(day).unwrap();
            aggregator.add(
                time,
                &Attribute::plain(Iri::trusted("urn:a"), Kind::Property, Value::pack(value).unwrap(), time),
            );
        }
        let day = |time| DateTime::shortest(time).to_string().replace("T00:00:00Z", "");
        aggregator
            .finish()
            .into_iter()
            .map(|it| (format!("{} {}", day(it.start), day(it.end)), json!(it.results)))
            .collect()
    }

    #[test]
    fn months_keep_their_day_and_empty_ones_are_left_out() {
        let days = ["2024-01-31", "2024-02-28", "2024-02-29", "2124-03-31"].map(|day| (day, json!(1)));
        let expected =
            [("2024-01-31 2024-02-29", 2), ("2024-02-29 2024-03-31", 1), ("2124-03-31 2124-04-30", 1)];
        assert_eq!(
            aggregate("P1M", "sum", &days),
            expected.map(|(span, sum)| (span.to_owned(), json!([sum])))
        );
    }

    #[test]
    fn each_method_suits_some_values() {
        let all = "totalCount,distinctCount,sum,avg,min,max,stddev,sumsq";
        let of = |values: [Json; 3]| {
            aggregate("PT0S", all, &values.map(|value| ("2024-01-01", value))).remove(0).1
        };
        assert_eq!(of([json!(4), json!(2), json!(6)]), json!([3, 3, 12, 4.0, 2, 6, 2.0, 56]));
        assert_eq!(of([json!(1), json!(1.0), json!(true)]), json!([3, 2, 3, 1.0, 1, 1, 0.0, 3]));
        assert_eq!(of([json!("b"), json!("a"), json!("b")]), json!([3, 2, null, null, "a", "b", null, null]));
        assert_eq!(of([json!(1), json!("a"), json!({})]), json!([3, 3, null, null, null, null, null, null]));
        assert_eq!(of([json!(1e12), json!(1e12 + 1.0), json!(1e12 + 2.0)])[6], 1.0);
    }
}
