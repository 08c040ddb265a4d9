//! Reads a whole database as of one commit, beside the process that holds it.
use std::path::Path;
use std::sync::Arc;

use rusqlite::{Connection, OpenFlags};
use twinward_model::Iri;

use super::outbox::{EVENT, event_in, queue_named};
use super::{FILE, Sqlite, audit_row, format_version, history, records, twins};
use crate::codec::tenant_named;
use crate::row::Row;
use crate::{AuditRow, Error, Export, FORMAT, Write};

impl Sqlite {
    /// Gives all that the database in `folder` holds.
    pub fn export(folder: &Path, receive: &mut Export<'_>) -> Result<(), Error> {
        let path = folder.join(FILE);
        let mut connection = Connection::open_with_flags(&path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        let frozen = connection.transaction()?;
        if format_version(&frozen, &path)? < FORMAT {
            return Err(Error::Transfer(
                "the data has an older format; use the release that serves it".to_owned(),
            ));
        }
        records(&frozen)?.into_iter().try_for_each(|record| receive(Write::PutRecord(record)))?;
        twins(&frozen, |tenant, twin| receive(Write::PutTwin(tenant, Arc::new(twin))))?;

        let mut statement = frozen.prepare(
            "SELECT tenant, twin, recorded_at, ordinal, is_deletion, is_sequel, body
             FROM history JOIN series ON id = series ORDER BY position",
        )?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            let (tenant, twin) =
                (tenant_named(&row.get::<_, String>(0)?)?, Iri::trusted(row.get::<_, String>(1)?));
            history::entry_at(row, 2)?
                .map_or(Ok(()), |entry| receive(Write::AddEntry(tenant, twin, entry)))?;
        }

        let mut statement = frozen.prepare(&format!(
            "SELECT group_concat(reaction), {EVENT} FROM events JOIN outbox ON event = position GROUP BY position ORDER BY position"
        ))?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            let queues = row.get::<_, String>(0)?.split(',').map(queue_named).collect::<Result<_, _>>()?;
            receive(Row::Event { event: event_in(row)?, queues }.decode()?)?;
        }

        let mut statement = frozen.prepare(AuditRow::ALL)?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            receive(Write::Audit(tenant_named(&row.get::<_, String>(3)?)?, audit_row(row)?))?;
        }
        Ok(())
    }
}
