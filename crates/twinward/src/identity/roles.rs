//! Roles, and the policy that says what each may do.

use axum::Json;
use axum::extract::{Path, State};
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use twinward_hub::Session;
use twinward_model::Invalid;
use twinward_policy::{Cell, Resource, RoleCondition};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::http::{self, Answer, App, Problem, Router, Shared, Signed, Typed, no_content};

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(create_role, list_roles))
        .routes(routes!(read_role, delete_role))
        .routes(routes!(list_policies))
        .routes(routes!(read_policy, reset_policy))
        .routes(routes!(read_rule, set_rule, delete_rule))
}

/// A role.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Role {
    /// Letters, digits, `_` and `-`. It is kept in capitals.
    name: String,
    #[serde(default)]
    description: String,
    /// Whether every tenant has it.
    #[serde(skip_deserializing)]
    #[schema(read_only)]
    built_in: bool,
}

/// What the roles of a tenant may do.
#[derive(Serialize, ToSchema)]
struct Policy {
    name: &'static str,
    /// One for each cell that is not denied.
    rules: Vec<Rule>,
}

/// One cell of the policy.
#[derive(Serialize, ToSchema)]
struct Rule {
    role: String,
    resource: &'static str,
    action: &'static str,
    condition: &'static str,
}

/// What a cell is to hold.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewCondition {
    /// `denied`, `allowed`, `owned`, `self`, `domain` or `actor`.
    condition: String,
}

type CellPath = Path<(String, String, String)>;

impl From<(twinward_policy::Role, String)> for Role {
    fn from((role, description): (twinward_policy::Role, String)) -> Self {
        Self { name: role.to_string(), description, built_in: role.is_built_in() }
    }
}

impl From<Cell> for Rule {
    fn from(Cell { role, resource, action, condition }: Cell) -> Self {
        let condition = condition.map_or("denied", RoleCondition::name);
        Self { role: role.to_string(), resource: resource.name(), action: action.name(), condition }
    }
}

fn denied_cell(Path((role, resource, action)): CellPath) -> Result<Cell, Invalid> {
    let resource = Resource::parse(&resource).map_err(|fault| fault.at("resource"))?;
    let (role, action) = (twinward_policy::Role::parse(&role)?, resource.parse_action(&action)?);
    Ok(Cell { role, resource, action, condition: None })
}

fn policy(app: &App, session: &Session) -> Result<Policy, Problem> {
    let given = app.hub.user_reader(session)?.rules()?.into_iter().filter(|cell| cell.condition.is_some());
    Ok(Policy { name: "default", rules: given.map(Rule::from).collect() })
}

/// Create a role, to which everything is denied
#[utoipa::path(post, path = "/accesscontrol/roles", tag = "Roles", request_body = Role, responses((status = 201, description = "Created", body = Role)))]
async fn create_role(Signed(session): Signed, State(app): Shared, Typed(new): Typed<Role>) -> Answer {
    let role = twinward_policy::Role::parse(&new.name).map_err(|fault| fault.at("name"))?;
    app.hub.create_role(&session, role.clone(), new.description.clone()).await?;
    Ok(http::created(
        "/accesscontrol/roles",
        role.clone().as_str(),
        Json(Role::from((role, new.description))),
    ))
}

/// List the tenant's roles
#[utoipa::path(get, path = "/accesscontrol/roles", tag = "Roles", responses((status = 200, description = "The roles", body = [Role])))]
async fn list_roles(Signed(session): Signed, State(app): Shared) -> Answer {
    Ok(Json(app.hub.user_reader(&session)?.roles()?.into_iter().map(Role::from).collect::<Vec<_>>())
        .into_response())
}

