//! The past of a twin: one series of entries for each attribute instance that it ever had.

mod aggregate;

pub use aggregate::{Aggregation, Aggregator, Method, Period, Summary};
use uuid::Uuid;

use crate::{Attribute, DateTime, Difference, Iri, Timestamp};

const INSTANCE_PREFIX: &str = "urn:ngsi-ld:Instance:";

/// What the entries of one series share. It is all that a mask needs, so a series is shown or hidden whole.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Series {
    /// The attribute.
    pub name: Iri,
    /// Which of its instances.
    pub dataset_id: Option<Iri>,
    /// Whether it is a relationship.
    pub is_relation: bool,
}

/// An entry's place in its series, in the order of writing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Stamp {
    /// The time of the write.
    pub recorded_at: Timestamp,
    /// Zero for the state that the write left. Entries that it added to the past count up to that.
    pub ordinal: i32,
}

/// A stored past state of an attribute instance.
#[derive(Debug, Clone, PartialEq)]
pub struct Entry {
    /// Its place.
    pub stamp: Stamp,
    /// The instance, or its tombstone.
    pub attribute: Attribute,
    /// Whether it marks a deletion.
    pub is_deletion: bool,
    /// Whether it replaced a state that was no later, and so had an entry before it.
    pub is_sequel: bool,
}

/// Which of its times places an entry: NGSI-LD's `timeproperty`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Clock {
    /// Its `observedAt`. An entry without one is in no bounded window, and otherwise placed as by the next.
    #[default]
    Observed,
    /// When it was written.
    Recorded,
    /// The same, for deletions alone.
    Deleted,
}

/// A span of time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Window {
    /// The time meant.
    pub clock: Clock,
    /// The first instant inside.
    pub from: Option<Timestamp>,
    /// The first instant past it.
    pub until: Option<Timestamp>,
}

impl Series {
    /// The series that an instance belongs to.
    pub fn of(attribute: &Attribute) -> Self {
        let (name, dataset_id) = (attribute.name.clone(), attribute.dataset_id().cloned());
        Self { name, dataset_id, is_relation: attribute.kind.is_relationship() }
    }

    /// The `instanceId` of an entry. It spells the stamp, so finding the entry takes no further index.
    pub fn instance_id(&self, stamp: Stamp) -> Iri {
        let dataset = self.dataset_id.as_ref().map_or("", Iri::as_str);
        let (hash, ..) = Iri::uuid_of(&format!("{} {dataset} {}", self.name, self.is_relation)).as_fields();
        let low = u64::from(stamp.ordinal.cast_unsigned()) << 32 | u64::from(hash);
        let uuid = Uuid::from_u64_pair(stamp.recorded_at.0.cast_unsigned(), low);
        Iri::trusted(format!("{INSTANCE_PREFIX}{uuid}"))
    }

    /// The stamp in an `instanceId`, if it is one of this series.
    pub fn stamp_in(&self, instance_id: &Iri) -> Option<Stamp> {
        let uuid: Uuid = instance_id.as_str().strip_prefix(INSTANCE_PREFIX)?.parse().ok()?;
        let (high, low) = uuid.as_u64_pair();
        let ordinal = u32::try_from(low >> 32).ok()?.cast_signed();
        let stamp = Stamp { recorded_at: Timestamp(high.cast_signed()), ordinal };
        (self.instance_id(stamp) == *instance_id).then_some(stamp)
    }
}

impl Entry {
    /// The entry that holds `attribute`.
    pub fn new(mut attribute: Attribute, stamp: Stamp) -> Self {
        attribute.stamp(stamp.recorded_at);
        Self { stamp, attribute, is_deletion: false, is_sequel: false }
    }

    /// The entries that record a difference. Turning a property into a relationship ends one series and starts another.
    pub fn recording(difference: Difference<'_>, now: Timestamp) -> impl Iterator<Item = Self> {
        let (ended, written) = match difference {
            Difference::Created(new) => (None, Some(new)),
            Difference::Deleted(old) => (Some(old), None),
            Difference::Updated(old, new) => {
                ((old.kind.is_relationship() != new.kind.is_relationship()).then_some(old), Some(new))
            }
        };
        let stamp = Stamp { recorded_at: now, ordinal: 0 };
        let deletion = ended.map(|old| Self {
            stamp,
            attribute: old.tombstone(now),
            is_deletion: true,
            is_sequel: false,
        });
        let time = |instance: &Attribute| instance.observed_at().map_or(instance.modified_at, DateTime::at);
        let is_sequel =
            matches!(difference, Difference::Updated(old, new) if ended.is_none() && time(old) <= time(new));
        deletion.into_iter().chain(written.map(|new| Self { is_sequel, ..Self::new(new.clone(), stamp) }))
    }
}

impl Clock {
    /// The time of a past instance, whose `createdAt` is when it was written.
    pub fn read(self, instance: &Attribute) -> DateTime {
        instance.observed_at().filter(|_| self == Self::Observed).unwrap_or(instance.created_at.into())
    }
}

impl Window {
    /// Whether entries without an `observedAt` are left out.
    pub fn needs_observation(&self) -> bool {
        self.clock == Clock::Observed && (self.from.is_some() || self.until.is_some())
    }

    /// Whether the instant lies inside.
    pub fn contains(&self, time: Timestamp) -> bool {
        self.from.is_none_or(|from| from <= time) && self.until.is_none_or(|until| time < until)
    }
}
