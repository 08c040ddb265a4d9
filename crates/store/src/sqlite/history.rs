//! The tables `series` and `history`. A series has a row only while it has entries.

use std::ops::RangeInclusive;

use rusqlite::{Connection, Row};
use twinward_model::history::{Clock, Entry, Series};
use twinward_model::{Iri, TenantName, Timestamp};

use super::{execute, integers};
use crate::row::{EntryRow, decode_series, encode_series};
use crate::{Entries, EntryQuery, Error, Receive};

type SeriesColumns<'a> = (&'a str, &'a str, String, String, bool);

fn series_columns<'a>(tenant: &'a TenantName, twin: &'a Iri, series: &'a Series) -> SeriesColumns<'a> {
    let (name, dataset, is_relation) = encode_series(series);
    (tenant.as_str(), twin.as_str(), name, dataset, is_relation)
}

fn series_id(connection: &Connection, columns: SeriesColumns<'_>) -> Result<Option<i64>, Error> {
    let sql = "SELECT id FROM series WHERE (tenant, twin, name, dataset, is_relation) = (?, ?, ?, ?, ?)";
    Ok(integers(connection, sql, columns)?.pop())
}

/// `at`, `is_observed`, `is_deletion`, `is_sequel` and `body`, then `series`, `recorded_at` and `ordinal`.
fn entry_columns(series: i64, entry: &Entry) -> Result<impl rusqlite::Params, Error> {
    let (EntryRow { recorded_at, ordinal, is_deletion, is_sequel, body }, (at, is_observed)) =
        (EntryRow::of(entry)?, EntryRow::time_of(entry));
    Ok((at, is_observed, is_deletion, is_sequel, body, series, recorded_at, ordinal))
}

pub(super) fn add(
    connection: &Connection,
    tenant: &TenantName,
    twin: &Iri,
    entry: &Entry,
) -> Result<(), Error> {
    let series = Series::of(&entry.attribute);
    let columns = series_columns(tenant, twin, &series);
    let id = match series_id(connection, columns.clone())? {
        Some(id) => id,
        None => {
            let sql = "INSERT INTO series (tenant, twin, name, dataset, is_relation) VALUES (?, ?, ?, ?, ?)";
            execute(connection, sql, columns).map(|()| connection.last_insert_rowid())?
        }
    };
    let sql =
        "INSERT INTO history (at, is_observed, is_deletion, is_sequel, body, series, recorded_at, ordinal)
               VALUES (?, ?, ?, ?, ?, ?, ?, ?)";
    execute(connection, sql, entry_columns(id, entry)?)
}

pub(super) fn replace(
    connection: &Connection,
    tenant: &TenantName,
    twin: &Iri,
    entry: &Entry,
) -> Result<(), Error> {
    let series = Series::of(&entry.attribute);
    let Some(id) = series_id(connection, series_columns(tenant, twin, &series))? else { return Ok(()) };
    let sql = "UPDATE history SET (at, is_observed, is_deletion, is_sequel, body) = (?, ?, ?, ?, ?)
               WHERE (series, recorded_at, ordinal) = (?, ?, ?)";
    execute(connection, sql, entry_columns(id, entry)?)
}

pub(super) fn erase(
    connection: &Connection,
    tenant: &TenantName,
    twin: &Iri,
    entries: &Entries,
) -> Result<(), Error> {
    let ids = match entries {
        Entries::All => integers(
            connection,
            "SELECT id FROM series WHERE tenant = ? AND twin = ?",
            (tenant.as_str(), twin.as_str()),
        )?,
        Entries::Series(series) | Entries::One(series, _) | Entries::ObservedAt(series, _) => {
            Vec::from_iter(series_id(connection, series_columns(tenant, twin, series))?)
        }
    };
    for id in ids {
        match entries {
            Entries::All | Entries::Series(_) => {
                execute(connection, "DELETE FROM history WHERE series = ?", [id])
            }
            Entries::One(_, stamp) => {
                let sql = "DELETE FROM history WHERE (series, recorded_at, ordinal) = (?, ?, ?)";
                execute(connection, sql, (id, stamp.recorded_at.0, stamp.ordinal))
            }
            Entries::ObservedAt(_, time) => execute(
                connection,
                "DELETE FROM history WHERE series = ? AND at = ? AND is_observed",
                [id, time.0],
            ),
        }?;
        forget_if_empty(connection, id)?;
    }
    Ok(())
}

