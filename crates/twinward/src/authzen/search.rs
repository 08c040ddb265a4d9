//! Which subjects, resources or actions an evaluation would permit.

use axum::response::IntoResponse;
use serde::Deserialize;
use serde_json::json;
use twinward_model::Iri;
use twinward_model::json::{Json, Object};
use twinward_policy::Rights;
use utoipa_axum::routes;

use super::request::{Asking, Question, USER};
use crate::http::{Answer, MAX_LIMIT, Problem, Router, decode, heavy};
use crate::insight::operation_name;

pub(super) fn routes() -> Router {
    Router::new()
        .routes(routes!(search_subjects))
        .routes(routes!(search_resources))
        .routes(routes!(search_actions))
}

#[derive(Default, Deserialize)]
struct Asked {
    token: Option<String>,
    limit: Option<usize>,
}

/// A token holds these three, so that a follow-up can leave out its limit, and cannot change its question.
struct Page {
    offset: usize,
    limit: usize,
    fingerprint: String,
}

impl Page {
    fn read(mut request: Object) -> Result<(Question, Self), Problem> {
        let asked: Option<Asked> =
            decode(request.shift_remove("page").unwrap_or_default()).map_err(|it| it.at("page"))?;
        let mut question = Json::Object(request.clone());
        question.sort_all_objects();
        let (Asked { token, limit }, fingerprint) =
            (asked.unwrap_or_default(), Iri::uuid_of(&question.to_string()).simple().to_string());
        let resumed = |token: &str| {
            let (offset, earlier_limit) = token.strip_prefix(&fingerprint)?.split_once('.')?;
            Some((offset.parse().ok()?, limit.or(earlier_limit.parse().ok())?))
        };
        let (offset, limit) = match token.as_deref().filter(|token| !token.is_empty()) {
            Some(token) => resumed(token).ok_or_else(|| {
                Problem::bad_data("page.token: is not one that this very request was given")
            })?,
            None => (0, limit.unwrap_or(MAX_LIMIT)),
        };
        Ok((Question::read(request)?, Self { offset, limit: limit.min(MAX_LIMIT), fingerprint }))
    }

    fn answer(&self, results: Vec<Json>, has_more: bool) -> Answer {
        let next = if has_more {
            format!("{}{}.{}", self.fingerprint, self.offset + results.len(), self.limit)
        } else {
            String::new()
        };
        Ok(axum::Json(json!({"page": {"next_token": next, "count": results.len()}, "results": results}))
            .into_response())
    }

    fn of(&self, all: impl Iterator<Item = Json>) -> Answer {
        let mut rest = all.skip(self.offset);
        self.answer(rest.by_ref().take(self.limit).collect(), rest.next().is_some())
    }
}

/// List the users who may take an action on a resource
#[utoipa::path(post, path = "/access/v1/search/subject", tag = "AuthZEN", request_body = Object, responses((status = 200, description = "The users", body = Object)))]
async fn search_subjects(Asking { reader, context, object }: Asking) -> Answer {
    let (question, page) = Page::read(object)?;
    let (action, assumed, inquiry) =
        (question.action()?, question.context()?, question.inquiry(&reader, &context)?);
    heavy(|| {
        let mut found = Vec::new();
        for (id, rights) in reader
            .users_with_rights(&assumed, &inquiry)?
            .into_iter()
            .filter(|_| question.subject.kind == USER)
        {
            let creates = action.name == "create"
                && reader.may_create(&twinward_hub::Who::User(id), &assumed, &inquiry)?;
            found.extend(
                (creates || action.is_allowed_by(&rights, &inquiry)).then(|| json!({"type": USER, "id": id})),
            );
        }
        page.of(found.into_iter())
    })
}

/// List the stored twins of a type on which a subject may take an action
#[utoipa::path(post, path = "/access/v1/search/resource", tag = "AuthZEN", request_body = Object, responses((status = 200, description = "The twins", body = Object)))]
async fn search_resources(Asking { reader, context, object }: Asking) -> Answer {
    let (question, page) = Page::read(object)?;
    let (action, who, assumed, inquiry) =
        (question.action()?, question.who(&reader)?, question.context()?, question.search(&context)?);
    let is_allowed = |rights: &Rights| action.is_allowed_by(rights, &inquiry);
    let (ids, has_more) = heavy(|| {
        reader.twins_with_rights((&who, &assumed), &inquiry, (page.offset, page.limit), is_allowed)
    })?;
    page.answer(
        ids.into_iter().map(|id| json!({"type": question.resource.kind, "id": id})).collect(),
        has_more,
    )
}

/// List the actions that a subject may take on a resource
#[utoipa::path(post, path = "/access/v1/search/action", tag = "AuthZEN", request_body = Object, responses((status = 200, description = "The actions", body = Object)))]
async fn search_actions(Asking { reader, context, object }: Asking) -> Answer {
    let (question, page) = Page::read(object)?;
    let (who, assumed, inquiry) =
        (question.who(&reader)?, question.context()?, question.inquiry(&reader, &context)?);
    let operations =
        reader.rights_of(&who, &assumed, &inquiry)?.into_iter().flat_map(|rights| rights.operations);
    let creation =
        (inquiry.outsider.is_some() && reader.may_create(&who, &assumed, &inquiry)?).then_some("create");
    page.of(operations.map(operation_name).chain(creation).map(|name| json!({"name": name})))
}