/// Read a role
#[utoipa::path(get, path = "/accesscontrol/roles/{role}", tag = "Roles", params(("role" = String, Path)), responses((status = 200, description = "The role", body = Role)))]
async fn read_role(Signed(session): Signed, State(app): Shared, Path(name): Path<String>) -> Answer {
    let (roles, wanted) = (app.hub.user_reader(&session)?.roles()?, twinward_policy::Role::parse(&name)?);
    let role = roles.into_iter().find(|(role, _)| *role == wanted);
    Ok(Json(Role::from(role.ok_or_else(|| Problem::not_found(format!("there is no role {wanted}")))?))
        .into_response())
}

/// Delete a role that nobody holds, with its rules and the permissions given to it
#[utoipa::path(delete, path = "/accesscontrol/roles/{role}", tag = "Roles", params(("role" = String, Path)), responses((status = 204, description = "Deleted")))]
async fn delete_role(Signed(session): Signed, State(app): Shared, Path(name): Path<String>) -> Answer {
    app.hub.delete_role(&session, twinward_policy::Role::parse(&name)?).await?;
    Ok(no_content())
}

/// List the tenant's policies; it has one, `default`
#[utoipa::path(get, path = "/accesscontrol/policies", tag = "Roles", responses((status = 200, description = "The policies", body = [Policy])))]
async fn list_policies(Signed(session): Signed, State(app): Shared) -> Answer {
    Ok(Json([policy(&app, &session)?]).into_response())
}

/// Read the policy in force
#[utoipa::path(get, path = "/accesscontrol/policies/default", tag = "Roles", responses((status = 200, description = "The policy", body = Policy)))]
async fn read_policy(Signed(session): Signed, State(app): Shared) -> Answer {
    Ok(Json(policy(&app, &session)?).into_response())
}

/// Undo every edit of the policy, as the tenant's ADMIN
#[utoipa::path(delete, path = "/accesscontrol/policies/default", tag = "Roles", responses((status = 204, description = "As it was shipped")))]
async fn reset_policy(Signed(session): Signed, State(app): Shared) -> Answer {
    app.hub.reset_rules(&session).await?;
    Ok(no_content())
}

/// Read one rule
#[utoipa::path(get, path = "/accesscontrol/policies/default/rules/{role}/{resource}/{action}", tag = "Roles",
    params(("role" = String, Path), ("resource" = String, Path, description = "With any `/` as `%2F`"), ("action" = String, Path)),
    responses((status = 200, description = "The rule", body = Rule)))]
async fn read_rule(Signed(session): Signed, State(app): Shared, path: CellPath) -> Answer {
    let (cells, wanted) = (app.hub.user_reader(&session)?.rules()?, denied_cell(path)?);
    let cell = cells.into_iter().find(|cell| Cell { condition: None, ..cell.clone() } == wanted);
    Ok(Json(Rule::from(cell.ok_or_else(|| Problem::not_found(format!("there is no role {}", wanted.role)))?))
        .into_response())
}

/// Create or change one rule
#[utoipa::path(put, path = "/accesscontrol/policies/default/rules/{role}/{resource}/{action}", tag = "Roles",
    params(("role" = String, Path), ("resource" = String, Path, description = "With any `/` as `%2F`"), ("action" = String, Path)),
    request_body = NewCondition, responses((status = 204, description = "In force")))]
async fn set_rule(
    Signed(session): Signed,
    State(app): Shared,
    path: CellPath,
    Typed(new): Typed<NewCondition>,
) -> Answer {
    let condition = RoleCondition::parse(&new.condition).map_err(|fault| fault.at("condition"))?;
    app.hub.set_rule(&session, Cell { condition, ..denied_cell(path)? }).await?;
    Ok(no_content())
}

/// Delete one rule, which denies its action to its role
#[utoipa::path(delete, path = "/accesscontrol/policies/default/rules/{role}/{resource}/{action}", tag = "Roles",
    params(("role" = String, Path), ("resource" = String, Path, description = "With any `/` as `%2F`"), ("action" = String, Path)),
    responses((status = 204, description = "Denied")))]
async fn delete_rule(Signed(session): Signed, State(app): Shared, path: CellPath) -> Answer {
    app.hub.set_rule(&session, denied_cell(path)?).await?;
    Ok(no_content())
}
