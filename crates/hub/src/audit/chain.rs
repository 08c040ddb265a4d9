//! Each entry is sealed together with the seal before it, under a key that the database holds only encrypted.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::{TenantName, Timestamp};
use twinward_store::{AuditRow, Write};

use super::AuditEntry;
use crate::identity::Keys;
use crate::state::{Change, State, TenantChange};
use crate::{Error, Hub, Session, clock};

/// The two ends of a log, sealed too, so that entries cannot be cut from either.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Head {
    /// The oldest entry that is kept, and the seal before it.
    pub(super) first: i64,
    anchor: String,
    /// The entry to come, and the seal before it.
    pub(super) next: i64,
    last: String,
    oldest_at: Option<Timestamp>,
    /// Whether an earlier head was found altered. Sealing the next must not hide that.
    was_altered: bool,
    seal: String,
}

/// What checking a tenant's log has found.
#[derive(Debug, Clone)]
pub struct Verification {
    /// The tenant.
    pub tenant: TenantName,
    /// How many entries are kept.
    pub entries: i64,
    /// The number and seal of the newest. Noted elsewhere, they show whether the whole log is later put back.
    pub newest: Option<(i64, String)>,
    /// The first fault.
    pub fault: Option<String>,
}

fn seal_of(keys: &Keys, tenant: &TenantName, before: &str, sequence: i64, body: &str) -> String {
    keys.audit_seal(&format!("{tenant} {sequence} {before} {body}"))
}

impl Head {
    fn own_seal(&self, keys: &Keys, tenant: &TenantName) -> String {
        let Self { first, anchor, next, last, oldest_at, was_altered, .. } = self;
        let oldest_at = oldest_at.unwrap_or_default().0;
        keys.audit_seal(&format!("{tenant} head {first} {anchor} {next} {last} {oldest_at} {was_altered}"))
    }

    pub(super) fn of(state: &State, tenant: &TenantName) -> Self {
        let Some(head) = state.tenants.get(tenant).and_then(|it| it.audit.as_deref()) else {
            return Self::default();
        };
        Self {
            was_altered: head.was_altered || head.seal != head.own_seal(&state.keys, tenant),
            ..head.clone()
        }
    }

    fn put(self, state: &State, tenant: TenantName) -> Change {
        let seal = self.own_seal(&state.keys, &tenant);
        Change::In(tenant, TenantChange::AuditHead(Arc::new(Self { seal, ..self })))
    }
}

/// The changes that add these entries to their logs.
pub(crate) fn appending(state: &State, entries: Vec<(TenantName, AuditEntry)>) -> Result<Vec<Change>, Error> {
    let (mut heads, mut changes) = (BTreeMap::new(), Vec::new());
    for (tenant, entry) in entries {
        let head = heads.entry(tenant.clone()).or_insert_with(|| Head::of(state, &tenant));
        let (sequence, body) = (head.next, serde_json::to_string(&entry).map_err(Error::internal)?);
        head.last = seal_of(&state.keys, &tenant, &head.last, sequence, &body);
        (head.next, head.oldest_at) = (sequence.saturating_add(1), head.oldest_at.or(Some(entry.at)));
        changes
            .push(Change::OnDisk(Write::Audit(tenant, AuditRow { sequence, body, seal: head.last.clone() })));
    }
    changes.extend(heads.into_iter().map(|(tenant, head)| head.put(state, tenant)));
    Ok(changes)
}

impl Hub {
    /// Checks the log of the tenant addressed.
    pub async fn verify_audit(&self, session: &Session) -> Result<Verification, Error> {
        self.user_reader(session)?.scene().access.may_audit()?;
        self.verify_log(session.tenant().clone()).await
    }

    /// Checks the log of every tenant, for whoever holds the data.
    pub async fn verify_all_audits(&self) -> Result<Vec<Verification>, Error> {
        let mut all = Vec::new();
        for tenant in self.current.load_full().tenants.keys() {
            all.push(self.verify_log(tenant.clone()).await?);
        }
        Ok(all)
    }

