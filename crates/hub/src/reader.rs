//! A caller placed before one state. Every use case, reading or writing, starts here.

use std::sync::Arc;

use twinward_model::{TenantName, Timestamp, Twin, TwinRef};
use twinward_policy::{Access, Action, Caller, Member, Operation, Refusal, Resource, Selector, Standing};
use twinward_store::Archive;

use crate::identity::Mandate;
use crate::state::{Change, State, Tenant, TenantChange};
use crate::writer::{Decided, Transaction};
use crate::{Error, Hub, Session, Settings, clock};

/// Everything that one caller may read, frozen at one commit. It blocks nobody, and only history makes it wait for the disk.
pub struct Reader {
    pub(crate) archive: Arc<dyn Archive>,
    state: Arc<State>,
    tenant: Arc<Tenant>,
    session: Session,
    caller: Caller,
    settings: Settings,
    now: Timestamp,
    /// Whether every tenant that shares something with the caller is resident.
    has_hosts: bool,
}

/// The part of a listing that is wanted.
#[derive(Debug, Clone, Copy)]
pub struct Paging {
    /// How many items to skip.
    pub offset: usize,
    /// How many items to return at most.
    pub limit: usize,
    /// Whether the total is wanted, even if it takes a scan.
    pub count: bool,
}

/// One page of a listing.
#[derive(Debug, Clone)]
pub struct Page<T> {
    /// The items.
    pub items: Vec<T>,
    /// Whether items follow these.
    pub has_more: bool,
    /// How many items there are on all pages, if that was asked.
    pub total: Option<u64>,
}

impl Paging {
    /// Every item.
    pub const ALL: Self = Self { offset: 0, limit: usize::MAX, count: false };

    pub(crate) fn end(self) -> usize {
        self.offset.saturating_add(self.limit)
    }

    /// Cuts the page out of a listing that has `total` items.
    pub(crate) fn cut<T>(self, listing: impl IntoIterator<Item = T>, total: u64) -> Page<T> {
        let items = listing.into_iter().skip(self.offset).take(self.limit).collect();
        Page { items, has_more: total > self.end() as u64, total: self.count.then_some(total) }
    }

    pub(crate) fn of<T>(self, listing: Vec<T>) -> Page<T> {
        let total = listing.len() as u64;
        self.cut(listing, total)
    }
}

impl<T> Page<T> {
    /// The same page, of other items.
    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> Page<U> {
        Page {
            items: self.items.into_iter().map(convert).collect(),
            has_more: self.has_more,
            total: self.total,
        }
    }

    pub(crate) fn try_map<U>(self, convert: impl FnMut(T) -> Result<U, Error>) -> Result<Page<U>, Error> {
        let items = self.items.into_iter().map(convert).collect::<Result<_, _>>()?;
        Ok(Page { items, has_more: self.has_more, total: self.total })
    }
}

/// What a use case works with, whether on a reader's snapshot or on the writer's state.
pub(crate) struct Scene<'a> {
    pub(crate) state: &'a State,
    pub(crate) tenant: &'a Tenant,
    pub(crate) session: &'a Session,
    pub(crate) caller: &'a Caller,
    pub(crate) access: Access<'a>,
    pub(crate) settings: Settings,
    pub(crate) now: Timestamp,
}

impl<'a> Scene<'a> {
    pub(crate) fn new(
        state: &'a State,
        session: &'a Session,
        caller: &'a Caller,
        settings: Settings,
        now: Timestamp,
    ) -> Result<Self, Error> {
        state.resident(session.tenant())?;
        Self::for_rules(state, session, caller, settings, now)
    }

    /// A scene in which the tenant's twins may be missing.
    pub(crate) fn for_rules(
        state: &'a State,
        session: &'a Session,
        caller: &'a Caller,
        settings: Settings,
        now: Timestamp,
    ) -> Result<Self, Error> {
        let tenant = state.tenant(session.tenant())?;
        Ok(Self { state, tenant, session, caller, access: Access::new(&tenant.rules, caller), settings, now })
    }

    pub(crate) fn tenant_name(&self) -> &TenantName {
        self.session.tenant()
    }

    /// Places a change in the tenant addressed.
    pub(crate) fn here(&self, change: TenantChange) -> Change {
        Change::In(self.tenant_name().clone(), change)
    }

    pub(crate) fn live_twin(&self, name: &TwinRef) -> Result<&'a Arc<Twin>, Error> {
        self.tenant
            .twins
            .named(name)
            .filter(|twin| twin.is_live())
            .ok_or_else(|| Error::not_found("entity", name))
    }

    /// The twin or its remains, which is what history belongs to.
    pub(crate) fn stored_twin(&self, name: &TwinRef) -> Result<&'a Arc<Twin>, Error> {
        self.tenant.twins.named(name).ok_or_else(|| Error::not_found("entity", name))
    }

    /// The twin, if it exists and the caller may do `operation` with it.
    pub(crate) fn permitted(&self, operation: Operation, name: &TwinRef) -> Result<&'a Arc<Twin>, Error> {
        let twin = self.live_twin(name)?;
        self.access.decide(operation, twin).map(|_| twin).map_err(|refusal| self.refuse(name, twin, refusal))
    }

    /// Something that a user owns, if the caller may take the action on it. Another's is answered for like a twin.
    pub(crate) fn owned<T>(
        &self,
        resource: Resource,
        action: Action,
        found: Option<(T, &Mandate)>,
        missing: impl Fn() -> Error,
    ) -> Result<T, Error> {
        self.session.require_user()?;
        self.access.may(resource, action)?;
        let (found, mandate) = found.ok_or_else(&missing)?;
        match self.may_manage(resource, action, mandate) {
            Ok(()) => Ok(found),
            Err(refusal) if self.settings.reveal_existence || self.caller.user() == Some(mandate.user) => {
                Err(refusal.into())
            }
            Err(_) => Err(missing()),
        }
    }

    pub(crate) fn may_manage(
        &self,
        resource: Resource,
        action: Action,
        mandate: &Mandate,
    ) -> Result<(), Refusal> {
        // An operator is a member of no other tenant, and holds all that one could.
        let operator = || Member { id: mandate.user, standing: Standing::admin(), is_operator: true };
        let owner = self.member(mandate.user).map_or_else(operator, |(_, member)| member);
        self.access.may_on_member(resource, action, &owner)?;
        self.access.may_steer(mandate.limits())
    }

    /// A twin that the caller cannot read answers exactly like one that does not exist.
    pub(crate) fn refuse(&self, name: &TwinRef, twin: &Twin, refusal: Refusal) -> Error {
        if self.settings.reveal_existence || self.access.decide(Operation::Read, twin).is_ok() {
            refusal.into()
        } else {
            Error::not_found("entity", name)
        }
    }
}

