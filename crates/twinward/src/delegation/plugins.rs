//! Installing plugins, and looking at the actions that run.
use std::collections::BTreeMap;

use axum::extract::{Path, State};
use axum::http::HeaderMap;
use serde::Deserialize;
use serde_json::json;
use twinward_hub::{ActionInfo, Bundle};
use twinward_model::context::Context;
use twinward_model::json::{Json, Object};
use twinward_model::tree::{self, Element};
use twinward_model::{DateTime, Invalid, Timestamp};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::GrantText;
use crate::http::{
    Answer, Params, Router, Shared, Signed, Typed, created, no_content, origin, paging, without_nulls,
};
use crate::management::{List, page};

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(list_actions))
        .routes(routes!(install_plugin, list_plugins))
        .routes(routes!(uninstall_plugin))
}

/// Data, actions, capabilities and files. It holds no code.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Plugin)]
struct BundleText {
    name: String,
    #[serde(default)]
    description: String,
    /// The content of `/data/plugindata/{name}`.
    #[serde(default)]
    #[schema(value_type = Object)]
    settings: Object,
    /// These become its `action` children.
    #[serde(default)]
    actions: Vec<Json>,
    /// Elements to add elsewhere, by their paths.
    #[serde(default)]
    #[schema(value_type = Object)]
    data: Object,
    /// What its actions may do.
    #[serde(default)]
    needs: Vec<GrantText>,
    /// The text of each file under `/plugin/{name}/page`.
    #[serde(default)]
    pages: BTreeMap<String, String>,
    /// The text of each file under `/static`.
    #[serde(default)]
    r#static: BTreeMap<String, String>,
}

impl BundleText {
    fn parse(self, origin: &str) -> Result<(String, Bundle), Invalid> {
        let mut own = Element::from_json(&self.name, &self.settings.into());
        own.children.extend(self.actions.iter().map(|action| Element::from_json("action", action).into()));
        let element = |(path, value): (&String, &Json)| {
            let path = tree::Path::parse(path).map_err(|fault| fault.at("data"))?;
            let element = Element::from_json(path.steps().last().unwrap_or(&""), value);
            Ok((path, element))
        };
        let need = |(position, need): (_, &GrantText)| {
            need.parse(&Context::core(), origin).map_err(|it| it.at_item(position).at("needs"))
        };
        let bundle = Bundle {
            description: self.description,
            own,
            data: self.data.iter().map(element).collect::<Result<_, Invalid>>()?,
            needs: self.needs.iter().enumerate().map(need).collect::<Result<_, _>>()?,
            pages: self.pages,
            files: self.r#static,
        };
        Ok((self.name, bundle))
    }
}

/// Install a plugin, which needs `get` on `/filesystem` and the right to delegate all that it needs
#[utoipa::path(post, path = "/plugins", tag = "Plugins", request_body = BundleText, responses((status = 201, description = "Installed")))]
async fn install_plugin(
    Signed(session): Signed,
    State(app): Shared,
    headers: HeaderMap,
    Typed(bundle): Typed<BundleText>,
) -> Answer {
    let (name, bundle) = bundle.parse(&origin(&headers))?;
    app.hub.install_plugin(&session, name.clone(), bundle).await?;
    Ok(created("/plugins", &name, ()))
}

/// List the plugins
#[utoipa::path(get, path = "/plugins", tag = "Plugins", params(List), responses((status = 200, description = "By name", body = [Object])))]
async fn list_plugins(Signed(session): Signed, State(app): Shared, params: Params<List>) -> Answer {
    let paging = paging(&params)?;
    Ok(page(&params, paging, app.hub.user_reader(&session)?.plugins(paging)?, |plugin| {
        let [pages, files] = [&plugin.pages, &plugin.files].map(|all| Vec::from_iter(all.keys()));
        json!({"name": plugin.name, "description": plugin.description, "pages": pages, "static": files})
    }))
}

/// Remove a plugin with its data and actions, and revoke its capabilities
#[utoipa::path(delete, path = "/plugins/{name}", tag = "Plugins", params(("name" = String, Path)), responses((status = 204, description = "Removed")))]
async fn uninstall_plugin(Signed(session): Signed, State(app): Shared, Path(name): Path<String>) -> Answer {
    app.hub.uninstall_plugin(&session, name).await?;
    Ok(no_content())
}

/// List the actions that the caller may read, with how their requests have gone
#[utoipa::path(get, path = "/actions", tag = "Plugins", params(List), responses((status = 200, description = "By plugin and name", body = [Object])))]
async fn list_actions(Signed(session): Signed, State(app): Shared, params: Params<List>) -> Answer {
    let (paging, event) = (
        paging(&params)?,
        |(at, reason): (Timestamp, String)| json!({"at": DateTime::from(at), "reason": reason}),
    );
    Ok(page(
        &params,
        paging,
        app.hub.user_reader(&session)?.actions(paging)?,
        |ActionInfo { key, name, plugin, is_sharing, progress }| {
            without_nulls(json!({
                "holder": format!("action:{key}"), "name": name, "plugin": plugin, "sharesCapabilities": is_sharing,
                "backlog": progress.backlog, "attempts": progress.attempts, "failures": progress.failures,
                "lastSuccess": progress.last_success.map(DateTime::from), "lastFailure": progress.last_failure.map(event),
                "dropped": progress.dropped, "lastDrop": progress.last_drop.map(event),
            }))
        },
    ))
}
