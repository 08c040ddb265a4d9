//! Runs a task in batches. Each is committed with the task's progress, so a restart repeats and skips nothing.

use std::sync::Arc;
use std::time::Duration;

use twinward_model::query::Find;
use twinward_model::{Edit, TenantName, Timestamp, Twin, TwinRef};
use twinward_policy::Selector;
use uuid::Uuid;

use super::{Task, TaskState};
use crate::reader::{Scene, Writing};
use crate::state::{Change, State, TenantChange};
use crate::{Apis, Error, HeaderChange, Hub, Session, TwinWrite};

/// Other writes wait for one batch at most.
const BATCH: usize = 100;
const RETRY_AFTER: Duration = Duration::from_secs(1);

/// A task, compiled, with what was true when its twins were found.
struct Job {
    id: Uuid,
    find: Find,
    edit: Option<Edit>,
    found_at: Timestamp,
    access_revision: u64,
}

/// A twin that was found. Its creation time tells it from a later one with its id.
type Target = (Uuid, Timestamp);

pub(crate) async fn run(hub: Arc<Hub>, apis: Apis, tenant: TenantName, id: Uuid) {
    while let Some(task) = running(&hub.current.load(), &tenant, id) {
        let session = Session::under(task.mandate.clone(), tenant.clone());
        let error = match work(&hub, apis, &session, task).await {
            Ok(()) => continue,
            Err(error @ (Error::Unavailable(_) | Error::Internal(_))) => Err(error),
            Err(error) => {
                let tenant = tenant.clone();
                let fail = move |state: &State, _| {
                    let failed = running(state, &tenant, id).map(|task| task.failed(&error.to_string()));
                    Ok(((), Vec::from_iter(failed.map(|change| Change::In(tenant, change)))))
                };
                hub.writer.run(|transaction| transaction.step(fail)).await
            }
        };
        if let Err(error) = error {
            tracing::error!(%error, "a task is held up");
            tokio::time::sleep(RETRY_AFTER).await;
        }
    }
}

fn running(state: &State, tenant: &TenantName, id: Uuid) -> Option<Arc<Task>> {
    state.tenants.get(tenant)?.tasks.get(&id).filter(|task| task.is_running()).cloned()
}

async fn work(hub: &Hub, apis: Apis, session: &Session, task: Arc<Task>) -> Result<(), Error> {
    let reader = hub.reader(session)?;
    let prepare = move || {
        let (scene, find) = (reader.scene(), Find::parse(&task.find)?);
        let edit = task.edit.as_ref().map(|edit| (apis.read_edit)(edit, &reader)).transpose()?;
        let found = scene.tenant.twins.each(scene.found(&find)?).map(|twin| (twin.uuid, twin.created_at));
        let targets: Vec<_> =
            found.filter(|(_, created)| task.cursor < *created && *created <= task.created_at).collect();
        let job = Job {
            id: task.id,
            find,
            edit,
            found_at: scene.state.latest,
            access_revision: scene.state.access_revision,
        };
        Ok::<_, Error>((Arc::new(job), targets))
    };
    let (job, targets) = tokio::task::spawn_blocking(prepare).await.map_err(Error::internal)??;
    let mut left = targets.into_iter();
    loop {
        let (job, batch) = (Arc::clone(&job), left.by_ref().take(BATCH).collect::<Vec<_>>());
        let remaining = left.len() as u64;
        if !hub.write_steps(session, move |writing| job.advance(writing, &batch, remaining)).await? {
            return Ok(());
        }
    }
}

impl Job {
    /// Does one batch, and tells whether the task still runs.
    fn advance(
        &self,
        writing: &mut Writing<'_, '_>,
        batch: &[Target],
        remaining: u64,
    ) -> Result<bool, Error> {
        let look = |scene: &Scene<'_>| match running(scene.state, scene.tenant_name(), self.id) {
            Some(task) => Ok((Some((Task::clone(&task), self.still_matching(scene, batch)?)), Vec::new())),
            None => Ok((None, Vec::new())),
        };
        let Some((mut task, matching)) = writing.step(look)? else { return Ok(false) };
        task.skipped += (batch.len() - matching.len()) as u64;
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
        task.cursor = batch.last().map_or(task.cursor, |(_, created)| *created);
        task.total = Some(task.done + task.skipped + task.refused + remaining);
        task.state = if remaining == 0 { TaskState::Done } else { TaskState::Running };
        writing.step(|scene| {
            Ok((
                remaining > 0,
                vec![scene.here(TenantChange::PutTask(Arc::new(Task { modified_at: scene.now, ..task })))],
            ))
        })
    }

    /// The query runs again only if one of the twins, or a rule, has changed since they were found.
    fn still_matching(&self, scene: &Scene<'_>, batch: &[Target]) -> Result<Vec<TwinRef>, Error> {
        let twins = &scene.tenant.twins;
        let same = |(uuid, created): &Target| {
            twins.by_uuid(*uuid).filter(|twin| twin.is_live() && twin.created_at == *created)
        };
        let mut present: Vec<&Arc<Twin>> = batch.iter().filter_map(same).collect();
        if scene.state.access_revision != self.access_revision
            || present.iter().any(|twin| twin.modified_at > self.found_at)
        {
            let found = scene
                .found_among(&self.find, &Selector::Uuids(present.iter().map(|twin| twin.uuid).collect()))?;
            present.retain(|twin| twins.slot(twin.uuid).is_some_and(|slot| found.contains(slot)));
        }
        Ok(present.into_iter().map(|twin| TwinRef::Id(twin.id.clone())).collect())
    }
}
