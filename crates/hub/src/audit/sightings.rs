//! The entries that come with no commit of their own. Anyone can cause them, so each minute holds a bounded number.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use twinward_model::{TenantName, Timestamp, TwinRef, UserId};
use twinward_policy::{Access, Operation};

use super::chain::appending;
use super::{AuditEntry, AuditKind, Author};
use crate::{Error, Hub, Session, clock, network_of};

const WINDOW: Duration = Duration::from_secs(60);
/// Different entries of one kind in a window, from one source and in one tenant. Reads have a hundred times as many.
const PER_SOURCE: usize = 60;
const PER_TENANT: usize = 600;

/// A request that has been answered.
#[derive(Debug, Clone, Copy)]
pub struct Answered<'a> {
    /// Its method and the template of its route.
    pub request: (&'a str, &'a str),
    /// The twin that its path names.
    pub twin: Option<&'a TwinRef>,
    /// Whether it only reads.
    pub is_read: bool,
    /// The status of the answer.
    pub status: u16,
    /// What the caller was told, if it was an error.
    pub detail: Option<&'a str>,
    /// Where it came from.
    pub address: Option<IpAddr>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Source {
    User(UserId),
    Network(Option<IpAddr>),
}

#[derive(Default)]
struct Window {
    began: Timestamp,
    /// Each entry without its time, with when it first came and how often since it was last written.
    seen: BTreeMap<(TenantName, AuditEntry), (Timestamp, u64)>,
    /// With no source, of the whole tenant.
    counts: HashMap<(TenantName, u8, Option<Source>), usize>,
    due: Vec<(TenantName, AuditEntry)>,
}

#[derive(Default)]
pub(crate) struct Sightings(Mutex<Window>);

impl Sightings {
    fn window(&self) -> MutexGuard<'_, Window> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The first of its like is due at once. The others are counted.
    fn note(&self, tenant: TenantName, entry: AuditEntry) {
        let (mut window, now) = (self.window(), entry.at);
        let key = (tenant.clone(), AuditEntry { at: Timestamp::default(), ..entry });
        if let Some((_, repeats)) = window.seen.get_mut(&key) {
            return *repeats += 1;
        }
        let (entry, factor) = (&key.1, if key.1.kind == AuditKind::Read { 100 } else { 1 });
        // A failed sign-in names an account, but does not come from it.
        let user = entry.by.as_ref().and_then(|it| it.id).filter(|_| entry.kind != AuditKind::FailedSignIn);
        let source = user.map_or(Source::Network(entry.address.map(network_of)), Source::User);
        let allowances = [(Some(source), PER_SOURCE), (None, PER_TENANT)]
            .map(|(it, most)| ((tenant.clone(), entry.kind as u8, it), most));
        if allowances
            .iter()
            .any(|(key, most)| window.counts.get(key).is_some_and(|count| *count >= most * factor))
        {
            let text =
                format!("further entries of the kind {} were only counted", serde_json::json!(entry.kind));
            let flood = AuditEntry::new(AuditKind::Flood, None, &text, Timestamp::default());
            return window.seen.entry((tenant, flood)).or_insert((now, 0)).1 += 1;
        }
        allowances.into_iter().for_each(|(key, _)| *window.counts.entry(key).or_default() += 1);
        window.due.push((tenant, AuditEntry { at: now, ..entry.clone() }));
        window.seen.insert(key, (now, 0));
    }

    fn take(&self, now: Timestamp, is_closing: bool) -> Vec<(TenantName, AuditEntry)> {
        let mut window = self.window();
        if !is_closing && window.began.after(WINDOW) > now && window.began <= now {
            return std::mem::take(&mut window.due);
        }
        let Window { seen, mut due, .. } =
            std::mem::replace(&mut *window, Window { began: now, ..Window::default() });
        // With HTTP Basic each request signs in, so one entry a minute says it all.
        let repeated =
            seen.into_iter().filter(|((_, entry), (_, count))| *count > 0 && entry.kind != AuditKind::SignIn);
        due.extend(
            repeated.map(|((tenant, entry), (at, count))| (tenant, AuditEntry { at, count, ..entry })),
        );
        due
    }
}

