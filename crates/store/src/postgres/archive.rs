//! Reading history, the outbox and the audit log.
use std::ops::{Range, RangeInclusive};

use tokio_postgres::Row;
use twinward_model::history::{Clock, Entry, Series};
use twinward_model::{Iri, TenantName, Timestamp};
use uuid::Uuid;

use super::link::{Link, column};
use super::writes::series_id;
use crate::row::{EntryRow, EventRow, decode_series};
use crate::{Archive, AuditRow, EntryQuery, Error, Queued, Receive};

/// Comes after one other column.
pub(super) const EVENT: &str = "at, twin, old_body, new_body, chain_depth, chain_spent";

/// Most walks want only a few entries, so the pages start small.
const PAGES: [i64; 3] = [4, 128, 1024];

pub(super) fn event_in(row: &Row) -> Result<EventRow, Error> {
    let count =
        |index| u32::try_from(column::<i64>(row, index)?).map_err(|cause| Error::damaged("outbox", cause));
    let (at, twin, old_body, new_body) = (column(row, 1)?, column(row, 2)?, column(row, 3)?, column(row, 4)?);
    Ok(EventRow { at, twin, old_body, new_body, chain_depth: count(5)?, chain_spent: count(6)? })
}

pub(super) fn audit_row(row: &Row) -> Result<AuditRow, Error> {
    Ok(AuditRow { sequence: column(row, 0)?, body: column(row, 1)?, seal: column(row, 2)? })
}

/// The entry in the five columns from `first`, unless they are null.
pub(super) fn entry_at(row: &Row, first: usize) -> Result<Option<Entry>, Error> {
    let Some(recorded_at) = column(row, first)? else { return Ok(None) };
    let (ordinal, is_deletion, is_sequel) =
        (column(row, first + 1)?, column(row, first + 2)?, column(row, first + 3)?);
    EntryRow { recorded_at, ordinal, is_deletion, is_sequel, body: column(row, first + 4)? }
        .decode()
        .map(Some)
}

/// One page after the time and tie in `$7` and `$8`. Each row starts with its own.
fn entries_sql(query: &EntryQuery<'_>, page: i64) -> String {
    let (time, tie) = match query.window.clock {
        Clock::Observed => ("at", "position"),
        Clock::Recorded | Clock::Deleted => ("recorded_at", "ordinal"),
    };
    let (after, direction) = if query.is_backwards { ("<", "DESC") } else { (">", "ASC") };
    let wants_prior = query.with_predecessors;
    format!(
        "SELECT own.{time}, own.{tie}::bigint, own.recorded_at, own.ordinal, own.is_deletion, own.is_sequel, own.body, prior.*
         FROM history AS own LEFT JOIN LATERAL (
             SELECT recorded_at, ordinal, is_deletion, is_sequel, body FROM history
             WHERE {wants_prior} AND series = $1 AND ({time}, {tie}) < (own.{time}, own.{tie}) ORDER BY {time} DESC, {tie} DESC LIMIT 1
         ) AS prior ON true
         WHERE own.series = $1 AND own.{time} >= $2 AND own.{time} < $3 AND own.recorded_at + 0 <= $4
             AND own.is_observed >= $5 AND own.is_deletion >= $6 AND (own.{time}, own.{tie}) {after} ($7, $8::bigint)
         ORDER BY own.{time} {direction}, own.{tie} {direction} LIMIT {page}"
    )
}

impl Archive for Link {
    fn series(&self, tenant: &TenantName, twin: &Iri) -> Result<Vec<Series>, Error> {
        let sql = "SELECT name, dataset, is_relation FROM series WHERE (tenant, twin) = ($1, $2)";
        let rows = self.connect(&self.for_history)?.query(sql, &[&tenant.as_str(), &twin.as_str()])?;
        let series =
            rows.iter().map(|row| Ok(decode_series((column(row, 0)?, column(row, 1)?, column(row, 2)?))));
        let mut series = series.collect::<Result<Vec<_>, Error>>()?;
        series.sort();
        Ok(series)
    }

