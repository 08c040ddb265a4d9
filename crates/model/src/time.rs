use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize, Serializer};

use crate::{Invalid, quote};

const MICROS_PER_SECOND: i64 = 1_000_000;
const EPOCH: jiff::civil::DateTime = jiff::civil::datetime(1970, 1, 1, 0, 0, 0, 0);

/// An instant, in microseconds since the Unix epoch.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Timestamp(pub i64);

impl Timestamp {
    /// The start of that second of the Unix epoch.
    pub fn from_seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(MICROS_PER_SECOND))
    }

    /// The instant that much later.
    #[must_use]
    pub fn after(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(micros(duration)))
    }

    /// The instant that much earlier.
    #[must_use]
    pub fn before(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(micros(duration)))
    }

    /// How long it is from this instant to `later`; zero if that is not later.
    pub fn until(self, later: Self) -> Duration {
        Duration::from_micros(later.0.saturating_sub(self.0).try_into().unwrap_or(0))
    }

    /// Whole milliseconds since the Unix epoch.
    pub fn milliseconds(self) -> i64 {
        self.0.div_euclid(1000)
    }

    /// Whole seconds since the Unix epoch.
    pub fn seconds(self) -> i64 {
        self.0.div_euclid(MICROS_PER_SECOND)
    }

    /// Reads the dates and times that users keep in values: RFC 3339 with any offset, a time with
    /// none (taken as UTC), or a date alone (taken as its midnight).
    pub fn parse_leniently(text: &str) -> Option<Self> {
        if text.as_bytes().get(4) != Some(&b'-') {
            return None;
        }
        let with_offset = text.parse().ok().map(|instant: jiff::Timestamp| Self(instant.as_microsecond()));
        with_offset.or_else(|| Self::parse_utc(text.strip_suffix('Z').unwrap_or(text)))
    }

    /// By way of civil time, whose range, unlike that of `jiff::Timestamp`, includes the last day of 9999.
    fn parse_utc(text: &str) -> Option<Self> {
        let civil: jiff::civil::DateTime = text.parse().ok()?;
        i64::try_from(civil.duration_since(EPOCH).as_micros()).ok().map(Self)
    }
}

fn micros(duration: Duration) -> i64 {
    duration.as_micros().try_into().unwrap_or(i64::MAX)
}

/// A timestamp that remembers how many decimals it was written with, so that it reads back as sent.
///
/// It is packed because every twin, and every attribute with details, has room for some.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(Rust, packed)]
pub struct DateTime {
    at: Timestamp,
    decimals: u8,
}

impl DateTime {
    /// Reads NGSI-LD's form: `YYYY-MM-DDThh:mm:ssZ`, with up to six decimals.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        Self::parse_strictly(text).ok_or_else(|| {
            Invalid::new(format!(
                "{} is not a UTC DateTime such as 2025-01-31T12:00:00Z, with up to six decimals",
                quote(text)
            ))
        })
    }

    fn parse_strictly(text: &str) -> Option<Self> {
        const SHAPE: &[u8] = b"0000-00-00T00:00:00";
        let text = text.strip_suffix('Z')?;
        let (whole, fraction) = text.as_bytes().split_at_checked(SHAPE.len())?;
        let fits =
            |(byte, shape): (&u8, &u8)| if *shape == b'0' { byte.is_ascii_digit() } else { byte == shape };
        let decimals = match fraction {
            [] => 0,
            [b'.' | b',', digits @ ..] if digits.len() <= 6 && digits.iter().all(u8::is_ascii_digit) => {
                u8::try_from(digits.len()).ok()?
            }
            _ => return None,
        };
        Some(Self { at: Timestamp::parse_utc(text).filter(|_| whole.iter().zip(SHAPE).all(fits))?, decimals })
    }

    /// The start of that second of the Unix epoch, written without decimals.
    pub fn whole_seconds(seconds: i64) -> Self {
        Self { at: Timestamp::from_seconds(seconds), decimals: 0 }
    }

    /// The instant, written with no decimals, three or six: the fewest that lose nothing.
    pub fn shortest(at: Timestamp) -> Self {
        let decimals = [(MICROS_PER_SECOND, 0), (1000, 3)].into_iter().find(|(unit, _)| at.0 % unit == 0);
        Self { at, decimals: decimals.map_or(6, |(_, decimals)| decimals) }
    }

    /// The instant meant.
    pub fn at(self) -> Timestamp {
        self.at
    }
}

impl From<Timestamp> for DateTime {
    fn from(at: Timestamp) -> Self {
        Self { at, decimals: 6 }
    }
}

impl fmt::Display for DateTime {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Clamped to four-digit years, which are all that can be read back.
        let civil = EPOCH
            .saturating_add(jiff::SignedDuration::from_micros(self.at().0))
            .max(jiff::civil::DateTime::ZERO);
        write!(formatter, "{civil:.*}Z", usize::from(self.decimals))
    }
}

impl Serialize for DateTime {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for DateTime {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_read_back_as_written() {
        for text in [
            "2024-02-29T23:59:59Z",
            "9999-12-31T23:59:59Z",
            "2024-01-01T00:00:00.000Z",
            "1960-01-01T00:00:00.123456Z",
        ] {
            assert_eq!(DateTime::parse(text).unwrap().to_string(), text);
        }
        assert_eq!(DateTime::parse("2024-01-01T00:00:00,5Z").unwrap().to_string(), "2024-01-01T00:00:00.5Z");
    }

    #[test]
    fn other_spellings_are_refused() {
        for text in [
            "2023-02-29T00:00:00Z",
            "2024-01-01T00:00:00+01:00",
            "2024-01-01T00:00:00",
            "2024-01-01 00:00:00Z",
            "2024-01-01T00:00Z",
            "2024-01-01T00:00:00.Z",
            "2024-01-01T00:00:00.1234567Z",
        ] {
            assert!(DateTime::parse(text).is_err(), "{text}");
        }
    }

    #[test]
    fn values_may_use_offsets_and_bare_dates() {
        let midnight = Some(DateTime::parse("2024-01-02T00:00:00Z").unwrap().at());
        for text in ["2024-01-02", "2024-01-02T01:00:00+01:00", "2024-01-02T00:00:00"] {
            assert_eq!(Timestamp::parse_leniently(text), midnight, "{text}");
        }
        assert_eq!(Timestamp::parse_leniently("20240102"), None);
    }
}