impl Hub {
    /// Notes that a password or a provider's token was accepted.
    pub fn audit_sign_in(&self, session: &Session, address: IpAddr) {
        let entry = AuditEntry::new(
            AuditKind::SignIn,
            Author::of(session, &self.current.load()),
            "signed in",
            clock::now(),
        );
        self.sightings.note(session.tenant().clone(), AuditEntry { address: Some(address), ..entry });
    }

    /// A login that nobody has is not kept, since it is often a password in the wrong field.
    pub(crate) fn audit_failed_sign_in(
        &self,
        login: Option<&str>,
        tenant: Option<TenantName>,
        address: IpAddr,
        error: &Error,
    ) {
        let state = self.current.load();
        let user = login.and_then(|login| state.users.get(&state.id_of_login(login)));
        let is_right = |name: &TenantName| {
            user.map_or(state.tenants.contains_key(name), |it| it.memberships.contains_key(name))
        };
        let tenant =
            tenant.filter(is_right).or(user.map(|it| it.home.clone())).unwrap_or(TenantName::DEFAULT);
        let by = user.map(|user| Author { id: Some(user.id), name: user.login.clone() });
        let text =
            if let Error::Unauthenticated(reason) = error { reason } else { "too many failed sign-ins" };
        let entry = AuditEntry::new(AuditKind::FailedSignIn, by, text, clock::now());
        self.sightings.note(tenant, AuditEntry { address: Some(address), ..entry });
    }

    /// Notes a request if it was refused, or if it read and reads are audited.
    pub fn audit_request(&self, session: &Session, answered: Answered<'_>) {
        let Answered { request: (method, route), twin, is_read, status, detail, address } = answered;
        let is_audited =
            matches!(status, 401 | 403 | 404) || is_read && status < 300 && self.settings.audit_reads;
        if !is_audited {
            return;
        }
        let (state, now) = (self.current.load(), clock::now());
        let Some(tenant) = state.tenants.get(session.tenant()) else { return };
        let twin = twin.and_then(|name| tenant.twins.named(name));
        let hides = |twin| {
            session
                .caller(&state, now)
                .ok()
                .and_then(|it| Access::new(&tenant.rules, &it).decide(Operation::Read, twin).err())
        };
        let (kind, outcome) = match status {
            404 => match twin.and_then(|twin| hides(twin)) {
                Some(refusal) => (AuditKind::Refusal, format!(": answered as missing, since {refusal}")),
                None => return,
            },
            401 | 403 => (AuditKind::Refusal, format!(": {}", detail.unwrap_or("refused"))),
            _ => (AuditKind::Read, String::new()),
        };
        let entry =
            AuditEntry::new(kind, Author::of(session, &state), &format!("{method} {route}{outcome}"), now);
        self.sightings.note(
            session.tenant().clone(),
            AuditEntry { address, twin: twin.map(|it| it.id.clone()), ..entry },
        );
    }

    /// Writes what has been noted. With `is_closing`, also the counts that would wait for the end of the minute.
    pub async fn flush_audit(&self, is_closing: bool) -> Result<(), Error> {
        let due = self.sightings.take(clock::now(), is_closing);
        if due.is_empty() {
            return Ok(());
        }
        let outcome = self.append_audit(due.clone()).await;
        if outcome.is_err() {
            self.sightings.window().due.extend(due.into_iter().take(PER_TENANT * 100));
        }
        outcome
    }

    pub(crate) async fn append_audit(&self, entries: Vec<(TenantName, AuditEntry)>) -> Result<(), Error> {
        self.writer.run(|transaction| transaction.step(|state, _| Ok(((), appending(state, entries)?)))).await
    }
}
