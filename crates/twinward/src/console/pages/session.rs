//! Signing out, and taking someone's view.

use axum::response::{AppendHeaders, IntoResponse, Redirect};

use super::twins::twin_href;
use super::{Acted, Done, unknown};
use crate::console::form::Fields;
use crate::console::sign_in::{KEY_COOKIE, LIFETIME, VIEW_COOKIE, keep};
use crate::console::visit::Visit;
use crate::http::encode;
use crate::insight::{read_who, who_text};

pub(super) async fn act(visit: &Visit, fields: &Fields) -> Acted {
    let (hub, forget) = (&visit.app.hub, |name| keep(&visit.headers, name, "", 0));
    let (cookies, next) = match fields.get("do") {
        "sign-out" => {
            if let Some(key) = visit.reader()?.whoami()?.key {
                hub.revoke_key(&visit.session, key.id).await?;
            }
            (vec![forget(KEY_COOKIE), forget(VIEW_COOKIE)], "/console/sign-in".to_owned())
        }
        "stop-viewing" => (vec![forget(VIEW_COOKIE)], "/console/twins".to_owned()),
        "view-as" => {
            let who = read_who(&visit.reader()?, fields.get("subject"))?;
            hub.view_as(&visit.session, &who, "the console").await?;
            let name = if let twinward_hub::Who::User(id) = who {
                visit.reader()?.user(id).ok().map(|it| it.login)
            } else {
                None
            };
            let value = format!(
                "subject={}&name={}",
                encode(&who_text(&who)),
                encode(&name.unwrap_or_else(|| who_text(&who)))
            );
            (
                vec![keep(&visit.headers, VIEW_COOKIE, &value, LIFETIME)],
                fields.given("item").map_or("/console/twins".to_owned(), twin_href),
            )
        }
        _ => return Err(unknown()),
    };
    Ok(Done::Elsewhere((AppendHeaders(cookies), Redirect::to(&next)).into_response()))
}
