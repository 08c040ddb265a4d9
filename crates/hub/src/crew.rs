//! Starts a worker for each reaction and task of the tenants that this node works for, and stops the others.
use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::Notify;
use tokio::task::{AbortHandle, Id, JoinError, JoinSet};
use twinward_model::TenantName;
use uuid::Uuid;

use crate::background::Wake;
use crate::cluster::Duty;
use crate::reactions::{Courier, Lanes};
use crate::state::{State, Tenant};
use crate::{Apis, Hub, actions, reasoners, tasks};

/// The term that it works in, its bell, and the way to stop it.
type Worker = (Uuid, Arc<Notify>, AbortHandle);

pub(crate) struct Crew {
    hub: Arc<Hub>,
    apis: Apis,
    lanes: Lanes,
    pub(crate) workers: JoinSet<()>,
    running: HashMap<TenantName, HashMap<Wake, Worker>>,
    jobs: HashMap<Id, Wake>,
}

impl Crew {
    pub(crate) fn new(hub: Arc<Hub>, apis: Apis) -> Self {
        Self {
            hub,
            apis,
            lanes: Courier::lanes(),
            workers: JoinSet::new(),
            running: HashMap::new(),
            jobs: HashMap::new(),
        }
    }

    pub(crate) fn wake(&mut self, wake: Wake) {
        let (state, name) = (self.hub.current.load_full(), wake.tenant().clone());
        let term = state.term_in(&name);
        let Wake::Tenant(_) = wake else { return self.ring(&state, wake, term) };
        for (_, (.., worker)) in
            self.running.entry(name.clone()).or_default().extract_if(|_, (own, ..)| Some(*own) != term)
        {
            worker.abort();
        }
        let Some(Tenant { reactions, tasks, .. }) =
            state.tenants.get(&name).filter(|_| term.is_some()).map(Arc::as_ref)
        else {
            return self.nudge(&state, &name);
        };
        let keys = reactions
            .iter()
            .map(|armed| &armed.reaction.key)
            .chain(reactions.reasonings.keys())
            .chain(reactions.actions.keys());
        let tasks =
            tasks.values().filter(|task| task.is_running()).map(|task| Wake::Task(name.clone(), task.id));
        keys.map(|key| Wake::Reaction(name.clone(), *key))
            .chain(tasks)
            .for_each(|wake| self.ring(&state, wake, term));
    }

    /// Work in a tenant that nobody has taken on should not wait for the next heartbeat.
    fn nudge(&self, state: &State, tenant: &TenantName) {
        let is_vacant =
            state.tenants.get(tenant).is_some_and(|it| it.lease.is_none_or(|lease| state.is_ours(lease)));
        self.hub.node.iter().filter(|_| is_vacant).for_each(|node| node.nudge.notify_one());
    }

    fn ring(&mut self, state: &State, wake: Wake, term: Option<Uuid>) {
        let name = wake.tenant().clone();
        let Some((term, tenant)) = term.zip(state.tenants.get(&name)) else {
            return self.nudge(state, &name);
        };
        let running = self.running.entry(name.clone()).or_default();
        match running.get(&wake) {
            Some((own, bell, _)) if *own == term => return bell.notify_one(),
            Some((.., outdated)) => outdated.abort(),
            None => {}
        }
        let (duty, bell) = (Duty { hub: Arc::clone(&self.hub), tenant: name, term }, Arc::new(Notify::new()));
        let (workers, own_bell) = (&mut self.workers, Arc::clone(&bell));
        let worker = match wake {
            Wake::Reaction(_, key) if tenant.reactions.actions.contains_key(&key) => {
                workers.spawn(actions::serve(duty, key, own_bell))
            }
            Wake::Reaction(_, key) if tenant.reactions.reasonings.contains_key(&key) => {
                workers.spawn(reasoners::serve(duty, key, own_bell))
            }
            Wake::Reaction(_, key) => {
                workers.spawn(Courier::new(duty, self.apis, self.lanes.clone()).serve(key, own_bell))
            }
            Wake::Task(_, id) => workers.spawn(tasks::run(duty, self.apis, id)),
            Wake::Tenant(_) => return,
        };
        self.jobs.insert(worker.id(), wake.clone());
        running.insert(wake, (term, bell, worker));
    }

    /// A worker that failed is started again by its next wake.
    pub(crate) fn forget(&mut self, ended: Result<(Id, ()), JoinError>) {
        if let Err(error) = &ended
            && error.is_panic()
        {
            tracing::error!(%error, "a worker failed");
        }
        let id = ended.map_or_else(|error| error.id(), |(id, ())| id);
        let Some(wake) = self.jobs.remove(&id) else { return };
        if let Some(running) = self.running.get_mut(wake.tenant())
            && running.get(&wake).is_some_and(|(.., it)| it.id() == id)
        {
            running.remove(&wake);
        }
    }
}
