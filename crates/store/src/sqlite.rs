mod export;
mod history;
mod outbox;
mod readers;

use std::fs::{self, File, TryLockError};
use std::path::Path;
use std::sync::Arc;

use rusqlite::{Connection, TransactionBehavior};
use twinward_model::{TenantName, Timestamp, Twin};

use self::readers::Readers;
use crate::codec::{decode_twin, encode_twin, tenant_named};
use crate::row::EventRow;
use crate::{Archive, AuditRow, Batches, Error, FORMAT, Position, Record, RecordKey, Snapshot, Store, Write};

/// Applied in order; the format version is how many have been. A released one is never edited.
const MIGRATIONS: [&str; FORMAT] = [
    include_str!("sqlite/migrations/001_initial.sql"),
    include_str!("sqlite/migrations/002_sealed_secrets.sql"),
    include_str!("sqlite/migrations/003_chains.sql"),
    include_str!("sqlite/migrations/004_capabilities.sql"),
    include_str!("sqlite/migrations/005_audit.sql"),
];
const FILE: &str = "twinward.db";
/// "TWRD", in the database's header.
const APPLICATION_ID: i32 = 0x5457_5244;

/// Enough for the inner pages of a million twins' tables.
const CACHE_KIBIBYTES: i32 = 24 << 10;
/// A page that is written again within these is copied from the journal only once. Writes wait during the copying.
const CHECKPOINT_PAGES: i32 = 16_000;

/// An SQLite database in a folder that this process holds alone.
#[derive(Debug)]
pub struct Sqlite {
    readers: Arc<Readers>,
    connection: Connection,
    /// The system releases this lock when the process ends, however it ends.
    _lock: File,
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        if error.sqlite_error_code() == Some(rusqlite::ErrorCode::DiskFull) {
            Self::Full
        } else {
            Self::Database(error.to_string())
        }
    }
}

impl Sqlite {
    /// Whether `folder` has a database.
    pub fn exists(folder: &Path) -> bool {
        folder.join(FILE).is_file()
    }

    /// Opens the database in `folder`, creating or migrating it as needed.
    pub fn open(folder: &Path) -> Result<Self, Error> {
        let unusable = |error| Error::Folder(folder.to_owned(), error);
        fs::create_dir_all(folder).map_err(unusable)?;
        let lock = open_private(&folder.join("twinward.lock")).map_err(unusable)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::InUse(folder.to_owned()),
            TryLockError::Error(error) => unusable(error),
        })?;
        // The file holds everyone's data. SQLite gives its side files the same permissions.
        let path = folder.join(FILE);
        drop(open_private(&path).map_err(unusable)?);

        let mut connection = Connection::open(&path)?;
        let version = format_version(&connection, &path)?;
        connection.pragma_update(None, "journal_mode", "WAL")?;
        connection.pragma_update(None, "synchronous", "FULL")?;
        connection.pragma_update(None, "fullfsync", true)?;
        connection.pragma_update(None, "cache_size", -CACHE_KIBIBYTES)?;
        connection.pragma_update(None, "wal_autocheckpoint", CHECKPOINT_PAGES)?;
        connection.set_prepared_statement_cache_capacity(32);
        for (number, migration) in (1_i64..).zip(MIGRATIONS).skip(version) {
            let transaction = connection.transaction()?;
            transaction.execute_batch(migration)?;
            transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
            transaction.pragma_update(None, "user_version", number)?;
            transaction.commit()?;
        }
        Ok(Self { readers: Arc::new(Readers::new(path)), connection, _lock: lock })
    }
}

fn open_private(path: &Path) -> std::io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.create(true).append(true).open(path)
}

/// Reads only, so that a database we refuse is left exactly as it was.
fn format_version(connection: &Connection, path: &Path) -> Result<usize, Error> {
    let header = connection.query_row(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
         FROM pragma_application_id, pragma_user_version",
        [],
        |row| <(i32, i64, i64)>::try_from(row),
    );
    match header {
        Ok((0, 0, 0)) => Ok(0),
        Ok((APPLICATION_ID, version, _)) => match usize::try_from(version).unwrap_or(usize::MAX) {
            found if found > MIGRATIONS.len() => Err(Error::NewerFormat { found, known: MIGRATIONS.len() }),
            found => Ok(found),
        },
        Err(error) if error.sqlite_error_code() != Some(rusqlite::ErrorCode::NotADatabase) => {
            Err(error.into())
        }
        _ => Err(Error::Foreign(path.to_owned())),
    }
}

fn records(connection: &Connection) -> Result<Vec<Record>, Error> {
    let mut statement = connection.prepare("SELECT tenant, kind, id, body FROM records ORDER BY position")?;
    let records = statement.query_and_then([], |row| {
        let (tenant, kind, id, body) = <(String, String, String, String)>::try_from(row)?;
        Ok(Record { key: RecordKey::from_columns(&tenant, kind, id)?, body })
    })?;
    records.collect()
}

fn twins(
    connection: &Connection,
    mut receive: impl FnMut(TenantName, Twin) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut statement = connection.prepare("SELECT tenant, id, body FROM twins ORDER BY position")?;
    let mut rows = statement.query([])?;
    while let Some(row) = rows.next()? {
        let (tenant, id, body) = <(String, String, String)>::try_from(row)?;
        receive(tenant_named(&tenant)?, decode_twin(&id, &body)?)?;
    }
    Ok(())
}

