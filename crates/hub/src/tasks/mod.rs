//! Tasks: updating or deleting what a query finds, in the background and as the user who asked.

mod run;

use std::sync::Arc;

pub(crate) use run::run;
use serde::{Deserialize, Serialize};
use twinward_model::json::Json;
use twinward_model::query::Find;
use twinward_model::{Invalid, Timestamp, UserId};
use twinward_policy::{Action, Operation, Resource};
use uuid::Uuid;

use crate::identity::Mandate;
use crate::reader::Scene;
use crate::state::TenantChange;
use crate::{Error, Hub, Page, Paging, Reader, Session};

const PER_USER: usize = 1000;
const RUNNING_PER_USER: usize = 8;
/// The record is written again with each batch.
const TASK_BYTES: usize = 256 << 10;

/// A bulk write and how far it has come.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Task {
    /// The id.
    pub id: Uuid,
    /// The find query.
    pub find: Json,
    /// The edit, in its API's form; `None` to delete.
    pub edit: Option<Json>,
    /// Whether it runs.
    pub state: TaskState,
    /// How many twins were found, once that is known.
    pub total: Option<u64>,
    /// Those written.
    pub done: u64,
    /// Those that had ceased to match by their turn.
    pub skipped: u64,
    /// Those whose write was refused.
    pub refused: u64,
    /// Why the last was, or why the task failed.
    pub last_error: Option<String>,
    /// When it was created. Later twins are not touched.
    pub created_at: Timestamp,
    /// When it last made progress.
    pub modified_at: Timestamp,
    pub(crate) mandate: Mandate,
}

/// What a running task found, in order. The time of creation tells a twin from a later one with its id.
pub(crate) type Targets = Arc<[(Uuid, Timestamp)]>;

/// Whether a task runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TaskState {
    /// It does.
    Running,
    /// Every twin has had its turn.
    Done,
    /// It was cancelled. What it had done stays.
    Cancelled,
    /// It cannot go on.
    Failed,
}

impl Task {
    /// The user as whom it runs.
    pub fn owner(&self) -> UserId {
        self.mandate.user
    }

    pub(crate) fn is_running(&self) -> bool {
        self.state == TaskState::Running
    }

    pub(crate) fn failed(&self, reason: &str) -> Vec<TenantChange> {
        Self { state: TaskState::Failed, last_error: Some(reason.to_owned()), ..self.clone() }.into_changes()
    }

    pub(crate) fn erasure(&self) -> [TenantChange; 2] {
        [TenantChange::EraseTask(self.id), TenantChange::EraseTargets(self.id)]
    }

    fn into_changes(self) -> Vec<TenantChange> {
        let ended = (!self.is_running()).then_some(TenantChange::EraseTargets(self.id));
        ended.into_iter().chain([TenantChange::PutTask(Arc::new(self))]).collect()
    }
}

impl Hub {
    /// Starts a task that applies `edit` to what `find` finds, or without one deletes it.
    pub async fn create_task(
        &self,
        session: &Session,
        find: Json,
        edit: Option<Json>,
    ) -> Result<Uuid, Error> {
        let mandate = session.mandate()?.clone();
        if find.to_string().len() + edit.as_ref().map_or(0, |edit| edit.to_string().len()) > TASK_BYTES {
            return Err(Invalid::new(format!("a task may take at most {TASK_BYTES} bytes")).into());
        }
        let find = tokio::task::spawn_blocking(|| Find::parse_for_writing(&find).map(|_| find))
            .await
            .map_err(Error::internal)??;
        self.write(session, move |scene| {
            scene.access.may(Resource::Task, Action::Create)?;
            scene.access.door_for(Operation::Find)?;
            scene.access.door_for(if edit.is_some() { Operation::Update } else { Operation::Delete })?;
            let own = || scene.tenant.tasks.values().filter(|task| task.owner() == mandate.user);
            if own().count() >= PER_USER || own().filter(|task| task.is_running()).count() >= RUNNING_PER_USER
            {
                return Err(Invalid::new(format!(
                    "a user may have at most {PER_USER} tasks, {RUNNING_PER_USER} of them running"
                ))
                .into());
            }
            let task = Task {
                id: Uuid::new_v4(),
                find,
                edit,
                state: TaskState::Running,
                total: None,
                done: 0,
                skipped: 0,
                refused: 0,
                last_error: None,
                created_at: scene.now,
                modified_at: scene.now,
                mandate,
            };
            Ok((task.id, vec![scene.here(TenantChange::PutTask(Arc::new(task)))]))
        })
        .await
    }

    /// Stops a task if it still runs. Once this returns, it writes nothing more.
    pub async fn cancel_task(&self, session: &Session, id: Uuid) -> Result<(), Error> {
        self.write(session, move |scene| {
            let running = Some(scene.task(Action::Update, id)?).filter(|task| task.is_running());
            let cancelled = running.map(|task| Task {
                state: TaskState::Cancelled,
                modified_at: scene.now,
                ..Task::clone(task)
            });
            Ok((
                (),
                cancelled.into_iter().flat_map(Task::into_changes).map(|change| scene.here(change)).collect(),
            ))
        })
        .await
    }

    /// Stops a task and forgets it.
    pub async fn delete_task(&self, session: &Session, id: Uuid) -> Result<(), Error> {
        self.write(session, move |scene| {
            Ok(((), scene.task(Action::Delete, id)?.erasure().map(|change| scene.here(change)).into()))
        })
        .await
    }
}

impl Reader {
    /// One of the caller's tasks, or for an ADMIN anyone's.
    pub fn task(&self, id: Uuid) -> Result<Arc<Task>, Error> {
        self.scene().task(Action::Read, id).cloned()
    }

    /// The caller's tasks, or for an ADMIN everyone's, in order of creation.
    pub fn tasks(&self, paging: Paging) -> Result<Page<Arc<Task>>, Error> {
        let scene = self.scene();
        scene.session.require_user()?;
        scene.access.may(Resource::Task, Action::Read)?;
        let mut tasks: Vec<_> = scene
            .tenant
            .tasks
            .values()
            .filter(|task| scene.task(Action::Read, task.id).is_ok())
            .cloned()
            .collect();
        tasks.sort_by_key(|task| task.created_at);
        Ok(paging.of(tasks))
    }
}

impl<'a> Scene<'a> {
    fn task(&self, action: Action, id: Uuid) -> Result<&'a Arc<Task>, Error> {
        let found = self.tenant.tasks.get(&id).map(|task| (task, &task.mandate));
        self.owned(Resource::Task, action, found, || Error::not_found("task", id))
    }
}
