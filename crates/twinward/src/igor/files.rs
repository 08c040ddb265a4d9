//! `/plugin` and `/static`. A plugin's files are served so that a browser runs nothing in them.
use axum::http::StatusCode;
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::response::IntoResponse;
use utoipa_axum::routes;

use super::built_in;
use super::call::Call;
use crate::delegation::certificate_file;
use crate::http::{Answer, Problem, Router, heavy};

/// No script, no form, no origin of its own, and nothing from another host.
pub(super) const INERT: &str =
    "sandbox; default-src 'none'; style-src 'self' 'unsafe-inline'; img-src 'self' data:";

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(call_plugin)).routes(routes!(read_static))
}

/// Get `{plugin}/page/{file}`, or call `user`, `device` or `ca`
#[utoipa::path(method(get, post), path = "/plugin/{*path}", tag = "Igor", params(("path" = String, Path)),
    responses((status = 200, description = "The file, or the result")))]
async fn call_plugin(mut call: Call) -> Answer {
    let (plugin, method) = match call.steps().as_slice() {
        [_, plugin, "page", name] => return file(&call, Some(plugin), name),
        [_, plugin @ ("user" | "device" | "ca"), method] => ((*plugin).to_owned(), (*method).to_owned()),
        _ => {
            call.enter()?;
            return Err(Problem::new(
                StatusCode::NOT_FOUND,
                "OperationNotSupported",
                "a plugin has only pages: no plugin code is run",
            ));
        }
    };
    call.enter()?;
    let result = built_in::answer(&mut call, &plugin, &method).await?;
    call.reply(result)
}

/// Get a file that a plugin has installed, or `crl.pem`
#[utoipa::path(get, path = "/static/{name}", tag = "Igor", params(("name" = String, Path)), responses((status = 200, description = "The file")))]
async fn read_static(call: Call) -> Answer {
    match call.steps().as_slice() {
        [_, "crl.pem"] => call.enter().and_then(|()| {
            Ok(certificate_file(heavy(|| call.hub().revocation_list(call.session.tenant()))?))
        }),
        [_, name] => file(&call, None, name),
        _ => Err(call.unknown()),
    }
}

fn file(call: &Call, plugin: Option<&str>, name: &str) -> Answer {
    // A script is plain text, so that no other page of this origin can load it either.
    let media_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        Some("json") => "application/json",
        _ => "text/plain; charset=utf-8",
    };
    let text = call.hub().plugin_file(&call.session, plugin, name)?;
    Ok(([(CONTENT_TYPE, media_type), (CONTENT_SECURITY_POLICY, INERT)], text).into_response())
}