impl Store for Sqlite {
    fn snapshot(&mut self) -> Result<Snapshot, Error> {
        let connection = &self.connection;
        let last_event =
            integers(connection, "SELECT at FROM events ORDER BY position DESC LIMIT 1", [])?.pop();
        let at = history::recorded(connection)?.map(|times| *times.end()).max(last_event.map(Timestamp));
        let position = Position { revision: 0, at: at.unwrap_or_default() };
        Ok(Snapshot { position, records: records(connection)?, backlogs: outbox::backlogs(connection)? })
    }

    fn twins(&mut self, receive: &mut dyn FnMut(TenantName, Twin)) -> Result<(), Error> {
        twins(&self.connection, |tenant, twin| {
            receive(tenant, twin);
            Ok(())
        })
    }

    fn archive(&self) -> Arc<dyn Archive> {
        Arc::clone(&self.readers) as _
    }

    fn commit(&mut self, writes: &[Write], _: Timestamp) -> Result<(), Error> {
        let transaction = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        writes.iter().try_for_each(|write| apply(&transaction, write))?;
        Ok(transaction.commit()?)
    }

    fn import(&mut self, next: &mut Batches<'_>, _: Timestamp) -> Result<(), Error> {
        let transaction = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        if !integers(&transaction, "SELECT position FROM records LIMIT 1", [])?.is_empty() {
            return Err(Error::NotEmpty);
        }
        while let writes @ [_, ..] = next()?.as_slice() {
            writes.iter().try_for_each(|write| apply(&transaction, write))?;
        }
        Ok(transaction.commit()?)
    }

    fn scrub(&mut self) -> Result<(), Error> {
        Ok(self.connection.execute_batch("VACUUM; PRAGMA wal_checkpoint(TRUNCATE);")?)
    }
}

fn apply(connection: &Connection, write: &Write) -> Result<(), Error> {
    match write {
        Write::PutTwin(tenant, twin) => {
            let sql = "INSERT INTO twins (tenant, id, body) VALUES (?, ?, ?)
                       ON CONFLICT DO UPDATE SET body = excluded.body";
            execute(connection, sql, (tenant.as_str(), twin.id.as_str(), encode_twin(twin)?))
        }
        Write::EraseTwin(tenant, id) => execute(
            connection,
            "DELETE FROM twins WHERE tenant = ? AND id = ?",
            (tenant.as_str(), id.as_str()),
        ),
        Write::PutRecord(record) => {
            let (tenant, kind, id) = record.key.columns();
            let sql = "INSERT INTO records (tenant, kind, id, body) VALUES (?, ?, ?, ?)
                       ON CONFLICT DO UPDATE SET body = excluded.body";
            execute(connection, sql, (tenant, kind, id, &record.body))
        }
        Write::EraseRecord(key) => {
            execute(connection, "DELETE FROM records WHERE tenant = ? AND kind = ? AND id = ?", key.columns())
        }
        Write::AddEntry(tenant, twin, entry) => history::add(connection, tenant, twin, entry),
        Write::ReplaceEntry(tenant, twin, entry) => history::replace(connection, tenant, twin, entry),
        Write::EraseEntries(tenant, twin, entries) => history::erase(connection, tenant, twin, entries),
        Write::EraseEntriesBefore(time, count) => history::erase_before(connection, *time, *count),
        Write::Enqueue(event, reactions) => {
            outbox::enqueue(connection, EventRow::of_event(event)?, reactions)
        }
        Write::Cue(cue, reaction) => outbox::enqueue(connection, EventRow::of_cue(cue), &[*reaction]),
        Write::Audit(tenant, AuditRow { sequence, body, seal }) => {
            let sql = "INSERT INTO audit VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING";
            execute(connection, sql, (tenant.as_str(), sequence, body, seal))
        }
        Write::EraseAuditBefore(tenant, first) => execute(
            connection,
            "DELETE FROM audit WHERE tenant = ? AND sequence < ?",
            (tenant.as_str(), first),
        ),
        Write::Backlog(..) => Ok(()),
        Write::Dequeue(reaction, last) => outbox::remove(connection, *reaction, 0..=*last),
        Write::Discard(reaction, events) => {
            events.iter().try_for_each(|event| outbox::remove(connection, *reaction, *event..=*event))
        }
    }
}

fn audit_row(row: &rusqlite::Row<'_>) -> rusqlite::Result<AuditRow> {
    Ok(AuditRow { sequence: row.get(0)?, body: row.get(1)?, seal: row.get(2)? })
}

fn execute(connection: &Connection, sql: &str, parameters: impl rusqlite::Params) -> Result<(), Error> {
    connection.prepare_cached(sql)?.execute(parameters)?;
    Ok(())
}

/// The first column of every row.
fn integers(
    connection: &Connection,
    sql: &str,
    parameters: impl rusqlite::Params,
) -> Result<Vec<i64>, Error> {
    Ok(connection.prepare_cached(sql)?.query_map(parameters, |row| row.get(0))?.collect::<Result<_, _>>()?)
}

#[cfg(test)]
mod tests;
