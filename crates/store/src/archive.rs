//! The part of the database that stays on disk.

use std::ops::{ControlFlow, Range, RangeInclusive};
use std::sync::Arc;

use twinward_model::history::{Entry, Series, Stamp, Window};
use twinward_model::{Iri, TenantName, Timestamp, Twin};
use uuid::Uuid;

use crate::Error;

/// Reads history, the outbox and the audit log. Every call may wait for the disk.
pub trait Archive: Send + Sync {
    /// The series of a twin, sorted.
    fn series(&self, tenant: &TenantName, twin: &Iri) -> Result<Vec<Series>, Error>;

    /// Passes entries to `receive` in order of time, until it has had enough.
    fn entries(&self, query: &EntryQuery<'_>, receive: &mut Receive<'_>) -> Result<(), Error>;

    /// When the oldest and the newest entry were recorded.
    fn recorded(&self) -> Result<Option<RangeInclusive<Timestamp>>, Error>;

    /// The next items in a reaction's queue after the position, each with its own: a few, or all if there are fewer.
    fn queued(&self, reaction: Uuid, after: i64) -> Result<Vec<(i64, Queued)>, Error>;

    /// Up to [`AuditRow::PAGE`] rows of a tenant's audit log, from one end of the range.
    fn audit(
        &self,
        tenant: &TenantName,
        range: Range<i64>,
        is_backwards: bool,
    ) -> Result<Vec<AuditRow>, Error>;

    /// What the database finds wrong with its own files and indexes. It reads everything.
    fn damage(&self) -> Result<Vec<String>, Error>;
}

/// Gets an entry, and if that was asked for, the one before it on the same clock.
pub type Receive<'a> = dyn FnMut(Entry, Option<Entry>) -> ControlFlow<()> + 'a;

/// Part of one series.
#[derive(Debug, Clone, Copy)]
pub struct EntryQuery<'a> {
    /// The tenant.
    pub tenant: &'a TenantName,
    /// The twin.
    pub twin: &'a Iri,
    /// The series.
    pub series: &'a Series,
    /// The part.
    pub window: Window,
    /// Entries recorded later are left out, so that the answer is of the same moment as the rules applied to it.
    pub as_of: Timestamp,
    /// Whether to start from the newest.
    pub is_backwards: bool,
    /// Whether each entry comes with its predecessor.
    pub with_predecessors: bool,
}

/// Some entries of one twin.
#[derive(Debug, Clone)]
pub enum Entries {
    /// All.
    All,
    /// One series.
    Series(Series),
    /// One entry.
    One(Series, Stamp),
    /// Those of a series with this `observedAt`.
    ObservedAt(Series, Timestamp),
}

/// What waits in a queue.
#[derive(Debug, Clone, PartialEq)]
pub enum Queued {
    /// A change to a twin.
    Event(Event),
    /// Anything else.
    Cue(Cue),
}

/// A reason to react that is not a change to a twin.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Cue {
    /// When it came.
    pub at: Timestamp,
    /// JSON text, which is the hub's business.
    pub body: String,
    /// The reactions that led to it.
    pub chain: Chain,
}

impl Queued {
    /// A page of a queue ends with that many items, or once it has that many bytes.
    pub(crate) const PAGE_ITEMS: i64 = 100;
    pub(crate) const PAGE_BYTES: usize = 1 << 20;

    /// When it was queued, and what led to it.
    pub fn origin(&self) -> (Timestamp, Chain) {
        match self {
            Self::Event(Event { at, chain, .. }) | Self::Cue(Cue { at, chain, .. }) => (*at, *chain),
        }
    }
}

/// One change to one twin.
#[derive(Debug, Clone, PartialEq)]
pub struct Event {
    /// When it happened.
    pub at: Timestamp,
    /// The twin as it was, unless it is new.
    pub before: Option<Arc<Twin>>,
    /// The twin as it became, or its remains.
    pub after: Arc<Twin>,
    /// The reactions that led to it.
    pub chain: Chain,
}

/// Where an event stands in a chain of reactions. That of a request is the default.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Chain {
    /// How many reactions lie between the request and the event.
    pub depth: u32,
    /// The part of the chain's allowance of events that is not left to what follows from this one.
    pub spent: u32,
}

/// One entry of an audit log.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct AuditRow {
    /// Its place in the tenant's log.
    pub sequence: i64,
    /// JSON text, which is the hub's business.
    pub body: String,
    /// What links it to the one before.
    pub seal: String,
}

impl AuditRow {
    /// How many are read at once.
    pub const PAGE: usize = 500;
    /// For a copy of all logs. The tenant comes last.
    pub(crate) const ALL: &str = "SELECT sequence, body, seal, tenant FROM audit ORDER BY tenant, sequence";

    pub(crate) fn page(is_backwards: bool) -> String {
        let (direction, page) = (if is_backwards { "DESC" } else { "ASC" }, Self::PAGE);
        format!(
            "SELECT sequence, body, seal FROM audit WHERE tenant = $1 AND sequence >= $2 AND sequence < $3
             ORDER BY sequence {direction} LIMIT {page}"
        )
    }
}