    fn entries(&self, query: &EntryQuery<'_>, receive: &mut Receive<'_>) -> Result<(), Error> {
        let EntryQuery { tenant, twin, series, window, as_of, .. } = *query;
        let (id, connection) = (series_id(tenant, twin, series), self.connect(&self.for_history)?);
        let (from, until) =
            (window.from.map_or(i64::MIN, |it| it.0), window.until.map_or(i64::MAX, |it| it.0));
        let (needs_observation, needs_deletion) =
            (window.needs_observation(), window.clock == Clock::Deleted);
        let mut last = if query.is_backwards { (until, i64::MAX) } else { (from, i64::MIN) };
        for page in PAGES.into_iter().chain(PAGES.last().copied().into_iter().cycle()) {
            let sql = entries_sql(query, page);
            let rows = connection.query(
                &sql,
                &[&id, &from, &until, &as_of.0, &needs_observation, &needs_deletion, &last.0, &last.1],
            )?;
            for row in &rows {
                let predecessor = entry_at(row, 7)?;
                if entry_at(row, 2)?.is_some_and(|entry| receive(entry, predecessor).is_break()) {
                    return Ok(());
                }
                last = (column(row, 0)?, column(row, 1)?);
            }
            if i64::try_from(rows.len()) != Ok(page) {
                break;
            }
        }
        Ok(())
    }

    fn recorded(&self) -> Result<Option<RangeInclusive<Timestamp>>, Error> {
        let sql = "SELECT * FROM (SELECT recorded_at FROM history ORDER BY position LIMIT 1) AS oldest,
                                 (SELECT recorded_at FROM history ORDER BY position DESC LIMIT 1) AS newest";
        let rows = self.connect(&self.for_outbox)?.query(sql, &[])?;
        rows.first().map(|row| Ok(Timestamp(column(row, 0)?)..=Timestamp(column(row, 1)?))).transpose()
    }

    fn queued(&self, reaction: Uuid, after: i64) -> Result<Vec<(i64, Queued)>, Error> {
        let (items, bytes) = (Queued::PAGE_ITEMS, Queued::PAGE_BYTES);
        let sql = format!(
            "SELECT position, {EVENT} FROM (
                 SELECT *, sum(octet_length(new_body) + coalesce(octet_length(old_body), 0))
                     OVER (ORDER BY position ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS earlier
                 FROM events WHERE position = ANY (ARRAY(
                     SELECT event FROM outbox WHERE reaction = $1 AND event > $2 ORDER BY event LIMIT {items}))
             ) AS page WHERE coalesce(earlier, 0) < {bytes} ORDER BY position"
        );
        let rows = self.connect(&self.for_outbox)?.query(&sql, &[&reaction, &after])?;
        rows.iter().map(|row| Ok((column(row, 0)?, event_in(row)?.decode()?))).collect()
    }

    fn audit(
        &self,
        tenant: &TenantName,
        range: Range<i64>,
        is_backwards: bool,
    ) -> Result<Vec<AuditRow>, Error> {
        let (connection, sql) = (self.connect(&self.for_history)?, AuditRow::page(is_backwards));
        connection.query(&sql, &[&tenant.as_str(), &range.start, &range.end])?.iter().map(audit_row).collect()
    }

    /// PostgreSQL's own files are for `pg_amcheck`. This looks at what one table says of another.
    fn damage(&self) -> Result<Vec<String>, Error> {
        let sql = "SELECT 'some history belongs to no series' WHERE EXISTS (
                       SELECT 1 FROM history WHERE NOT EXISTS (SELECT 1 FROM series WHERE id = history.series))
                   UNION ALL SELECT 'a queue names an event that is missing' WHERE EXISTS (
                       SELECT 1 FROM outbox WHERE NOT EXISTS (SELECT 1 FROM events WHERE position = event))";
        self.connect(&self.for_loading)?.query(sql, &[])?.iter().map(|row| column(row, 0)).collect()
    }
}
