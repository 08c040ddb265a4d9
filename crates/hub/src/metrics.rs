//! How much the server, each user and each twin are used. The counts are in memory, and start with the process.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use arcstr::ArcStr;
use quick_cache::sync::Cache;
use twinward_model::{TenantName, Timestamp, TwinRef, UserId};
use twinward_policy::{Action, Resource, Selector};
use uuid::Uuid;

use crate::state::Tenant;
use crate::{Error, Hub, Session, clock};

/// The users and twins whose counts are kept. Past that, one that is little used starts again.
const METERS: usize = 100_000;

/// One request that has been answered.
#[derive(Debug, Clone)]
pub struct Served {
    /// What is counted together.
    pub series: Series,
    /// The twin that its path names.
    pub twin: Option<TwinRef>,
    /// How long the answer took to begin.
    pub duration: Duration,
    /// The size of its body.
    pub request_bytes: u64,
    /// The size of the answer's body, unless that is a stream.
    pub response_bytes: u64,
}

/// A kind of request. None of this is text that a client chose, so the number of kinds is bounded.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Series {
    /// The method.
    pub method: &'static str,
    /// The template of the route.
    pub route: ArcStr,
    /// The status of the answer.
    pub status: u16,
}

/// Some requests, added up.
#[derive(Debug, Clone, Copy, Default)]
pub struct Usage {
    /// When the first was answered.
    pub since: Option<Timestamp>,
    /// How many there were.
    pub operations: u64,
    /// The sizes of their bodies.
    pub request_bytes: u64,
    /// The sizes of their answers' bodies.
    pub response_bytes: u64,
}

/// The requests of one series.
#[derive(Debug, Clone, Copy, Default)]
pub struct Traffic {
    /// Their number and sizes.
    pub usage: Usage,
    /// Their durations together.
    pub duration: Duration,
    /// How many took at most each of [`Traffic::BOUNDS`], and more than the one before.
    pub buckets: [u64; Self::BOUNDS.len()],
}

/// What one tenant holds now.
#[derive(Debug, Clone, Copy)]
pub struct Stock {
    /// Live twins.
    pub twins: u64,
    /// Members.
    pub users: u64,
    /// Subscriptions and triggers.
    pub reactions: u64,
    /// Changes that wait to be sent.
    pub backlog: u64,
}

/// What a caller may know of the server's work.
#[derive(Debug, Clone)]
pub struct Metrics {
    /// By tenant; requests that did not sign in have none.
    pub traffic: Vec<(Option<TenantName>, Series, Traffic)>,
    /// By tenant.
    pub stocks: Vec<(TenantName, Stock)>,
}

/// The time of creation tells a user or a twin from an earlier one with its id.
type MeterKey = (TenantName, Uuid, Timestamp);

pub(crate) struct Meters {
    traffic: Mutex<BTreeMap<(Option<TenantName>, Series), Traffic>>,
    users: Cache<MeterKey, Arc<Mutex<Usage>>>,
    twins: Cache<MeterKey, Arc<Mutex<Usage>>>,
}

impl Meters {
    pub(crate) fn new() -> Self {
        Self { traffic: Mutex::default(), users: Cache::new(METERS), twins: Cache::new(METERS) }
    }
}

impl Usage {
    /// Requests a second, from the first until now, and over a second at least.
    pub fn rate(&self) -> f64 {
        self.since
            .map_or(0.0, |since| self.operations as f64 / since.until(clock::now()).as_secs_f64().max(1.0))
    }

    fn add(&mut self, served: &Served, now: Timestamp) {
        self.since.get_or_insert(now);
        self.operations += 1;
        self.request_bytes += served.request_bytes;
        self.response_bytes += served.response_bytes;
    }
}

impl Traffic {
    /// The upper bounds of the buckets, in seconds.
    pub const BOUNDS: [f64; 10] = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.1, 0.5, 1.0, 5.0];

    fn add(&mut self, served: &Served, now: Timestamp) {
        self.usage.add(served, now);
        self.duration += served.duration;
        let mut buckets = self.buckets.iter_mut().zip(Self::BOUNDS);
        if let Some((count, _)) = buckets.find(|(_, bound)| served.duration.as_secs_f64() <= *bound) {
            *count += 1;
        }
    }
}

