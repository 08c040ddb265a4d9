//! A PostgreSQL database that many nodes share.
//!
//! One lock orders all commits, and each commit adds a row to a log, from which the other nodes follow it.
mod archive;
mod cluster;
mod export;
mod link;
mod settings;
mod writes;

use std::sync::Arc;

pub use cluster::{Cluster, Pulse};
use link::{Connection, Link, column, order};
use twinward_model::{TenantName, Timestamp, Twin};
use uuid::Uuid;

use crate::{Archive, Batches, Error, FORMAT, Position, Record, RecordKey, Revision, Snapshot, Store, Write};

/// The first format that PostgreSQL has had. Each later one adds a migration, and a released one is never edited.
const FIRST_FORMAT: usize = 5;
const MIGRATIONS: [&str; FORMAT + 1 - FIRST_FORMAT] = [include_str!("postgres/schema.sql")];

/// "TWRD" and the schema, so that deployments in one database do not wait for each other.
const LOCK: &str = "SELECT pg_advisory_xact_lock(1415008836, hashtext(current_schema()))";
const HEAD: &str = "SELECT revision, at FROM log ORDER BY revision DESC LIMIT 1";

/// One node's handle on the database.
pub struct Postgres {
    cluster: Cluster,
    /// The transaction that holds the lock.
    turn: Option<Connection>,
}

fn root_cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}

fn position_in(row: Option<&tokio_postgres::Row>) -> Result<Position, Error> {
    let row = row.ok_or_else(|| Error::damaged("change log", "it is empty"))?;
    Ok(Position { revision: column(row, 0)?, at: Timestamp(column(row, 1)?) })
}

/// `None` if the schema has no tables of ours yet.
fn format_version(connection: &Connection) -> Result<Option<usize>, Error> {
    // From the catalog itself, since a name may be cached from before the lock was won.
    let sql = "SELECT 1 FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'twinward'";
    if connection.query(sql, &[])?.is_empty() {
        return Ok(None);
    }
    let found = connection
        .query("SELECT format FROM twinward", &[])?
        .first()
        .map(|row| column::<i64>(row, 0))
        .transpose()?;
    match found.and_then(|found| usize::try_from(found).ok()).unwrap_or(usize::MAX) {
        found if found > FORMAT => Err(Error::NewerFormat { found, known: FORMAT }),
        found => Ok(Some(found)),
    }
}

fn records(connection: &Connection) -> Result<Vec<Record>, Error> {
    let record = |row: &tokio_postgres::Row| {
        let id = String::from_utf8(column(row, 2)?).map_err(|cause| Error::damaged("record", cause))?;
        Ok(Record {
            key: RecordKey::from_columns(column(row, 0)?, column(row, 1)?, id)?,
            body: column(row, 3)?,
        })
    };
    connection
        .query("SELECT tenant, kind, id, body FROM records ORDER BY position", &[])?
        .iter()
        .map(record)
        .collect()
}

impl Postgres {
    /// Connects, and creates or migrates the tables. Of nodes that start together, one does that.
    pub fn open(url: &str) -> Result<Self, Error> {
        let link = Link::to(url)?;
        let turn =
            link.connect(&link.for_order)?.begin(&format!("BEGIN ISOLATION LEVEL READ COMMITTED; {LOCK}"))?;
        let sql =
            "SELECT 1 WHERE current_setting('server_encoding') = 'UTF8' AND current_schema() IS NOT NULL";
        if turn.query(sql, &[])?.is_empty() {
            return Err(Error::Database(
                "it must have the encoding UTF8, and a schema on its search path".to_owned(),
            ));
        }
        let applied = format_version(&turn)?.map_or(0, |found| (found + 1).saturating_sub(FIRST_FORMAT));
        MIGRATIONS.iter().skip(applied).try_for_each(|migration| turn.run(migration))?;
        turn.end("COMMIT")?;
        Ok(Self { cluster: Cluster { link: Arc::new(link), node: Uuid::new_v4() }, turn: None })
    }

    /// The transaction with the lock, which is waited for unless it is held already.
    fn take_turn(&mut self) -> Result<Connection, Error> {
        let Cluster { link, node } = &self.cluster;
        // The name lets the others end the turn of a node that has frozen in it.
        let sql = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = '20s'; SET LOCAL application_name = 'twinward {node}';
             SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'; {LOCK}"
        );
        self.turn.take().map_or_else(|| link.connect(&link.for_order)?.begin(&sql), Ok)
    }
}

