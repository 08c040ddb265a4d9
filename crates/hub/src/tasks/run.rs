//! Runs a task in batches. Each is committed with the task's progress, so a restart repeats and skips nothing.

use std::sync::Arc;

use twinward_model::query::Find;
use twinward_model::{Edit, TenantName, TwinRef};
use twinward_policy::Selector;
use uuid::Uuid;

use super::{Targets, Task, TaskState};
use crate::cluster::Duty;
use crate::reader::{Scene, Writing};
use crate::state::{Change, State, TenantChange};
use crate::{Apis, Error, HeaderChange, Session, TwinWrite};

/// Other writes wait for one batch at most.
const BATCH: usize = 100;

/// A task, compiled.
struct Job {
    id: Uuid,
    find: Find,
    edit: Option<Edit>,
    targets: Targets,
}

pub(crate) async fn run(duty: Duty, apis: Apis, id: Uuid) {
    let Duty { hub, tenant, .. } = &duty;
    while let Some(task) = running(&hub.current.load(), tenant, id) {
        let session = Session::under(task.mandate.clone(), tenant.clone());
        let outcome = match work(&duty, apis, &session, task).await {
            Ok(()) => continue,
            Err(error @ (Error::Unavailable(_) | Error::Internal(_))) => Err(error),
            Err(error) => {
                let tenant = tenant.clone();
                let fail = move |state: &State, _| {
                    let failed = running(state, &tenant, id)
                        .into_iter()
                        .flat_map(|task| task.failed(&error.to_string()));
                    Ok(((), failed.map(|change| Change::In(tenant.clone(), change)).collect()))
                };
                duty.write(|transaction| transaction.step(fail)).await
            }
        };
        duty.recover(outcome).await;
    }
}

fn running(state: &State, tenant: &TenantName, id: Uuid) -> Option<Arc<Task>> {
    state.tenants.get(tenant)?.tasks.get(&id).filter(|task| task.is_running()).cloned()
}

async fn work(duty: &Duty, apis: Apis, session: &Session, task: Arc<Task>) -> Result<(), Error> {
    let reader = duty.hub.reader(session)?;
    let prepare = move || {
        let (scene, find) = (reader.scene(), Find::parse(&task.find)?);
        let edit = task.edit.as_ref().map(|edit| (apis.read_edit)(edit, &reader)).transpose()?;
        // Found once and kept, since the task's own writes can change what its query finds.
        let targets = match scene.tenant.task_targets.get(&task.id) {
            Some(targets) => Arc::clone(targets),
            None => {
                let found =
                    scene.tenant.twins.each(scene.found(&find)?).map(|twin| (twin.uuid, twin.created_at));
                found.filter(|(_, created)| *created <= task.created_at).collect()
            }
        };
        Ok::<_, Error>(Arc::new(Job { id: task.id, find, edit, targets }))
    };
    let job = tokio::task::spawn_blocking(prepare).await.map_err(Error::internal)??;
    loop {
        let job = Arc::clone(&job);
        if !duty.write(duty.hub.job_of(session, move |writing| job.advance(writing))).await? {
            return Ok(());
        }
    }
}

impl Job {
    /// Does one batch, and tells whether the task still runs.
    fn advance(&self, writing: &mut Writing<'_, '_>) -> Result<bool, Error> {
        let Some((mut task, matching)) = writing.step(|scene| Ok((self.next_batch(scene)?, Vec::new())))?
        else {
            return Ok(false);
        };
        for name in matching {
            let write = match &self.edit {
                Some(edit) => TwinWrite::Edit(name, edit.clone()),
                None => TwinWrite::Delete(name),
            };
            match writing.step(|scene| scene.write_twin(write, &HeaderChange::default())) {
                Ok(_) => task.done += 1,
                Err(refusal) => {
                    (task.refused, task.last_error) = (task.refused + 1, Some(refusal.to_string()))
                }
            }
        }
        let (total, goes_on) = (self.targets.len() as u64, turns(&task) < self.targets.len());
        let kept = task
            .total
            .replace(total)
            .is_none()
            .then(|| TenantChange::PutTargets(self.id, Arc::clone(&self.targets)));
        task.state = if goes_on { TaskState::Running } else { TaskState::Done };
        writing.step(|scene| {
            let changes = kept.into_iter().chain(Task { modified_at: scene.now, ..task }.into_changes());
            Ok((goes_on, changes.map(|change| scene.here(change)).collect()))
        })
    }

    /// The next twins that still pass the filters of their own block, and the task with the others counted.
    fn next_batch(&self, scene: &Scene<'_>) -> Result<Option<(Task, Vec<TwinRef>)>, Error> {
        let Some(task) = running(scene.state, scene.tenant_name(), self.id) else { return Ok(None) };
        let (twins, batch) = (&scene.tenant.twins, self.targets.iter().skip(turns(&task)).take(BATCH));
        let same = batch
            .clone()
            .filter(|(uuid, created)| twins.by_uuid(*uuid).is_some_and(|twin| twin.created_at == *created));
        let passing =
            scene.passing_own_block(&self.find, &Selector::Uuids(same.map(|(uuid, _)| *uuid).collect()))?;
        let names: Vec<_> = twins.each(passing).map(|twin| TwinRef::Id(twin.id.clone())).collect();
        Ok(Some((
            Task { skipped: task.skipped + (batch.len() - names.len()) as u64, ..Task::clone(&task) },
            names,
        )))
    }
}

/// How many twins have had their turn.
fn turns(task: &Task) -> usize {
    usize::try_from(task.done + task.skipped + task.refused).unwrap_or(usize::MAX)
}