fn locked<T>(counts: &Mutex<T>) -> MutexGuard<'_, T> {
    counts.lock().unwrap_or_else(PoisonError::into_inner)
}

fn meter(meters: &Cache<MeterKey, Arc<Mutex<Usage>>>, key: &MeterKey) -> Arc<Mutex<Usage>> {
    let Ok(meter) = meters.get_or_insert_with(key, || Ok::<_, Infallible>(Arc::default()));
    meter
}

fn stock_of(tenant: &Tenant) -> Stock {
    Stock {
        twins: tenant.twins.select(&Selector::Live).len(),
        users: tenant.members.len() as u64,
        reactions: tenant.reactions.iter().count() as u64,
        backlog: tenant.reactions.progress.values().map(|progress| progress.backlog).sum(),
    }
}

impl Hub {
    /// Counts a request, which signed in as `session` if it did.
    pub fn count(&self, session: Option<&Session>, served: &Served) {
        let (meters, now) = (&self.meters, clock::now());
        let key = (session.map(|session| session.tenant().clone()), served.series.clone());
        locked(&meters.traffic).entry(key).or_default().add(served, now);
        let Some(session) = session else { return };
        let (state, tenant) = (self.current.load(), session.tenant());
        if let Some(user) = session.user().and_then(|id| state.users.get(&id)) {
            locked(&meter(&meters.users, &(tenant.clone(), user.id.0, user.created_at))).add(served, now);
        }
        // Not a refusal, or anyone could write to the count of a twin that they cannot see.
        let name = served.twin.as_ref().filter(|_| served.series.status < 300);
        if let Some(twin) = name.and_then(|name| state.tenants.get(tenant)?.twins.named(name)) {
            locked(&meter(&meters.twins, &(tenant.clone(), twin.uuid, twin.created_at))).add(served, now);
        }
    }

    /// The figures of the tenant addressed, or for the operator of all tenants.
    pub fn metrics(&self, session: &Session) -> Result<Metrics, Error> {
        let reader = self.user_reader(session)?;
        let scene = reader.scene();
        scene.access.may(Resource::Metrics, Action::Read)?;
        let is_shown =
            |tenant: Option<&TenantName>| scene.caller.is_operator() || tenant == Some(session.tenant());
        let traffic = locked(&self.meters.traffic)
            .iter()
            .filter(|((tenant, _), _)| is_shown(tenant.as_ref()))
            .map(|((tenant, series), traffic)| (tenant.clone(), series.clone(), *traffic))
            .collect();
        let tenants = scene
            .state
            .tenants
            .iter()
            .filter(|(name, _)| is_shown(Some(name)) && scene.state.has_twins_of(name));
        Ok(Metrics {
            traffic,
            stocks: tenants.map(|(name, tenant)| (name.clone(), stock_of(tenant))).collect(),
        })
    }

    /// How many twins a member owns, and their requests to this tenant.
    pub fn user_metrics(&self, session: &Session, id: UserId) -> Result<(u64, Usage), Error> {
        let reader = self.user_reader(session)?;
        let scene = reader.scene();
        let (user, _) = scene.managed_user(Resource::UserMetrics, Action::Read, id)?;
        let owned = scene.tenant.twins.select(&Selector::All(vec![Selector::Owner(id), Selector::Live]));
        let meter = self.meters.users.get(&(session.tenant().clone(), id.0, user.created_at));
        Ok((owned.len(), meter.map(|meter| *locked(&meter)).unwrap_or_default()))
    }

    /// The successful requests whose path named a twin.
    pub fn twin_metrics(&self, session: &Session, name: &TwinRef) -> Result<Usage, Error> {
        let reader = self.user_reader(session)?;
        let scene = reader.scene();
        scene.access.may(Resource::AvatarMetrics, Action::Read)?;
        let twin = scene.live_twin(name)?;
        scene.access.may_read_twin_metrics(twin).map_err(|refusal| scene.refuse(name, twin, refusal))?;
        let meter = self.meters.twins.get(&(session.tenant().clone(), twin.uuid, twin.created_at));
        Ok(meter.map(|meter| *locked(&meter)).unwrap_or_default())
    }
}
