//! The tables `events` and `outbox`. An event is stored once, however many queues hold it.

use std::ops::RangeInclusive;
use std::sync::Arc;

use rusqlite::Connection;
use twinward_model::Timestamp;
use uuid::Uuid;

use super::{decode_twin, encode_twin, execute, integers};
use crate::{Chain, Cue, Error, Event, Queued};

const PAGE_EVENTS: u32 = 100;
const PAGE_BYTES: usize = 1 << 20;

pub(super) fn enqueue(connection: &Connection, event: &Event, reactions: &[Uuid]) -> Result<(), Error> {
    let (old, new) = (event.before.as_deref().map(encode_twin).transpose()?, encode_twin(&event.after)?);
    insert(connection, (event.at, event.chain), (event.after.id.as_str(), old, &new), reactions)
}

pub(super) fn cue(connection: &Connection, cue: &Cue, reaction: Uuid) -> Result<(), Error> {
    insert(connection, (cue.at, cue.chain), ("", None, &cue.body), &[reaction])
}

fn insert(
    connection: &Connection,
    (at, chain): (Timestamp, Chain),
    (twin, old, new): (&str, Option<String>, &str),
    reactions: &[Uuid],
) -> Result<(), Error> {
    let sql = "INSERT INTO events (at, twin, old_body, new_body, chain_depth, chain_spent) VALUES (?, ?, ?, ?, ?, ?)";
    execute(connection, sql, (at.0, twin, old, new, chain.depth, chain.spent))?;
    let (sql, position) =
        ("INSERT INTO outbox (reaction, event) VALUES (?, ?)", connection.last_insert_rowid());
    reactions.iter().try_for_each(|reaction| execute(connection, sql, (reaction.to_string(), position)))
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
    let mut statement = connection.prepare_cached(
        "SELECT event, at, twin, old_body, new_body, chain_depth, chain_spent
         FROM outbox JOIN events ON position = event
         WHERE reaction = ? AND event > ? ORDER BY event LIMIT ?",
    )?;
    let mut rows = statement.query((reaction.to_string(), after, PAGE_EVENTS))?;
    let (mut events, mut bytes) = (Vec::new(), 0);
    while bytes < PAGE_BYTES
        && let Some(row) = rows.next()?
    {
        let (position, at, id, old, new, depth, spent) =
            <(i64, i64, String, Option<String>, String, u32, u32)>::try_from(row)?;
        let twin = |body: &str| decode_twin(&id, body).map(Arc::new);
        bytes += new.len() + old.as_ref().map_or(0, String::len);
        let (at, chain) = (Timestamp(at), Chain { depth, spent });
        let queued = match id.is_empty() {
            true => Queued::Cue(Cue { at, body: new, chain }),
            false => Queued::Event(Event {
                at,
                before: old.as_deref().map(twin).transpose()?,
                after: twin(&new)?,
                chain,
            }),
        };
        events.push((position, queued));
    }
    Ok(events)
}

pub(super) fn backlogs(connection: &Connection) -> Result<Vec<(Uuid, u64, Timestamp)>, Error> {
    let mut statement = connection.prepare(
        "SELECT reaction, length, at
         FROM (SELECT reaction, count(*) AS length, max(event) AS last FROM outbox GROUP BY reaction)
         JOIN events ON position = last",
    )?;
    let backlogs = statement.query_and_then([], |row| {
        let (reaction, length, last) = <(String, i64, i64)>::try_from(row)?;
        Ok((
            reaction.parse().map_err(|cause| Error::damaged("outbox", cause))?,
            length.unsigned_abs(),
            Timestamp(last),
        ))
    })?;
    backlogs.collect()
}
