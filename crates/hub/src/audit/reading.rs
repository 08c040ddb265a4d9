//! Searching the audit log.

use twinward_model::{Iri, Timestamp};

use super::{AuditEntry, AuditKind, Head};
use crate::{Error, Hub, Session};

/// Entries that one request looks through.
const SCANNED: i64 = 100_000;

/// Which entries are wanted. All parts must hold.
#[derive(Debug, Clone, Default)]
pub struct AuditFilter {
    /// Of this kind.
    pub kind: Option<AuditKind>,
    /// By the user with this UUID or login.
    pub user: Option<String>,
    /// About this twin.
    pub twin: Option<Iri>,
    /// From this time.
    pub since: Option<Timestamp>,
    /// Before this time.
    pub until: Option<Timestamp>,
    /// With a lower number than this.
    pub before: Option<i64>,
}

/// Some entries with their numbers, the newest first.
#[derive(Debug, Clone)]
pub struct AuditPage {
    /// The entries.
    pub entries: Vec<(i64, AuditEntry)>,
    /// The `before` with which the search goes on, unless it has reached the start.
    pub next: Option<i64>,
}

impl AuditFilter {
    fn accepts(&self, entry: &AuditEntry) -> bool {
        let is_by = |user: &String| {
            entry
                .by
                .as_ref()
                .is_some_and(|by| by.name == *user || by.id.is_some_and(|id| user.parse() == Ok(id)))
        };
        self.kind.is_none_or(|kind| kind == entry.kind)
            && self.user.as_ref().is_none_or(is_by)
            && (self.twin.is_none() || self.twin == entry.twin)
            && self.since.is_none_or(|since| entry.at >= since)
            && self.until.is_none_or(|until| entry.at < until)
    }
}

impl Hub {
    /// Up to `limit` entries of the tenant addressed.
    pub async fn audit_log(
        &self,
        session: &Session,
        filter: &AuditFilter,
        limit: usize,
    ) -> Result<AuditPage, Error> {
        self.user_reader(session)?.scene().access.may_audit()?;
        // A log that cannot be written to can still be read.
        _ = self.flush_audit(false).await;
        let Head { first, next, .. } = Head::of(&self.current.load(), session.tenant());
        let (mut entries, mut end) = (Vec::new(), filter.before.unwrap_or(next).min(next));
        let floor = first.max(end.saturating_sub(SCANNED));
        while end > floor && entries.len() < limit {
            let rows = self.audit_rows(session.tenant(), floor..end, true).await?;
            end = if rows.is_empty() { floor } else { end };
            for row in rows {
                let damaged =
                    |_| Error::Conflict("the audit log is damaged; `twinward audit verify` tells where");
                let entry: AuditEntry = serde_json::from_str(&row.body).map_err(damaged)?;
                end = row.sequence;
                entries.extend(filter.accepts(&entry).then_some((row.sequence, entry)));
                if entries.len() == limit {
                    break;
                }
            }
        }
        Ok(AuditPage { entries, next: (end > first).then_some(end) })
    }
}
