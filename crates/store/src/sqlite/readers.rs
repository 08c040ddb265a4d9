//! Read-only connections. In WAL mode they neither wait for the writer nor delay it.

use std::ops::{Range, RangeInclusive};
use std::path::PathBuf;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use rusqlite::{Connection, OpenFlags};
use twinward_model::history::Series;
use twinward_model::{Iri, TenantName, Timestamp};
use uuid::Uuid;

use super::{audit_row, history, outbox};
use crate::{Archive, AuditRow, EntryQuery, Error, Queued, Receive};

const CONNECTIONS: usize = 16;

/// History and the outbox have a pool each, so that slow queries delay no notification.
#[derive(Debug)]
pub(super) struct Readers {
    for_history: Pool,
    for_outbox: Pool,
}

#[derive(Debug)]
struct Pool {
    path: PathBuf,
    /// `None` stands for a connection that is not open yet.
    idle: Mutex<Vec<Option<Connection>>>,
    returned: Condvar,
}

/// Gives the connection back even if its borrower panics.
struct Loan<'a>(&'a Pool, Option<Connection>);

impl Readers {
    pub(super) fn new(path: PathBuf) -> Self {
        let pool = || Pool {
            path: path.clone(),
            idle: Mutex::new((0..CONNECTIONS).map(|_| None).collect()),
            returned: Condvar::new(),
        };
        Self { for_history: pool(), for_outbox: pool() }
    }
}

impl Pool {
    fn idle(&self) -> MutexGuard<'_, Vec<Option<Connection>>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read<T>(&self, read: impl FnOnce(&Connection) -> Result<T, Error>) -> Result<T, Error> {
        let idle = self.returned.wait_while(self.idle(), |idle| idle.is_empty());
        let mut loan = Loan(self, idle.unwrap_or_else(PoisonError::into_inner).pop().flatten());
        let open = || {
            Connection::open_with_flags(
                &self.path,
                OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX,
            )
        };
        let connection = loan.1.take().map_or_else(open, Ok)?;
        read(loan.1.insert(connection))
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        self.0.idle().push(self.1.take());
        self.0.returned.notify_one();
    }
}

impl Archive for Readers {
    fn series(&self, tenant: &TenantName, twin: &Iri) -> Result<Vec<Series>, Error> {
        self.for_history.read(|connection| history::series(connection, tenant, twin))
    }

    fn entries(&self, query: &EntryQuery<'_>, receive: &mut Receive<'_>) -> Result<(), Error> {
        self.for_history.read(|connection| history::entries(connection, query, receive))
    }

    fn recorded(&self) -> Result<Option<RangeInclusive<Timestamp>>, Error> {
        self.for_outbox.read(history::recorded)
    }

    fn queued(&self, reaction: Uuid, after: i64) -> Result<Vec<(i64, Queued)>, Error> {
        self.for_outbox.read(|connection| outbox::queued(connection, reaction, after))
    }

    fn audit(
        &self,
        tenant: &TenantName,
        range: Range<i64>,
        is_backwards: bool,
    ) -> Result<Vec<AuditRow>, Error> {
        self.for_history.read(|connection| {
            let mut statement = connection.prepare_cached(&AuditRow::page(is_backwards))?;
            Ok(statement
                .query_map((tenant.as_str(), range.start, range.end), audit_row)?
                .collect::<Result<_, _>>()?)
        })
    }

    fn damage(&self) -> Result<Vec<String>, Error> {
        self.for_history.read(|connection| {
            let mut statement =
                connection.prepare("SELECT * FROM pragma_integrity_check WHERE integrity_check != 'ok'")?;
            Ok(statement.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?)
        })
    }
}
