//! The statements for each write.
use twinward_model::history::{Entry, Series};
use twinward_model::{Guest, Iri, TenantName};
use uuid::Uuid;

use super::link::{Order, order};
use crate::codec::encode_twin;
use crate::row::{EntryRow, EventRow, encode_series};
use crate::{Entries, Error, Write};

/// Removes the entries that a condition selects, and the series that they leave empty.
macro_rules! erasing {
    ($condition:literal) => {
        concat!(
            "WITH gone AS (DELETE FROM history WHERE ", $condition, " RETURNING series, position)
             DELETE FROM series WHERE id IN (SELECT series FROM gone) AND NOT EXISTS (
                 SELECT 1 FROM history WHERE series = id AND position NOT IN (SELECT position FROM gone))"
        )
    };
}

/// Removes from a queue the events that a condition selects, and those events if no other queue has them.
macro_rules! dequeuing {
    ($condition:literal) => {
        concat!(
            "WITH gone AS (DELETE FROM outbox WHERE reaction = $1 AND ",
            $condition,
            " RETURNING event)
             DELETE FROM events WHERE position = ANY (ARRAY(SELECT event FROM gone))
                 AND NOT EXISTS (SELECT 1 FROM outbox WHERE event = position AND reaction <> $1)"
        )
    };
}

pub(super) fn series_id(tenant: &TenantName, twin: &Iri, series: &Series) -> Uuid {
    let (name, dataset, is_relation) = encode_series(series);
    Uuid::new_v5(&twin.uuid(), format!("{tenant} {name} {dataset} {is_relation}").as_bytes())
}

pub(super) fn guest_name(guest: &Guest) -> String {
    match guest {
        Guest::Tenant(name) => format!("tenant {name}"),
        Guest::User(id) => format!("user {id}"),
    }
}

pub(super) fn orders(writes: &[Write]) -> Result<Vec<Order>, Error> {
    // Most writes are new entries, and one statement adds all that nothing in between depends on.
    let (mut orders, mut added) = (Vec::new(), Vec::new());
    for write in writes {
        match write {
            Write::AddEntry(tenant, twin, entry) => added.push((tenant, twin, entry)),
            Write::ReplaceEntry(..) | Write::EraseEntries(..) | Write::EraseEntriesBefore(..) => {
                orders.extend(adding(&std::mem::take(&mut added))?);
            }
            _ => {}
        }
        orders.extend(order_for(write)?);
    }
    orders.extend(adding(&added)?);
    Ok(orders)
}

fn adding(added: &[(&TenantName, &Iri, &Entry)]) -> Result<Vec<Order>, Error> {
    fn each<T, U>(items: &[T], field: impl Fn(&T) -> U) -> Vec<U> {
        items.iter().map(field).collect()
    }
    if added.is_empty() {
        return Ok(Vec::new());
    }
    let ids = each(added, |(tenant, twin, entry)| series_id(tenant, twin, &Series::of(&entry.attribute)));
    let (series, times) = (
        each(added, |it| encode_series(&Series::of(&it.2.attribute))),
        each(added, |it| EntryRow::time_of(it.2)),
    );
    let rows: Vec<_> = added.iter().map(|(.., entry)| EntryRow::of(entry)).collect::<Result<_, _>>()?;
    Ok(vec![
        order!(
            "INSERT INTO series SELECT * FROM unnest($1::uuid[], $2::text[], $3::text[], $4::text[], $5::text[], $6::boolean[]) ON CONFLICT DO NOTHING",
            ids.clone(),
            each(added, |it| it.0.to_string()),
            each(added, |it| it.1.to_string()),
            each(&series, |it| it.0.clone()),
            each(&series, |it| it.1.clone()),
            each(&series, |it| it.2),
        ),
        order!(
            "INSERT INTO history (series, recorded_at, ordinal, at, is_observed, is_deletion, is_sequel, body)
             SELECT * FROM unnest($1::uuid[], $2::bigint[], $3::integer[], $4::bigint[], $5::boolean[], $6::boolean[], $7::boolean[], $8::text[])",
            ids,
            each(&rows, |it| it.recorded_at),
            each(&rows, |it| it.ordinal),
            each(&times, |it| it.0),
            each(&times, |it| it.1),
            each(&rows, |it| it.is_deletion),
            each(&rows, |it| it.is_sequel),
            Vec::from_iter(rows.into_iter().map(|it| it.body)),
        ),
    ])
}

