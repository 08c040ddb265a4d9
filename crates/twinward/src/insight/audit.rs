//! Reading the audit log.

use axum::extract::State;
use axum::response::IntoResponse;
use serde_json::json;
use twinward_hub::{AuditEntry, AuditFilter, AuditKind};
use twinward_model::json::Json;
use twinward_model::{DateTime, Invalid, Iri};
use utoipa_axum::routes;

use crate::http::{
    Answer, NO_STORE, Params, Router, Shared, Signed, decode, paging, parameters, without_nulls,
};
use crate::identity::time;

parameters!(
    Search = &[
        ("kind", "`sign-in`, `failed-sign-in`, `refusal`, `change`, `view-as`, `read` or `flood`"),
        ("user", "The UUID or login of who did it"),
        ("twin", "The id of the twin concerned"),
        ("since", "The earliest time"),
        ("until", "The time before which"),
        ("before", "The `next` of the page before"),
        ("limit", "Entries on the page: 30 by default, 1000 at most"),
    ]
);

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(search_audit_log)).routes(routes!(verify_audit_log))
}

pub(crate) fn kind_name(kind: AuditKind) -> String {
    json!(kind).as_str().unwrap_or_default().to_owned()
}

pub(crate) fn read_audit_filter<'a>(get: impl Fn(&str) -> Option<&'a str>) -> Result<AuditFilter, Invalid> {
    let moment = |name| {
        get(name).map(|text| DateTime::parse(text).map(DateTime::at).map_err(|it| it.at(name))).transpose()
    };
    Ok(AuditFilter {
        kind: get("kind").map(|text| decode(json!(text))).transpose().map_err(|it| it.at("kind"))?,
        user: get("user").map(str::to_owned),
        twin: get("twin").map(Iri::parse).transpose().map_err(|it| it.at("twin"))?,
        since: moment("since")?,
        until: moment("until")?,
        before: get("before")
            .map(str::parse)
            .transpose()
            .map_err(|_| Invalid::new("is not a whole number").at("before"))?,
    })
}

/// Search the tenant's audit log, from the newest entry
#[utoipa::path(get, path = "/audit", tag = "Insight", params(Search), responses((status = 200, description = "`entries`, and `next` until the search has reached the oldest", body = Object)))]
async fn search_audit_log(Signed(session): Signed, State(app): Shared, params: Params<Search>) -> Answer {
    let page = app
        .hub
        .audit_log(&session, &read_audit_filter(|name| params.get(name))?, paging(&params)?.limit)
        .await?;
    let show = |(number, AuditEntry { at, kind, by, address, twin, text, count })| {
        let by = by.map(|by| json!({"uuid": by.id, "name": by.name}));
        without_nulls(
            json!({"number": number, "at": time(at), "kind": kind, "by": by, "address": address, "twin": twin, "text": text, "count": count}),
        )
    };
    let shown = json!({"entries": Json::from_iter(page.entries.into_iter().map(show)), "next": page.next});
    Ok((NO_STORE, axum::Json(shown)).into_response())
}

/// Check that no entry of the tenant's audit log has been altered or removed
#[utoipa::path(get, path = "/audit/verification", tag = "Insight", responses((status = 200, description = "`intact`, and otherwise the first `fault`", body = Object)))]
async fn verify_audit_log(Signed(session): Signed, State(app): Shared) -> Answer {
    let found = app.hub.verify_audit(&session).await?;
    let newest = found.newest.map(|(number, seal)| json!({"number": number, "seal": seal}));
    Ok(axum::Json(json!({"intact": found.fault.is_none(), "entries": found.entries, "newest": newest, "fault": found.fault})).into_response())
}