pub(super) fn erase_before(connection: &Connection, time: Timestamp, count: u32) -> Result<(), Error> {
    let sql = "DELETE FROM history
               WHERE position IN (SELECT position FROM history ORDER BY position LIMIT ?) AND recorded_at < ?
               RETURNING series";
    integers(connection, sql, (count, time.0))?.into_iter().try_for_each(|id| forget_if_empty(connection, id))
}

fn forget_if_empty(connection: &Connection, series: i64) -> Result<(), Error> {
    let sql = "DELETE FROM series WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM history WHERE series = ?1)";
    execute(connection, sql, [series])
}

pub(super) fn series(connection: &Connection, tenant: &TenantName, twin: &Iri) -> Result<Vec<Series>, Error> {
    let mut statement = connection
        .prepare_cached("SELECT name, dataset, is_relation FROM series WHERE tenant = ? AND twin = ?")?;
    let rows =
        statement.query_map((tenant.as_str(), twin.as_str()), |row| row.try_into().map(decode_series))?;
    let mut series = rows.collect::<Result<Vec<_>, _>>()?;
    series.sort();
    Ok(series)
}

pub(super) fn entries(
    connection: &Connection,
    query: &EntryQuery<'_>,
    receive: &mut Receive<'_>,
) -> Result<(), Error> {
    let EntryQuery { tenant, twin, series, window, as_of, .. } = *query;
    let Some(id) = series_id(connection, series_columns(tenant, twin, series))? else { return Ok(()) };
    let mut statement = connection.prepare_cached(&entries_sql(query))?;
    let (from, until) = (window.from.map_or(i64::MIN, |it| it.0), window.until.map_or(i64::MAX, |it| it.0));
    let mut rows = statement.query((
        id,
        from,
        until,
        as_of.0,
        window.needs_observation(),
        window.clock == Clock::Deleted,
    ))?;
    while let Some(row) = rows.next()? {
        let predecessor = entry_at(row, 5)?;
        if entry_at(row, 0)?.is_some_and(|entry| receive(entry, predecessor).is_break()) {
            break;
        }
    }
    Ok(())
}

/// `INDEXED BY` makes a plan that would scan the series an error. `+` keeps a term out of the plan.
fn entries_sql(query: &EntryQuery<'_>) -> String {
    let (index, time, tie) = match query.window.clock {
        Clock::Observed => ("history_as_observed", "at", "position"),
        Clock::Recorded | Clock::Deleted => ("history_as_recorded", "recorded_at", "ordinal"),
    };
    let direction = if query.is_backwards { "DESC" } else { "ASC" };
    let last = |condition| {
        format!(
            "(SELECT position FROM history INDEXED BY {index} WHERE series = ?1 AND {condition}
              ORDER BY {time} DESC, {tie} DESC LIMIT 1)"
        )
    };
    // Two seeks, because one comparison of pairs would step through all entries of equal time.
    let (tied, earlier) =
        (last(format!("{time} = own.{time} AND {tie} < own.{tie}")), last(format!("{time} < own.{time}")));
    let prior =
        if query.with_predecessors { format!("coalesce({tied}, {earlier})") } else { "NULL".to_owned() };
    format!(
        "SELECT own.recorded_at, own.ordinal, own.is_deletion, own.is_sequel, own.body,
                prior.recorded_at, prior.ordinal, prior.is_deletion, prior.is_sequel, prior.body
         FROM history AS own INDEXED BY {index} LEFT JOIN history AS prior ON prior.position = {prior}
         WHERE own.series = ?1 AND own.{time} >= ?2 AND own.{time} < ?3 AND +own.recorded_at <= ?4
           AND own.is_observed >= ?5 AND own.is_deletion >= ?6
         ORDER BY own.{time} {direction}"
    )
}

/// The entry in the five columns from `first`, unless they are null.
pub(super) fn entry_at(row: &Row<'_>, first: usize) -> Result<Option<Entry>, Error> {
    let Some(recorded_at) = row.get(first)? else { return Ok(None) };
    let (ordinal, is_deletion, is_sequel) = (row.get(first + 1)?, row.get(first + 2)?, row.get(first + 3)?);
    EntryRow { recorded_at, ordinal, is_deletion, is_sequel, body: row.get(first + 4)? }.decode().map(Some)
}

pub(super) fn recorded(connection: &Connection) -> Result<Option<RangeInclusive<Timestamp>>, Error> {
    let end = |sql| integers(connection, sql, []).map(|mut times| times.pop().map(Timestamp));
    let oldest = end("SELECT recorded_at FROM history ORDER BY position LIMIT 1")?;
    let newest = end("SELECT recorded_at FROM history ORDER BY position DESC LIMIT 1")?;
    Ok(oldest.zip(newest).map(|(oldest, newest)| oldest..=newest))
}