fn log(rows: Vec<String>, at: Timestamp) -> link::Order {
    order!("INSERT INTO log SELECT max(revision) + 1, $1, $2 FROM log", at.0, rows)
}

impl Store for Postgres {
    fn snapshot(&mut self) -> Result<Snapshot, Error> {
        let link = &self.cluster.link;
        let frozen = link.connect(&link.for_order)?.frozen()?;
        // Another node may have been upgraded since this one started.
        format_version(&frozen)?;
        let backlog =
            |row: &tokio_postgres::Row| Ok((column(row, 0)?, column::<i64>(row, 1)?.unsigned_abs()));
        let backlogs = frozen.query("SELECT reaction, count(*) FROM outbox GROUP BY reaction", &[])?;
        let snapshot = Snapshot {
            position: position_in(frozen.query(HEAD, &[])?.first())?,
            records: records(&frozen)?,
            backlogs: backlogs.iter().map(backlog).collect::<Result<_, Error>>()?,
        };
        frozen.end("COMMIT").map(|()| snapshot)
    }

    fn twins(&mut self, receive: &mut dyn FnMut(TenantName, Twin)) -> Result<(), Error> {
        let link = &self.cluster.link;
        let frozen = link.connect(&link.for_loading)?.frozen()?;
        export::twins(&frozen, |tenant, twin| {
            receive(tenant, twin);
            Ok(())
        })?;
        frozen.end("COMMIT")
    }

    fn archive(&self) -> Arc<dyn Archive> {
        Arc::clone(&self.cluster.link) as _
    }

    fn commit(&mut self, writes: &[Write], at: Timestamp) -> Result<(), Error> {
        let turn = self.take_turn()?;
        let is_in_memory = |write: &&Write| {
            matches!(
                write,
                Write::PutTwin(..)
                    | Write::EraseTwin(..)
                    | Write::PutRecord(_)
                    | Write::EraseRecord(_)
                    | Write::Backlog(..)
            )
        };
        let mut orders = writes::orders(writes)?;
        orders
            .push(log(writes.iter().filter(is_in_memory).map(Write::to_line).collect::<Result<_, _>>()?, at));
        turn.pipeline(&orders)?;
        turn.end("COMMIT")
    }

    fn import(&mut self, next: &mut Batches<'_>, at: Timestamp) -> Result<(), Error> {
        let turn = self.take_turn()?;
        if !turn.query("SELECT 1 FROM records LIMIT 1", &[])?.is_empty() {
            return Err(Error::NotEmpty);
        }
        while let writes @ [_, ..] = next()?.as_slice() {
            turn.pipeline(&writes::orders(writes)?)?;
        }
        // With no row before this one, no node can follow the log into it and miss what was imported.
        turn.pipeline(&[
            log(Vec::new(), at),
            order!("DELETE FROM log WHERE revision < (SELECT max(revision) FROM log)"),
        ])?;
        turn.run("ANALYZE twins, series, history")?;
        turn.end("COMMIT")
    }

    fn cluster(&self) -> Option<Cluster> {
        Some(self.cluster.clone())
    }

    fn lock(&mut self) -> Result<(), Error> {
        self.take_turn().map(|turn| self.turn = Some(turn))
    }

    fn unlock(&mut self) {
        // If that fails the connection is closed, which ends the turn too.
        _ = self.turn.take().map(|turn| turn.end("ROLLBACK"));
    }

    fn revisions(&mut self, after: Position) -> Result<Option<Vec<Revision>>, Error> {
        let sql = format!(
            "SELECT revision, at, CASE WHEN revision > $1 THEN rows END FROM log WHERE revision >= $1 ORDER BY revision LIMIT {}",
            Revision::PAGE + 1
        );
        let rows = match (&self.turn, &self.cluster.link) {
            (Some(turn), _) => turn.query(&sql, &[&after.revision]),
            (None, link) => link.connect(&link.for_order)?.query(&sql, &[&after.revision]),
        }?;
        let revision = |row| {
            let writes =
                column::<Vec<&str>>(row, 2)?.into_iter().map(Write::from_line).collect::<Result<_, _>>()?;
            Ok(Revision { position: position_in(Some(row))?, writes })
        };
        let is_kept = position_in(rows.first()).is_ok_and(|first| first == after);
        is_kept.then(|| rows.iter().skip(1).map(revision).collect()).transpose()
    }

    /// Nothing was ever stored here in the clear.
    fn scrub(&mut self) -> Result<(), Error> {
        Ok(())
    }
}