    async fn verify_log(&self, tenant: TenantName) -> Result<Verification, Error> {
        let state = self.current.load_full();
        let (head, keys) = (Head::of(&state, &tenant), Arc::clone(&state.keys));
        let (mut sequence, mut before) = (head.first, head.anchor.clone());
        drop(state);
        while sequence < head.next {
            let (start, rows) = (sequence, self.audit_rows(&tenant, sequence..head.next, false).await?);
            for row in rows {
                if row.sequence != sequence
                    || row.seal != seal_of(&keys, &tenant, &before, sequence, &row.body)
                {
                    break;
                }
                (sequence, before) = (sequence + 1, row.seal);
            }
            if sequence == start {
                // Retention may have gone past this entry meanwhile.
                self.confirm().await?;
                self.writer.run(|_| Ok(())).await?;
                match Head::of(&self.current.load(), &tenant) {
                    now if now.first > sequence => (sequence, before) = (now.first, now.anchor),
                    _ => break,
                }
            }
        }
        let fault = match sequence.cmp(&head.next) {
            _ if head.was_altered => Some("the record of its two ends has been altered".to_owned()),
            std::cmp::Ordering::Less => Some(format!("entry {sequence} is missing or has been altered")),
            std::cmp::Ordering::Equal if before != head.last => {
                Some("its entries have been replaced".to_owned())
            }
            _ => None,
        };
        let entries = head.next.saturating_sub(head.first);
        Ok(Verification { tenant, entries, newest: (entries > 0).then(|| (head.next - 1, head.last)), fault })
    }

    pub(super) async fn audit_rows(
        &self,
        tenant: &TenantName,
        range: std::ops::Range<i64>,
        is_backwards: bool,
    ) -> Result<Vec<AuditRow>, Error> {
        let tenant = tenant.clone();
        self.read_archive(move |archive| archive.audit(&tenant, range, is_backwards)).await
    }

    /// Removes the entries that are past their retention, up to the first that does not verify.
    pub(crate) async fn trim_audit(&self) -> Result<(), Error> {
        let (state, kept) = (self.current.load_full(), self.settings.audit_retention);
        // The slack makes it a few large removals, and not one each second.
        let (horizon, overdue) = (clock::now().before(kept), clock::now().before(kept + kept / 1000));
        for (name, tenant) in &state.tenants {
            let Some(head) = tenant.audit.as_ref().filter(|it| it.oldest_at.is_some_and(|at| at < overdue))
            else {
                continue;
            };
            let (start, mut first, mut anchor, mut oldest_at) =
                (head.first, head.first, head.anchor.clone(), None);
            for row in self.audit_rows(name, head.first..head.next, false).await? {
                let entry = serde_json::from_str::<AuditEntry>(&row.body).ok();
                let is_sound = row.seal == seal_of(&state.keys, name, &anchor, first, &row.body);
                oldest_at = entry.map(|it| it.at);
                if !is_sound || oldest_at.is_none_or(|at| at >= horizon) {
                    break;
                }
                (first, anchor) = (first + 1, row.seal);
            }
            if first == start && oldest_at.is_none_or(|at| at < horizon) {
                continue;
            }
            let name = name.clone();
            let trim = move |state: &State, _| {
                let head = Head::of(state, &name);
                let erased = Change::OnDisk(Write::EraseAuditBefore(name.clone(), first));
                let is_current = head.first == start;
                let trimmed =
                    Head { first, anchor, oldest_at: oldest_at.filter(|_| first < head.next), ..head };
                Ok(((), if is_current { vec![erased, trimmed.put(state, name)] } else { Vec::new() }))
            };
            self.writer.run(|transaction| transaction.step(trim)).await?;
        }
        Ok(())
    }
}
