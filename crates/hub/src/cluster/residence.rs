//! A node has every tenant's rules, and the twins of those that it is asked for.
use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use twinward_model::{Guest, Names, TenantName};

use super::Node;
use crate::state::{Intake, State};
use crate::writer::Loaded;
use crate::{Error, Hub, Reader, Session};

/// A request waits this long for a tenant, whose loading goes on.
const PATIENCE: Duration = Duration::from_secs(20);

/// Held while a tenant loads.
type Loading = Arc<tokio::sync::Mutex<()>>;

/// When each tenant was last asked for.
#[derive(Default)]
pub(super) struct Residents(Mutex<HashMap<TenantName, (Instant, Loading)>>);

impl Residents {
    fn touch(&self, tenant: &TenantName) -> Loading {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let (asked_at, loading) =
            all.entry(tenant.clone()).or_insert_with(|| (Instant::now(), Arc::default()));
        *asked_at = Instant::now();
        Arc::clone(loading)
    }

    pub(super) fn idle_time(&self, tenant: &TenantName) -> Duration {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .get(tenant)
            .map_or(Duration::MAX, |(at, _)| at.elapsed())
    }
}

impl Node {
    /// Notes that the tenant is wanted. If it is not resident, returns the task that loads it.
    pub(super) fn summon(
        self: &Arc<Self>,
        tenant: &TenantName,
    ) -> Option<impl Future<Output = Result<(), Error>> + use<>> {
        let state = self.current.load();
        let loading = state
            .tenants
            .get(tenant)
            .map(|_| self.residents.touch(tenant))
            .filter(|_| !state.has_twins_of(tenant))?;
        let (node, tenant) = (Arc::clone(self), tenant.clone());
        let task = async move {
            let loading = loading.lock_owned().await;
            let load = async move {
                let outcome = node.load(tenant).await;
                drop(loading);
                outcome.inspect_err(|error| tracing::error!(%error, "a tenant was not loaded"))
            };
            tokio::spawn(load).await.map_err(Error::internal)?
        };
        Some(task)
    }

    /// The twins are read and indexed beside the writer, which then adds only what has happened since.
    async fn load(&self, tenant: TenantName) -> Result<(), Error> {
        let state = self.current.load_full();
        if state.has_twins_of(&tenant) {
            return Ok(());
        }
        let mut intake = Intake::like(&state.tenant(&tenant)?.twins);
        let name = tenant.clone();
        drop(state);
        let read = move |cluster: &twinward_store::Cluster| {
            let mut names = Names::default();
            let position = cluster.twins_of(&tenant, |mut twin| {
                twin.compact(&mut names);
                intake.add(twin);
            })?;
            Ok(Loaded { tenant, twins: intake.finish(), position })
        };
        let loaded = self.ask(read).await?;
        self.residents.touch(&name);
        self.writer.follow(Some(loaded)).await?;
        tracing::info!(tenant = name.as_str(), "a tenant is loaded");
        crate::housekeeping::remove_expired(&self.current, &self.writer).await
    }
}

impl Hub {
    /// Returns once the tenant's twins are on this node, however long that takes.
    pub(crate) async fn load(&self, tenant: &TenantName) -> Result<(), Error> {
        match self.node.as_ref().and_then(|node| node.summon(tenant)) {
            Some(loading) => Box::pin(loading).await,
            None => Ok(()),
        }
    }

    /// The same for a request, which does not wait for ever.
    pub(crate) async fn await_resident(&self, tenant: &TenantName) -> Result<(), Error> {
        if self.node.is_none() {
            return Ok(());
        }
        let late = |_| self.current.load().resident(tenant).map(drop);
        tokio::time::timeout(PATIENCE, self.load(tenant)).await.unwrap_or_else(late)
    }

    /// Loads the tenants that have one of these guests, and returns a test that no other has them by then.
    pub(crate) async fn load_hosts(
        &self,
        guests: Vec<Guest>,
    ) -> Result<impl Fn(&State) -> Result<(), Error> + use<>, Error> {
        if let Some(node) = &self.node {
            let guests = guests.clone();
            for tenant in node.ask(move |cluster| cluster.hosts_of(&guests)).await? {
                self.await_resident(&tenant).await?;
            }
        }
        let cluster = self.node.as_ref().map(|node| node.cluster.clone());
        Ok(move |state: &State| {
            let hosts = cluster.as_ref().map(|cluster| cluster.hosts_of(&guests)).transpose()?;
            hosts
                .iter()
                .flatten()
                .filter(|name| state.tenants.contains_key(*name))
                .try_for_each(|name| state.resident(name).map(drop))
        })
    }

    /// A reader that can also list and find what other tenants share with the caller.
    pub async fn reader_with_hosts(&self, session: &Session) -> Result<Reader, Error> {
        session.refuse_viewer()?;
        let guests =
            session.user().map(Guest::User).into_iter().chain([Guest::Tenant(session.tenant().clone())]);
        let are_resident = self.load_hosts(guests.collect()).await?;
        let reader = self.reader(session)?;
        let checked = move || are_resident(reader.scene().state).map(|()| reader.with_hosts());
        tokio::task::spawn_blocking(checked).await.map_err(Error::internal)?
    }
}
