//! The tables `events` and `outbox`. An event is stored once, however many queues hold it.

use std::ops::RangeInclusive;

use rusqlite::{Connection, Row};
use uuid::Uuid;

use super::{execute, integers};
use crate::row::EventRow;
use crate::{Error, Queued};

/// Comes after one other column.
pub(super) const EVENT: &str = "at, twin, old_body, new_body, chain_depth, chain_spent";

pub(super) fn enqueue(connection: &Connection, event: EventRow, reactions: &[Uuid]) -> Result<(), Error> {
    let EventRow { at, twin, old_body, new_body, chain_depth, chain_spent } = event;
    let sql = format!("INSERT INTO events ({EVENT}) VALUES (?, ?, ?, ?, ?, ?)");
    execute(connection, &sql, (at, twin, old_body, new_body, chain_depth, chain_spent))?;
    let (sql, position) =
        ("INSERT INTO outbox (reaction, event) VALUES (?, ?)", connection.last_insert_rowid());
    reactions.iter().try_for_each(|reaction| execute(connection, sql, (reaction.to_string(), position)))
}

pub(super) fn event_in(row: &Row<'_>) -> rusqlite::Result<EventRow> {
    let (at, twin, old_body, new_body) = (row.get(1)?, row.get(2)?, row.get(3)?, row.get(4)?);
    Ok(EventRow { at, twin, old_body, new_body, chain_depth: row.get(5)?, chain_spent: row.get(6)? })
}

pub(super) fn queue_named(name: &str) -> Result<Uuid, Error> {
    name.parse().map_err(|cause| Error::damaged("outbox", cause))
}

pub(super) fn remove(
    connection: &Connection,
    reaction: Uuid,
    events: RangeInclusive<i64>,
) -> Result<(), Error> {
    let sql = "DELETE FROM outbox WHERE reaction = ? AND event BETWEEN ? AND ? RETURNING event";
    let events = integers(connection, sql, (reaction.to_string(), events.start(), events.end()))?;
    let sql = "DELETE FROM events WHERE position = ?1 AND NOT EXISTS (SELECT 1 FROM outbox WHERE event = ?1)";
    events.into_iter().try_for_each(|event| execute(connection, sql, [event]))
}

pub(super) fn queued(
    connection: &Connection,
    reaction: Uuid,
    after: i64,
) -> Result<Vec<(i64, Queued)>, Error> {
    let sql = format!(
        "SELECT event, {EVENT} FROM outbox JOIN events ON position = event WHERE reaction = ? AND event > ? ORDER BY event LIMIT ?"
    );
    let mut statement = connection.prepare_cached(&sql)?;
    let mut rows = statement.query((reaction.to_string(), after, Queued::PAGE_ITEMS))?;
    let (mut events, mut bytes) = (Vec::new(), 0);
    while bytes < Queued::PAGE_BYTES
        && let Some(row) = rows.next()?
    {
        let event = event_in(row)?;
        bytes += event.weight();
        events.push((row.get(0)?, event.decode()?));
    }
    Ok(events)
}

pub(super) fn backlogs(connection: &Connection) -> Result<Vec<(Uuid, u64)>, Error> {
    let mut statement = connection.prepare("SELECT reaction, count(*) FROM outbox GROUP BY reaction")?;
    let backlogs = statement.query_and_then([], |row| {
        let (reaction, length) = <(String, i64)>::try_from(row)?;
        Ok((queue_named(&reaction)?, length.unsigned_abs()))
    })?;
    backlogs.collect()
}
