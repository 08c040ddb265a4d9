//! Reads a whole database as of one commit, while nodes go on writing.
use std::sync::Arc;

use twinward_model::{Iri, TenantName, Twin};

use super::archive::{EVENT, audit_row, entry_at, event_in};
use super::link::{Connection, Link, column};
use super::{Postgres, format_version, records};
use crate::codec::{decode_twin, tenant_named};
use crate::row::Row;
use crate::{AuditRow, Error, Export, FORMAT, Write};

pub(super) fn twins(
    frozen: &Connection,
    mut receive: impl FnMut(TenantName, Twin) -> Result<(), Error>,
) -> Result<(), Error> {
    frozen.each("SELECT tenant, id, body FROM twins ORDER BY tenant, position", &[], |row| {
        receive(tenant_named(column(row, 0)?)?, decode_twin(column(row, 1)?, column(row, 2)?)?)
    })
}

impl Postgres {
    /// Whether the database has been set up.
    pub fn exists(url: &str) -> Result<bool, Error> {
        let link = Link::to(url)?;
        let connection = link.connect(&link.for_loading)?;
        Ok(format_version(&connection)?.is_some()
            && !connection.query("SELECT 1 FROM records LIMIT 1", &[])?.is_empty())
    }

    /// Gives all that the database holds.
    pub fn export(url: &str, receive: &mut Export<'_>) -> Result<(), Error> {
        let link = Link::to(url)?;
        let frozen = link.connect(&link.for_loading)?.frozen()?;
        if format_version(&frozen)? != Some(FORMAT) {
            return Err(Error::Transfer(
                "the data has an older format; use the release that serves it".to_owned(),
            ));
        }
        records(&frozen)?.into_iter().try_for_each(|record| receive(Write::PutRecord(record)))?;
        twins(&frozen, |tenant, twin| receive(Write::PutTwin(tenant, Arc::new(twin))))?;
        let sql = "SELECT tenant, twin, recorded_at, ordinal, is_deletion, is_sequel, body FROM history JOIN series ON id = series ORDER BY position";
        frozen.each(sql, &[], |row| {
            let (tenant, twin) = (tenant_named(column(row, 0)?)?, Iri::trusted(column::<&str>(row, 1)?));
            entry_at(row, 2)?.map_or(Ok(()), |entry| receive(Write::AddEntry(tenant, twin, entry)))
        })?;
        let sql = format!(
            "SELECT ARRAY(SELECT reaction FROM outbox WHERE event = position), {EVENT} FROM events ORDER BY position"
        );
        frozen.each(&sql, &[], |row| {
            receive(Row::Event { event: event_in(row)?, queues: column(row, 0)? }.decode()?)
        })?;
        frozen.each(AuditRow::ALL, &[], |row| {
            receive(Write::Audit(tenant_named(column(row, 3)?)?, audit_row(row)?))
        })?;
        frozen.end("COMMIT")
    }
}