impl Reader {
    /// The tenant addressed.
    pub fn tenant_name(&self) -> &TenantName {
        self.session.tenant()
    }

    /// The time of the reading.
    pub fn now(&self) -> Timestamp {
        self.now
    }

    pub(crate) fn with_hosts(self) -> Self {
        Self { has_hosts: true, ..self }
    }

    /// The other tenants that share something with the caller, as their guest, each with a selector of what it shares.
    pub(crate) fn hosts(&self) -> Result<Vec<(Self, Selector)>, Error> {
        if !self.has_hosts {
            return Err(Error::internal("a reader looks for hosts that may not be loaded"));
        }
        let home = self.tenant_name();
        let guest = self.caller.abroad((home, &self.tenant.rules)).ok_or(Refusal::NotMember)?;
        let shared = Access::new(&self.tenant.rules, &guest).hosted();
        let hosts = self
            .state
            .tenants
            .iter()
            .filter(|(name, it)| *name != home && !it.twins.select(&shared).is_empty());
        let reader = |name: &TenantName, tenant: &Arc<Tenant>| Self {
            archive: Arc::clone(&self.archive),
            state: Arc::clone(&self.state),
            tenant: Arc::clone(tenant),
            session: self.session.addressing(name.clone()),
            caller: guest.clone(),
            ..*self
        };
        Ok(hosts.map(|(name, tenant)| (reader(name, tenant), shared.clone())).collect())
    }

    pub(crate) fn scene(&self) -> Scene<'_> {
        let Self { state, tenant, session, caller, settings, now, .. } = self;
        Scene {
            state,
            tenant,
            session,
            caller,
            access: Access::new(&tenant.rules, caller),
            settings: *settings,
            now: *now,
        }
    }
}

/// The writer's transaction, as one session may use it.
pub(crate) struct Writing<'t, 'n> {
    transaction: &'t mut Transaction<'n>,
    session: Session,
    caller: Caller,
    settings: Settings,
}

impl Writing<'_, '_> {
    /// Decides and applies one write, which either happens whole or not at all.
    pub(crate) fn step<T>(&mut self, decide: impl FnOnce(&Scene<'_>) -> Decided<T>) -> Result<T, Error> {
        let Self { transaction, session, caller, settings } = self;
        transaction.step_by(Some(session), Default::default(), |state, now| {
            decide(&Scene::new(state, session, caller, *settings, now)?)
        })
    }
}

impl Hub {
    /// What the session may read now.
    pub fn reader(&self, session: &Session) -> Result<Reader, Error> {
        let (state, now) = (self.current.load_full(), clock::now());
        let caller = session.caller(&state, now)?;
        let tenant = Arc::clone(state.resident(session.tenant())?);
        Ok(Reader {
            archive: Arc::clone(&self.archive),
            state,
            tenant,
            session: session.clone(),
            caller,
            settings: self.settings,
            now,
            has_hosts: false,
        })
    }

    /// The same, for what no anonymous caller and no user of another deployment may ask.
    pub fn user_reader(&self, session: &Session) -> Result<Reader, Error> {
        session.require_user()?;
        self.reader(session)
    }

    /// Runs several writes in one commit. The session is checked anew: it may have been revoked while queued.
    pub(crate) async fn write_steps<T: Send + 'static>(
        &self,
        session: &Session,
        steps: impl FnOnce(&mut Writing<'_, '_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.writer.run(self.job_of(session, steps)).await
    }

    pub(crate) fn job_of<T, Steps: FnOnce(&mut Writing<'_, '_>) -> Result<T, Error>>(
        &self,
        session: &Session,
        steps: Steps,
    ) -> impl FnOnce(&mut Transaction<'_>) -> Result<T, Error> + use<T, Steps> {
        let (session, settings) = (session.clone(), self.settings);
        move |transaction| {
            session.refuse_viewer()?;
            let caller = session.caller(transaction.state(), clock::now())?;
            steps(&mut Writing { transaction, session, caller, settings })
        }
    }

    /// A write by a user of this deployment.
    pub(crate) async fn write<T: Send + 'static>(
        &self,
        session: &Session,
        decide: impl FnOnce(&Scene<'_>) -> Decided<T> + Send + 'static,
    ) -> Result<T, Error> {
        session.require_user()?;
        self.write_data(session, decide).await
    }

    /// A write that a capability may allow to someone who is no user.
    pub(crate) async fn write_data<T: Send + 'static>(
        &self,
        session: &Session,
        decide: impl FnOnce(&Scene<'_>) -> Decided<T> + Send + 'static,
    ) -> Result<T, Error> {
        self.write_steps(session, |writing| writing.step(decide)).await
    }
}
