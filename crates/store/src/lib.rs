//! Durable storage behind one narrow interface: load everything, and commit a list of writes.
//!
//! What is too large to load, history, the outbox and the audit log, is read through an [`Archive`].
//!
//! The store understands twins and their past. Everything else is a [`Record`], whose body is the hub's business.

mod archive;
mod codec;
mod postgres;
mod row;
mod sqlite;

use std::path::PathBuf;
use std::sync::Arc;

pub use archive::{Archive, AuditRow, Chain, Cue, Entries, EntryQuery, Event, Queued, Receive};
pub use postgres::{Cluster, Postgres, Pulse};
pub use sqlite::Sqlite;
use twinward_model::history::Entry;
use twinward_model::{Iri, TenantName, Timestamp, Twin};
use uuid::Uuid;

/// The version of the stored format, which is the same in both databases and in a backup.
pub const FORMAT: usize = 5;

/// A database. What has a default here matters only where several nodes share one.
pub trait Store: Send {
    /// All but the twins and the archive, as of one commit.
    fn snapshot(&mut self) -> Result<Snapshot, Error>;

    /// Passes every twin to `receive`, oldest first.
    fn twins(&mut self, receive: &mut dyn FnMut(TenantName, Twin)) -> Result<(), Error>;

    /// A reader of what stays on disk. It sees every finished commit, and delays none.
    fn archive(&self) -> Arc<dyn Archive>;

    /// Applies all the writes or none. Once this returns `Ok`, they survive a power cut.
    ///
    /// It ends the turn that [`Store::lock`] began. `at` is no earlier than any time in them, and later than the last commit's.
    fn commit(&mut self, writes: &[Write], at: Timestamp) -> Result<(), Error>;

    /// Fills an empty database with what `next` gives until that is nothing: all of it, or none.
    fn import(&mut self, next: &mut Batches<'_>, at: Timestamp) -> Result<(), Error>;

    /// The other nodes, if there can be any.
    fn cluster(&self) -> Option<Cluster> {
        None
    }

    /// Waits until no other node can commit.
    fn lock(&mut self) -> Result<(), Error> {
        Ok(())
    }

    /// Ends that turn without a commit.
    fn unlock(&mut self) {}

    /// Up to [`Revision::PAGE`] of the commits that followed. `None` if the log no longer has that one.
    fn revisions(&mut self, _after: Position) -> Result<Option<Vec<Revision>>, Error> {
        Ok(Some(Vec::new()))
    }

    /// Rewrites the files so that nothing overwritten or erased can be read from them. It is slow.
    fn scrub(&mut self) -> Result<(), Error>;
}

/// Gives some writes each time that it is called.
pub type Batches<'a> = dyn FnMut() -> Result<Vec<Write>, Error> + 'a;

/// Takes the writes that would make an empty database like another, in order.
pub type Export<'a> = dyn FnMut(Write) -> Result<(), Error> + 'a;

/// One commit to a shared database. The time tells it from another of its number, after a failover that lost some.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Position {
    /// How many commits there have been.
    pub revision: i64,
    /// The latest time stamped on anything.
    pub at: Timestamp,
}

/// What one commit did to the things that a node keeps in memory.
#[derive(Debug)]
pub struct Revision {
    /// Which commit.
    pub position: Position,
    /// Its writes to twins, records and backlogs.
    pub writes: Vec<Write>,
}

impl Revision {
    /// How many are read at once.
    pub const PAGE: usize = 100;
}

/// What a node starts from.
#[derive(Debug)]
pub struct Snapshot {
    /// The last commit in it.
    pub position: Position,
    /// Every record, oldest first.
    pub records: Vec<Record>,
    /// The length of each queue that is not empty.
    pub backlogs: Vec<(Uuid, u64)>,
}

/// Where a record is kept.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RecordKey {
    /// The tenant; `None` for what belongs to the whole platform.
    pub tenant: Option<TenantName>,
    /// What sort of record it is.
    pub kind: String,
    /// Its id among those of its tenant and kind.
    pub id: String,
}

/// A user, a permission or any other document that is not a twin.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Record {
    /// Where it is kept.
    pub key: RecordKey,
    /// JSON text.
    pub body: String,
}

/// One change. Replacing a twin or a record keeps its place in the order.
#[derive(Debug, Clone)]
pub enum Write {
    /// Adds or replaces a twin.
    PutTwin(TenantName, Arc<Twin>),
    /// Removes a twin, but not its history.
    EraseTwin(TenantName, Iri),
    /// Adds or replaces a record.
    PutRecord(Record),
    /// Removes a record.
    EraseRecord(RecordKey),
    /// Adds to the history of a twin.
    AddEntry(TenantName, Iri, Entry),
    /// Replaces the entry that has this one's series and stamp, if there is one.
    ReplaceEntry(TenantName, Iri, Entry),
    /// Removes from the history of a twin.
    EraseEntries(TenantName, Iri, Entries),
    /// Removes up to that many of the oldest entries, of those recorded before the time.
    EraseEntriesBefore(Timestamp, u32),
    /// Puts an event at the end of the queue of each of these reactions.
    Enqueue(Arc<Event>, Vec<Uuid>),
    /// Puts a cue at the end of the queue of a reaction.
    Cue(Arc<Cue>, Uuid),
    /// Empties the queue of a reaction up to the event at this position, inclusive.
    Dequeue(Uuid, i64),
    /// Takes the events at these positions out of the queue of a reaction.
    Discard(Uuid, Vec<i64>),
    /// Adds to a tenant's audit log. A row that is there already stays.
    Audit(TenantName, AuditRow),
    /// Removes the rows of a tenant's audit log that come before this one.
    EraseAuditBefore(TenantName, i64),
    /// Tells the other nodes how long a queue now is.
    Backlog(TenantName, Uuid, u64),
}

/// Why the store cannot do as asked.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Another process holds the folder.
    #[error("the data folder {0} is in use by another Twinward process")]
    InUse(PathBuf),
    /// A later release wrote the data.
    #[error(
        "the data has format {found}, but this release knows only formats up to {known}; upgrade Twinward"
    )]
    NewerFormat {
        /// The format of the data.
        found: usize,
        /// The newest format that this release knows.
        known: usize,
    },
    /// Some other program wrote the database.
    #[error("{0} is not a Twinward database")]
    Foreign(PathBuf),
    /// The folder cannot be made or opened.
    #[error("cannot use the data folder {0}: {1}")]
    Folder(PathBuf, std::io::Error),
    /// A stored row does not decode.
    #[error("the stored {what} is damaged: {cause}")]
    Damaged {
        /// Which row.
        what: String,
        /// What is wrong with it.
        cause: String,
    },
    /// There is no connection to the database, or it does not answer.
    #[error("the database cannot be reached: {0}")]
    Unreachable(String),
    /// Its disk has no room.
    #[error("the database's disk is full")]
    Full,
    /// Only an empty database can be filled.
    #[error("the database is not empty")]
    NotEmpty,
    /// What an import or an export reads or writes has failed.
    #[error("{0}")]
    Transfer(String),
    /// The database failed.
    #[error("database error: {0}")]
    Database(String),
}

impl Error {
    /// The error for a row that does not decode.
    pub fn damaged(what: impl Into<String>, cause: impl std::fmt::Display) -> Self {
        Self::Damaged { what: what.into(), cause: cause.to_string() }
    }
}

#[cfg(test)]
mod tests;
