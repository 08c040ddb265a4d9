//! `/action`, `/internal` and `/issuer`.
use std::time::Duration;

use axum::http::HeaderMap;
use twinward_hub::Paging;
use twinward_model::json::Json;
use utoipa_axum::routes;

use super::access_control;
use super::call::Call;
use crate::http::{Answer, Router, origin};

const HELP: &str = "accessControl/<name>, flush, help, pluginControl/list, pluginControl/uninstall, save, updateActions, version\n";

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(start_action)).routes(routes!(run_command)).routes(routes!(name_issuer))
}

/// Queue the actions of this name, which may stand after that of a plugin
#[utoipa::path(get, path = "/action/{*name}", tag = "Igor", params(("name" = String, Path)),
    responses((status = 200, description = "`OK`, without waiting for them", body = String, content_type = "text/plain")))]
async fn start_action(call: Call) -> Answer {
    call.may_change()?;
    call.hub()
        .start_action(&call.session, call.steps().into_iter().skip(1).map(str::to_owned).collect())
        .await?;
    call.reply("OK".into())
}

/// Call `accessControl/{name}`, or one of the commands that `help` lists
#[utoipa::path(method(get, post), path = "/internal/{*command}", tag = "Igor", params(("command" = String, Path)),
    responses((status = 200, description = "Text, JSON or nothing")))]
async fn run_command(call: Call) -> Answer {
    let (hub, session) = (call.hub(), &call.session);
    call.enter()?;
    call.reply(match call.steps().as_slice() {
        [_, "accessControl", name] => access_control::answer(&call, name).await?,
        [_, "version"] => env!("CARGO_PKG_VERSION").into(),
        [_, "help"] => HELP.into(),
        // Each write is stored, and each action is live, before it is acknowledged.
        [_, "save" | "updateActions"] => Json::Null,
        [_, "flush"] => {
            let patience = Duration::from_secs(call.number("timeout")?.map_or(10, i64::unsigned_abs));
            hub.flush_actions(session, patience).await?.into()
        }
        [_, "pluginControl", "list"] => {
            hub.user_reader(session)?.plugins(Paging::ALL)?.items.iter().map(|it| it.name.as_str()).collect()
        }
        [_, "pluginControl", "uninstall"] => {
            call.may_change()?;
            hub.uninstall_plugin(session, call.required("pluginName")?.to_owned()).await?.into()
        }
        _ => return Err(call.unknown()),
    })
}

/// Name the issuer of this server's capability tokens
#[utoipa::path(get, path = "/issuer", tag = "Igor", security(()),
    responses((status = 200, description = "Its URL", body = String, content_type = "text/plain")))]
async fn name_issuer(headers: HeaderMap) -> String {
    format!("{}/issuer", origin(&headers))
}
