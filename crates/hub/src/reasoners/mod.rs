//! Reasoners: the reactions of a service. They share the listeners and the outbox of all reactions.
//!
//! Their effect is a write, so it is committed with the event's leaving the queue, and happens exactly once.

mod failures;
mod run;

use std::sync::Arc;

pub use failures::Failure;
pub(crate) use failures::Failures;
use run::Run;
use tokio::sync::Notify;
use twinward_model::{TenantName, UserId};
use uuid::Uuid;

use crate::cluster::Duty;
use crate::reactions::Listener;
use crate::state::State;
use crate::{Error, Rule, Session};

/// Runs of more actions than this go to the writer one at a time, so that other writes get in between.
const SHORT_RUN: usize = 50;

/// One reasoner at work for one tenant.
#[derive(Debug)]
pub(crate) struct Reasoning {
    service: Uuid,
    name: String,
    rule: Rule,
    pub(crate) listener: Arc<Listener>,
}

impl Reasoning {
    pub(crate) fn new(tenant: &TenantName, service: Uuid, name: &str, key: Uuid, rule: &Rule) -> Self {
        let session = Session::of_service(service, tenant.clone());
        let listener = Listener::queued(key, UserId(service), rule.reasoner.watch.clone(), session);
        Self { service, name: name.to_owned(), rule: rule.clone(), listener: Arc::new(listener) }
    }

    fn tenant(&self) -> &TenantName {
        self.listener.session.tenant()
    }
}

/// Works for one reasoner until it is gone. The bell rings when that happens, or its queue grows.
pub(crate) async fn serve(duty: Duty, key: Uuid, bell: Arc<Notify>) {
    while let Some((_, backlog)) = look_up(&duty.hub.current.load(), &duty.tenant, key) {
        if backlog == 0 {
            bell.notified().await;
        } else {
            Box::pin(async { duty.recover(work_off(&duty, key).await).await }).await;
        }
    }
}

/// One commit for each event, so that each observer sees what the observation before has done.
async fn work_off(duty: &Duty, key: Uuid) -> Result<(), Error> {
    let Duty { hub, tenant, .. } = duty;
    for (position, event) in hub.queued(key, 0).await? {
        let state = hub.current.load_full();
        let Some((reasoning, _)) = look_up(&state, tenant, key) else { break };
        let run = Run { reasoning, event, settings: hub.settings };
        let tenants = run.tenants(&state);
        for other in &tenants {
            hub.load(other).await?;
        }
        if !tenants.iter().all(|other| state.has_twins_of(other)) {
            break;
        }
        // Searching is too slow for the writer, which tests again only what was found.
        let (found, run) =
            tokio::task::spawn_blocking(move || (run.search(&state), run)).await.map_err(Error::internal)?;
        let is_long = found.as_ref().is_ok_and(|things| run.actions_on(things) > SHORT_RUN);
        let _turn = if is_long { Some(hub.long_runs.lock().await) } else { None };
        if !duty.write(move |transaction| run.commit(transaction, found, position)).await? {
            break;
        }
    }
    Ok(())
}

fn look_up(state: &State, tenant: &TenantName, key: Uuid) -> Option<(Arc<Reasoning>, u64)> {
    let reactions = &state.tenants.get(tenant)?.reactions;
    Some((Arc::clone(reactions.reasonings.get(&key)?), reactions.progress_of(key).backlog))
}