fn order_for(write: &Write) -> Result<Option<Order>, Error> {
    Ok(Some(match write {
        Write::AddEntry(..) | Write::Backlog(..) => return Ok(None),
        Write::PutTwin(tenant, twin) => order!(
            "INSERT INTO twins (tenant, id, body, guests, expires_at) VALUES ($1, $2, $3, $4, $5)
             ON CONFLICT (tenant, id) DO UPDATE SET (body, guests, expires_at) = ($3, $4, $5)",
            tenant.to_string(),
            twin.id.to_string(),
            encode_twin(twin)?,
            Some(Vec::from_iter(twin.header.guests.iter().map(guest_name))).filter(|all| !all.is_empty()),
            twin.next_expiry().map(|time| time.0),
        ),
        Write::EraseTwin(tenant, id) => {
            order!("DELETE FROM twins WHERE (tenant, id) = ($1, $2)", tenant.to_string(), id.to_string())
        }
        Write::PutRecord(record) => {
            let (tenant, kind, id) = record.key.columns();
            let sql = "INSERT INTO records (tenant, kind, id, body) VALUES ($1, $2, $3, $4) ON CONFLICT (tenant, kind, id) DO UPDATE SET body = $4";
            order!(sql, tenant.to_owned(), kind.to_owned(), Vec::from(id), record.body.clone())
        }
        Write::EraseRecord(key) => {
            let (tenant, kind, id) = key.columns();
            order!(
                "DELETE FROM records WHERE (tenant, kind, id) = ($1, $2, $3)",
                tenant.to_owned(),
                kind.to_owned(),
                Vec::from(id)
            )
        }
        Write::ReplaceEntry(tenant, twin, entry) => {
            let (row, (at, is_observed)) = (EntryRow::of(entry)?, EntryRow::time_of(entry));
            let sql =
                "UPDATE history SET (at, is_observed, is_deletion, is_sequel, body) = ($1, $2, $3, $4, $5)
                       WHERE (series, recorded_at, ordinal) = ($6, $7, $8)";
            let series = series_id(tenant, twin, &Series::of(&entry.attribute));
            order!(
                sql,
                at,
                is_observed,
                row.is_deletion,
                row.is_sequel,
                row.body,
                series,
                row.recorded_at,
                row.ordinal
            )
        }
        Write::EraseEntries(tenant, twin, entries) => erasing(tenant, twin, entries),
        Write::EraseEntriesBefore(time, count) => order!(
            erasing!(
                "position = ANY (ARRAY(SELECT position FROM history ORDER BY position LIMIT $1)) AND recorded_at < $2"
            ),
            i64::from(*count),
            time.0,
        ),
        Write::Audit(tenant, row) => order!(
            "INSERT INTO audit VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING",
            tenant.to_string(),
            row.sequence,
            row.body.clone(),
            row.seal.clone(),
        ),
        Write::EraseAuditBefore(tenant, first) => {
            order!("DELETE FROM audit WHERE tenant = $1 AND sequence < $2", tenant.to_string(), *first)
        }
        Write::Enqueue(event, queues) => enqueuing(EventRow::of_event(event)?, queues.clone()),
        Write::Cue(cue, queue) => enqueuing(EventRow::of_cue(cue), vec![*queue]),
        Write::Dequeue(queue, last) => order!(dequeuing!("event <= $2"), *queue, *last),
        Write::Discard(queue, events) => order!(dequeuing!("event = ANY ($2)"), *queue, events.clone()),
    }))
}

fn erasing(tenant: &TenantName, twin: &Iri, entries: &Entries) -> Order {
    let id = |series| series_id(tenant, twin, series);
    match entries {
        Entries::All => order!(
            "WITH gone AS (DELETE FROM series WHERE (tenant, twin) = ($1, $2) RETURNING id)
             DELETE FROM history WHERE series = ANY (ARRAY(SELECT id FROM gone))",
            tenant.to_string(),
            twin.to_string(),
        ),
        Entries::Series(series) => {
            order!(
                "WITH gone AS (DELETE FROM series WHERE id = $1) DELETE FROM history WHERE series = $1",
                id(series)
            )
        }
        Entries::One(series, stamp) => {
            order!(
                erasing!("(series, recorded_at, ordinal) = ($1, $2, $3)"),
                id(series),
                stamp.recorded_at.0,
                stamp.ordinal
            )
        }
        Entries::ObservedAt(series, time) => {
            order!(erasing!("series = $1 AND at = $2 AND is_observed"), id(series), time.0)
        }
    }
}

fn enqueuing(event: EventRow, queues: Vec<Uuid>) -> Order {
    let sql = "WITH added AS (
                   INSERT INTO events (at, twin, old_body, new_body, chain_depth, chain_spent) VALUES ($1, $2, $3, $4, $5, $6) RETURNING position)
               INSERT INTO outbox SELECT unnest($7::uuid[]), position FROM added";
    let (depth, spent) = (i64::from(event.chain_depth), i64::from(event.chain_spent));
    order!(sql, event.at, event.twin, event.old_body, event.new_body, depth, spent, queues)
}
