//! Writes as plain values: the form that both databases, the change log and a backup have in common.
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::history::{Clock, Entry, Series, Stamp};
use twinward_model::{Iri, TenantName, Timestamp};
use uuid::Uuid;

use crate::codec::{self, Name, decode_twin, encode_twin};
use crate::{AuditRow, Chain, Cue, Error, Event, Queued, Record, RecordKey, Write};

/// These types are the format of a backup's lines.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) enum Row {
    /// With no body it is erased, as is a twin.
    Record {
        tenant: Option<TenantName>,
        kind: String,
        id: String,
        body: Option<String>,
    },
    Twin {
        tenant: TenantName,
        id: String,
        body: Option<String>,
    },
    History {
        tenant: TenantName,
        twin: String,
        entry: EntryRow,
    },
    Event {
        event: EventRow,
        queues: Vec<Uuid>,
    },
    Audit {
        tenant: TenantName,
        entry: AuditRow,
    },
    Backlog {
        tenant: TenantName,
        queue: Uuid,
        length: u64,
    },
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct EntryRow {
    pub(crate) recorded_at: i64,
    pub(crate) ordinal: i32,
    pub(crate) is_deletion: bool,
    pub(crate) is_sequel: bool,
    pub(crate) body: String,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct EventRow {
    pub(crate) at: i64,
    /// Empty for a cue.
    pub(crate) twin: String,
    pub(crate) old_body: Option<String>,
    pub(crate) new_body: String,
    pub(crate) chain_depth: u32,
    pub(crate) chain_spent: u32,
}

impl EntryRow {
    pub(crate) fn of(Entry { stamp, attribute, is_deletion, is_sequel }: &Entry) -> Result<Self, Error> {
        let body = codec::encode_instance(attribute).map_err(|cause| Error::damaged("history", cause))?;
        Ok(Self {
            recorded_at: stamp.recorded_at.0,
            ordinal: stamp.ordinal,
            is_deletion: *is_deletion,
            is_sequel: *is_sequel,
            body,
        })
    }

    /// When the entry held, and whether that is its `observedAt`.
    pub(crate) fn time_of(entry: &Entry) -> (i64, bool) {
        (Clock::Observed.read(&entry.attribute).at().0, entry.attribute.observed_at().is_some())
    }

    pub(crate) fn decode(self) -> Result<Entry, Error> {
        let recorded_at = Timestamp(self.recorded_at);
        Ok(Entry {
            stamp: Stamp { recorded_at, ordinal: self.ordinal },
            is_deletion: self.is_deletion,
            is_sequel: self.is_sequel,
            attribute: codec::decode_instance(&self.body, recorded_at)
                .map_err(|cause| Error::damaged("history", cause))?,
        })
    }
}

impl EventRow {
    pub(crate) fn of_event(Event { at, before, after, chain }: &Event) -> Result<Self, Error> {
        let old_body = before.as_deref().map(encode_twin).transpose()?;
        Ok(Self { twin: after.id.to_string(), old_body, ..Self::new(*at, *chain, encode_twin(after)?) })
    }

    pub(crate) fn of_cue(Cue { at, body, chain }: &Cue) -> Self {
        Self::new(*at, *chain, body.clone())
    }

    fn new(at: Timestamp, chain: Chain, new_body: String) -> Self {
        Self {
            at: at.0,
            twin: String::new(),
            old_body: None,
            new_body,
            chain_depth: chain.depth,
            chain_spent: chain.spent,
        }
    }

    pub(crate) fn weight(&self) -> usize {
        self.new_body.len() + self.old_body.as_ref().map_or(0, String::len)
    }

    pub(crate) fn decode(self) -> Result<Queued, Error> {
        let (at, chain) = (Timestamp(self.at), Chain { depth: self.chain_depth, spent: self.chain_spent });
        let twin = |body: &str| decode_twin(&self.twin, body).map(Arc::new);
        Ok(match self.twin.is_empty() {
            true => Queued::Cue(Cue { at, body: self.new_body, chain }),
            false => Queued::Event(Event {
                at,
                before: self.old_body.as_deref().map(twin).transpose()?,
                after: twin(&self.new_body)?,
                chain,
            }),
        })
    }
}

/// The name, the `datasetId` or nothing, and whether it is a relationship.
pub(crate) type SeriesRow = (String, String, bool);

pub(crate) fn encode_series(series: &Series) -> SeriesRow {
    (
        Name::from(&series.name).0,
        series.dataset_id.as_ref().map(Iri::to_string).unwrap_or_default(),
        series.is_relation,
    )
}

pub(crate) fn decode_series((name, dataset, is_relation): SeriesRow) -> Series {
    Series {
        name: Name(name).into(),
        dataset_id: (!dataset.is_empty()).then(|| Iri::trusted(dataset)),
        is_relation,
    }
}

impl Row {
    pub(crate) fn of(write: &Write) -> Result<Self, Error> {
        let record = |RecordKey { tenant, kind, id }: &RecordKey, body| Self::Record {
            tenant: tenant.clone(),
            kind: kind.clone(),
            id: id.clone(),
            body,
        };
        Ok(match write {
            Write::PutRecord(Record { key, body }) => record(key, Some(body.clone())),
            Write::EraseRecord(key) => record(key, None),
            Write::PutTwin(tenant, twin) => {
                Self::Twin { tenant: tenant.clone(), id: twin.id.to_string(), body: Some(encode_twin(twin)?) }
            }
            Write::EraseTwin(tenant, id) => {
                Self::Twin { tenant: tenant.clone(), id: id.to_string(), body: None }
            }
            Write::AddEntry(tenant, twin, entry) => {
                Self::History { tenant: tenant.clone(), twin: twin.to_string(), entry: EntryRow::of(entry)? }
            }
            Write::Enqueue(event, queues) => {
                Self::Event { event: EventRow::of_event(event)?, queues: queues.clone() }
            }
            Write::Cue(cue, queue) => Self::Event { event: EventRow::of_cue(cue), queues: vec![*queue] },
            Write::Backlog(tenant, queue, length) => {
                Self::Backlog { tenant: tenant.clone(), queue: *queue, length: *length }
            }
            Write::Audit(tenant, entry) => Self::Audit { tenant: tenant.clone(), entry: entry.clone() },
            Write::EraseAuditBefore(..)
            | Write::ReplaceEntry(..)
            | Write::EraseEntries(..)
            | Write::EraseEntriesBefore(..)
            | Write::Dequeue(..)
            | Write::Discard(..) => {
                return Err(Error::Transfer("an edit of the archive has no form as a row".to_owned()));
            }
        })
    }

    pub(crate) fn decode(self) -> Result<Write, Error> {
        Ok(match self {
            Self::Record { tenant, kind, id, body: Some(body) } => {
                Write::PutRecord(Record { key: RecordKey { tenant, kind, id }, body })
            }
            Self::Record { tenant, kind, id, body: None } => {
                Write::EraseRecord(RecordKey { tenant, kind, id })
            }
            Self::Twin { tenant, id, body: Some(body) } => {
                Write::PutTwin(tenant, Arc::new(decode_twin(&id, &body)?))
            }
            Self::Twin { tenant, id, body: None } => Write::EraseTwin(tenant, Iri::trusted(id)),
            Self::History { tenant, twin, entry } => {
                Write::AddEntry(tenant, Iri::trusted(twin), entry.decode()?)
            }
            Self::Event { event, queues } => match (event.decode()?, queues.as_slice()) {
                (Queued::Event(event), _) => Write::Enqueue(Arc::new(event), queues),
                (Queued::Cue(cue), [queue]) => Write::Cue(Arc::new(cue), *queue),
                (Queued::Cue(_), _) => {
                    return Err(Error::damaged("outbox", "a cue is not in exactly one queue"));
                }
            },
            Self::Audit { tenant, entry } => Write::Audit(tenant, entry),
            Self::Backlog { tenant, queue, length } => Write::Backlog(tenant, queue, length),
        })
    }
}

impl Write {
    /// One of those that an export gives, as a line of JSON.
    pub fn to_line(&self) -> Result<String, Error> {
        serde_json::to_string(&Row::of(self)?).map_err(|cause| Error::damaged("row", cause))
    }

    /// Reads such a line.
    pub fn from_line(line: &str) -> Result<Self, Error> {
        serde_json::from_str::<Row>(line).map_err(|cause| Error::damaged("row", cause))?.decode()
    }
}

impl RecordKey {
    /// The platform's own records have an empty tenant.
    pub(crate) fn columns(&self) -> (&str, &str, &str) {
        (self.tenant.as_ref().map_or("", TenantName::as_str), &self.kind, &self.id)
    }

    pub(crate) fn from_columns(tenant: &str, kind: String, id: String) -> Result<Self, Error> {
        Ok(Self { tenant: (!tenant.is_empty()).then(|| codec::tenant_named(tenant)).transpose()?, kind, id })
    }
}
