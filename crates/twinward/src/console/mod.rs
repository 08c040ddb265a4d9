//! The web console. Its pages make the same calls on the hub as the APIs do, as the user who is signed in.

mod drawing;
mod form;
mod page;
mod pages;
mod sign_in;
mod visit;

use std::sync::Arc;

use axum::http::HeaderValue;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};
use axum::middleware::{map_request, map_response};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use form::Fields;
use page::Page;
use pages::Done;
pub(crate) use sign_in::{awaits_provider, enter};
use visit::Visit;

use crate::http::{App, Body, Problem};

const POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; \
                      form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

pub(crate) fn routes() -> axum::Router<Arc<App>> {
    let asset = |media_type: &'static str, text: &'static str| {
        get(async move || ([(CONTENT_TYPE, media_type)], text))
    };
    axum::Router::new()
        .route("/console", get(async || Redirect::to("/console/twins")))
        .route("/console/{section}", get(show).post(act))
        .route("/console/twins/{id}", get(show).post(act))
        .route("/console/acls/{id}", get(show).post(act))
        .route_layer(map_request(sign_in::key_from_cookie))
        .route("/console/sign-in", get(sign_in::show).post(sign_in::submit))
        .route("/console/sign-in/{provider}", get(sign_in::go_to_provider))
        .route("/console/assets/console.css", asset("text/css", include_str!("assets/console.css")))
        .route("/console/assets/console.js", asset("text/javascript", include_str!("assets/console.js")))
        .route("/console/assets/mark.svg", asset("image/svg+xml", include_str!("assets/mark.svg")))
        .route_layer(map_response(guard))
}

async fn guard(mut response: Response) -> Response {
    let guards =
        [(CONTENT_SECURITY_POLICY, POLICY), (REFERRER_POLICY, "same-origin"), (CACHE_CONTROL, "no-store")];
    response.headers_mut().extend(guards.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

async fn show(visit: Visit) -> Response {
    if visit.query.get("format") == "csv" {
        return pages::export(&visit)
            .await
            .unwrap_or_else(|problem| visit.render(Page::default(), Some(problem)));
    }
    match pages::show(&visit).await {
        Ok(page) => visit.render(page, None),
        Err(problem) => visit.render(Page::default(), Some(problem)),
    }
}

/// A form that fails comes back open, with what was typed and the cause.
async fn act(visit: Visit, body: Body) -> Response {
    let fields = Fields::parse(&body.bytes);
    let outcome = async {
        sign_in::check_token(&visit.headers, &fields, sign_in::KEY_COOKIE)?;
        pages::act(&visit, &fields).await
    };
    let (panel, problem): (_, Option<Problem>) = match outcome.await {
        Ok(Done::Here) => return Redirect::to(&format!("{}?done", visit.path)).into_response(),
        Ok(Done::Elsewhere(response)) => return response,
        Ok(Done::Showing(panel)) => (Some(*panel), None),
        Err(problem) => (None, Some(problem)),
    };
    let mut page = pages::show(&visit).await.unwrap_or_default();
    page.refill(&fields, problem.as_ref().map(Problem::detail));
    page.panels.splice(..0, panel);
    visit.render(page, problem)
}
