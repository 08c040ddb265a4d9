//! Tasks: updating or deleting many avatars in the background.

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::Deserialize;
use serde_json::{Value, json};
use twinward_hub::{Reader, Task};
use twinward_model::{Edit, Invalid};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::read;
use crate::http::{
    Answer, Params, Problem, Router, Shared, Signed, Typed, no_content, paging, without_nulls,
};
use crate::management::parse_uuid;
use crate::management::{Created, List, created, page};

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(create_task, list_tasks))
        .routes(routes!(read_task, delete_task))
        .routes(routes!(cancel_task))
}

/// A bulk write.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewTask {
    /// The body of a find request.
    #[schema(value_type = Object)]
    find: Value,
    /// `set`, `unset` or `delete`.
    action: String,
    /// What to set or unset, as a partial avatar.
    #[schema(value_type = Option<Object>)]
    avatar: Option<Value>,
}

/// The edit of a stored task: its `action` and `avatar`.
pub(crate) fn read_edit(edit: &Value, reader: &Reader) -> Result<Edit, Invalid> {
    let is_removal = edit.get("action").is_some_and(|action| action == "unset");
    read::shared_edit(edit.get("avatar").cloned().unwrap_or_default(), is_removal, reader)
        .map_err(|fault| fault.at("avatar"))
}

fn show(task: &Task) -> Value {
    let of_edit = |name| task.edit.as_ref().and_then(|edit| edit.get(name));
    without_nulls(json!({
        "uuid": task.id,
        "owner": task.owner(),
        "find": task.find,
        "action": of_edit("action").unwrap_or(&json!("delete")),
        "avatar": of_edit("avatar"),
        "state": task.state,
        "total": task.total,
        "done": task.done,
        "skipped": task.skipped,
        "refused": task.refused,
        "last_error": task.last_error,
        "creation_date": task.created_at.milliseconds(),
        "last_updated": task.modified_at.milliseconds(),
    }))
}

/// Start a task, which runs as the caller
#[utoipa::path(post, path = "/tasks", tag = "Tasks", request_body = NewTask, responses((status = 201, description = "Started", body = Created)))]
async fn create_task(
    Signed(session): Signed,
    State(app): Shared,
    Typed(NewTask { find, action, avatar }): Typed<NewTask>,
) -> Answer {
    session.require_user()?;
    let edit = match (action.as_str(), avatar) {
        ("delete", None) => None,
        ("set" | "unset", Some(avatar)) => Some(json!({"action": action, "avatar": avatar})),
        _ => {
            return Err(Problem::bad_data(
                "action: must be set or unset with an avatar, or delete without one",
            ));
        }
    };
    if let Some(edit) = &edit {
        read_edit(edit, &app.hub.reader(&session)?)?;
    }
    Ok(created("/tasks", app.hub.create_task(&session, find, edit).await?))
}

/// List the caller's tasks
#[utoipa::path(get, path = "/tasks", tag = "Tasks", params(List), responses((status = 200, description = "Tasks, in order of creation", body = [Object])))]
async fn list_tasks(Signed(session): Signed, State(app): Shared, params: Params<List>) -> Answer {
    let paging = paging(&params)?;
    Ok(page(&params, paging, app.hub.reader(&session)?.tasks(paging)?, |task| show(&task)))
}

/// Read a task and its progress
#[utoipa::path(get, path = "/tasks/{uuid}", tag = "Tasks", params(("uuid" = String, Path)), responses((status = 200, description = "The task", body = Object)))]
async fn read_task(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    Ok(Json(show(&*app.hub.reader(&session)?.task(parse_uuid(&uuid)?)?)).into_response())
}

/// Stop a task; what it has done stays
#[utoipa::path(post, path = "/tasks/{uuid}/cancel", tag = "Tasks", params(("uuid" = String, Path)), responses((status = 204, description = "It writes nothing more")))]
async fn cancel_task(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    app.hub.cancel_task(&session, parse_uuid(&uuid)?).await?;
    Ok(no_content())
}

/// Stop a task and forget it
#[utoipa::path(delete, path = "/tasks/{uuid}", tag = "Tasks", params(("uuid" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_task(Signed(session): Signed, State(app): Shared, Path(uuid): Path<String>) -> Answer {
    app.hub.delete_task(&session, parse_uuid(&uuid)?).await?;
    Ok(no_content())
}
