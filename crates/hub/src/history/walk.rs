//! From stored entries to the moments that a caller may see. Nothing else reads history.

use std::cell::Cell;
use std::ops::ControlFlow;

use twinward_model::history::{Aggregation, Aggregator, Series, Window};
use twinward_model::query::Scan;
use twinward_model::{Attribute, Entity, Invalid, Iri, Timestamp};
use twinward_policy::{Moment, Recollection, View};
use twinward_store::EntryQuery;

use super::{Recall, Track};
use crate::{Error, Reader};

/// What reading costs, in steps of about one comparison. Only what the caller sees is charged.
const STEPS_PER_TWIN: usize = 200;
const STEPS_PER_MOMENT: usize = 10;
/// About the memory that one answer may take, and that one moment takes beside its value.
const KEPT_BYTES: usize = 256 << 20;
const BYTES_PER_MOMENT: usize = 256;

/// One caller's walk through history, on one budget.
pub(super) struct Walk<'a> {
    reader: &'a Reader,
    pub(super) scan: Scan<'a>,
    kept_bytes: Cell<usize>,
}

impl<'a> Walk<'a> {
    pub(super) fn new(reader: &'a Reader) -> Self {
        // A condition on history follows no link.
        Self { reader, scan: Scan::new(&|_| None), kept_bytes: Cell::new(0) }
    }

    /// The series of the twin that the caller may see.
    pub(super) fn series(&self, view: &View) -> Result<Vec<Recollection>, Error> {
        self.scan.spend(STEPS_PER_TWIN)?;
        let stored = self.reader.archive.series(self.reader.tenant_name(), view.id())?;
        Ok(stored.into_iter().filter_map(|series| view.recollect(series)).collect())
    }

    /// Visits the moments in the window by their shown time, for as long as `visit` returns true.
    pub(super) fn along(
        &self,
        twin: &Iri,
        right: &Recollection,
        window: Window,
        is_backwards: bool,
        mut visit: impl FnMut(Timestamp, Moment) -> Result<bool, Invalid>,
    ) -> Result<(), Error> {
        let query = EntryQuery {
            tenant: self.reader.tenant_name(),
            twin,
            series: right.series(),
            window: right.stored_window(window),
            as_of: self.reader.scene().state.latest,
            is_backwards,
            with_predecessors: right.needs_predecessors(),
        };
        let mut goes_on = Ok(true);
        self.reader.archive.entries(&query, &mut |entry, predecessor| {
            let timed = right
                .moment(entry, predecessor.as_ref())
                .map(|it| (window.clock.read(&it.attribute).at(), it));
            if let Some((time, moment)) = timed.filter(|(time, _)| window.contains(*time)) {
                goes_on = self
                    .scan
                    .spend(STEPS_PER_MOMENT + moment.attribute.weight() / 16)
                    .and_then(|()| visit(time, moment));
            }
            if goes_on == Ok(true) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        Ok(goes_on.map(drop)?)
    }

    /// Whether any of the series has a moment in the window.
    pub(super) fn finds_any<'r>(
        &self,
        twin: &Iri,
        rights: impl Iterator<Item = &'r Recollection>,
        window: Window,
    ) -> Result<bool, Error> {
        let mut is_found = false;
        for right in rights {
            self.along(twin, right, window, false, |_, _| Ok(std::mem::replace(&mut is_found, true)))?;
            if is_found {
                break;
            }
        }
        Ok(is_found)
    }

    /// Every value of one series in the window, to be looked at and dropped.
    pub(super) fn values(
        &self,
        twin: &Iri,
        right: &Recollection,
        window: Window,
    ) -> Result<Vec<Attribute>, Error> {
        let (mut values, kept) = (Vec::new(), self.kept_bytes.get());
        self.along(twin, right, window, false, |_, moment| {
            self.keep(moment.attribute.weight())?;
            values.extend((!moment.is_deletion).then_some(moment.attribute));
            Ok(true)
        })?;
        self.kept_bytes.set(kept);
        Ok(values)
    }

    /// The wanted part of one series, if it has anything. A list runs one instant past `limit`, to show that it could.
    pub(super) fn track(
        &self,
        twin: &Iri,
        right: &Recollection,
        recall: &Recall,
        limit: usize,
    ) -> Result<Option<Track>, Error> {
        if let Some(aggregation) = &recall.aggregation {
            return self.summarise(twin, right, recall, aggregation);
        }
        let (wanted, is_backwards) = (recall.last.unwrap_or(usize::MAX), recall.last.is_some());
        let mut timed = Vec::<(Timestamp, Moment)>::new();
        self.along(twin, right, recall.window, is_backwards, |time, moment| {
            let last_of = |count: usize| timed.get(count.saturating_sub(1)).map(|(time, _)| *time);
            let is_past_limit = last_of(limit).is_some_and(|edge| last_of(timed.len()) != Some(edge));
            let is_past_wanted = last_of(wanted).is_some();
            if (is_past_limit || is_past_wanted) && last_of(timed.len()) != Some(time) {
                return Ok(false);
            }
            self.keep(moment.attribute.weight())?;
            timed.push((time, moment));
            Ok(true)
        })?;
        // Blurred times tie, and their stored order would tell more than they do.
        timed.sort_by(|(first, own), (second, other)| first.cmp(second).then(own.compare_as_written(other)));
        if is_backwards {
            timed.reverse();
        }
        let moments: Vec<_> = timed.into_iter().map(|(_, moment)| moment).take(wanted).collect();
        let kind = moments.first().map(|first| first.attribute.kind);
        Ok(kind.map(|kind| Track { series: right.series().clone(), kind, moments, summaries: Vec::new() }))
    }

    fn summarise(
        &self,
        twin: &Iri,
        right: &Recollection,
        recall: &Recall,
        aggregation: &Aggregation,
    ) -> Result<Option<Track>, Error> {
        let (mut aggregator, mut kind) =
            (Aggregator::new(aggregation, recall.window.from, recall.window.until), None);
        self.along(twin, right, recall.window, false, |time, Moment { attribute, is_deletion, .. }| {
            if !is_deletion && aggregator.add(time, &attribute) {
                kind.get_or_insert(attribute.kind);
                self.keep(attribute.weight())?;
            }
            Ok(true)
        })?;
        let mut summaries = aggregator.finish();
        if let Some(last) = recall.last {
            summaries.reverse();
            summaries.truncate(last);
        }
        Ok(kind.map(|kind| Track {
            series: Series::clone(right.series()),
            kind,
            moments: Vec::new(),
            summaries,
        }))
    }

    fn keep(&self, bytes: usize) -> Result<(), Invalid> {
        self.kept_bytes.set(self.kept_bytes.get() + BYTES_PER_MOMENT + bytes);
        if self.kept_bytes.get() > KEPT_BYTES {
            return Err(Invalid::TooComplex(format!(
                "the history asked for takes more than {KEPT_BYTES} bytes; narrow the window, or lower limit or lastN"
            )));
        }
        Ok(())
    }
}
