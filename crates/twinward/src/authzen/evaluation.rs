//! One decision, or many.

use axum::response::IntoResponse;
use serde::Deserialize;
use serde_json::json;
use twinward_hub::Reader;
use twinward_model::context::Context;
use twinward_model::json::{Json, Object};
use twinward_policy::{AttributeRights, Clarity, Operation};
use utoipa_axum::routes;

use super::request::{Asking, Question};
use crate::http::{Answer, MAX_LIMIT, Problem, Router, decode, heavy};
use crate::insight::{read_operation, short};

const KEYS: [&str; 4] = ["subject", "action", "resource", "context"];
/// Bytes of the defaults, times the items that inherit them.
const INHERITED_BYTES: usize = 32 << 20;

pub(super) fn routes() -> Router {
    Router::new().routes(routes!(evaluate_one)).routes(routes!(evaluate_many))
}

#[derive(Deserialize)]
struct Batch {
    evaluations: Option<Vec<Object>>,
    options: Option<Options>,
}

#[derive(Deserialize)]
struct Options {
    evaluations_semantic: Option<Semantic>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Semantic {
    ExecuteAll,
    DenyOnFirstDeny,
    PermitOnFirstPermit,
}

/// A permit names the attributes that it does not extend to, which the caller must then withhold or protect.
fn decide(request: Object, reader: &Reader, context: &Context) -> Result<Json, Problem> {
    let question = Question::read(request)?;
    let (action, who, assumed, inquiry) =
        (question.action()?, question.who(reader)?, question.context()?, question.inquiry(reader, context)?);
    if action.name == "create" {
        return Ok(json!({"decision": reader.may_create(&who, &assumed, &inquiry)?}));
    }
    let Some(rights) =
        reader.rights_of(&who, &assumed, &inquiry)?.filter(|it| action.is_allowed_by(it, &inquiry))
    else {
        return Ok(json!({"decision": false}));
    };
    let exception = |it: &AttributeRights| match (read_operation(&action.name).ok()?, it.clarity) {
        (Operation::Read | Operation::Find, Clarity::Hidden | Clarity::Blurred) => Some(it.clarity.name()),
        (Operation::Update, _) if !it.is_writable => Some("protected"),
        _ => None,
    };
    let exceptions = Object::from_iter(
        rights.attributes.iter().filter_map(|it| Some((short(&it.name, context), exception(it)?.into()))),
    );
    Ok(if exceptions.is_empty() {
        json!({"decision": true})
    } else {
        json!({"decision": true, "context": {"attributes": exceptions}})
    })
}

/// Decide whether a subject may take an action on a resource
#[utoipa::path(post, path = "/access/v1/evaluation", tag = "AuthZEN", request_body = Object, responses((status = 200, description = "The decision", body = Object)))]
async fn evaluate_one(Asking { reader, context, object }: Asking) -> Answer {
    Ok(axum::Json(decide(object, &reader, &context)?).into_response())
}

/// Decide many such questions, on one state of the rules
#[utoipa::path(post, path = "/access/v1/evaluations", tag = "AuthZEN", request_body = Object, responses((status = 200, description = "The decisions, in order", body = Object)))]
async fn evaluate_many(Asking { reader, context, object: mut defaults }: Asking) -> Answer {
    let own = ["evaluations", "options"].map(|key| (key, defaults.shift_remove(key).unwrap_or_default()));
    let Batch { evaluations, options } = decode(Json::from_iter(own))?;
    let Some(items) = evaluations.filter(|items| !items.is_empty()) else {
        return Ok(axum::Json(decide(defaults, &reader, &context)?).into_response());
    };
    defaults.retain(|key, _| KEYS.contains(&key.as_str()));
    if items.len() > MAX_LIMIT || items.len() * json!(defaults).to_string().len() > INHERITED_BYTES {
        return Err(Problem::bad_data(format!(
            "evaluations: at most {MAX_LIMIT}, which inherit at most {INHERITED_BYTES} bytes"
        )));
    }
    let stops_at = match options.and_then(|it| it.evaluations_semantic) {
        None | Some(Semantic::ExecuteAll) => None,
        Some(Semantic::DenyOnFirstDeny) => Some(&Json::Bool(false)),
        Some(Semantic::PermitOnFirstPermit) => Some(&Json::Bool(true)),
    };
    let failed = |it: Problem| json!({"decision": false, "context": {"error": {"status": it.status().as_u16(), "message": it.detail()}}});
    let mut decisions = Vec::new();
    heavy(|| {
        for item in items {
            let request = defaults
                .clone()
                .into_iter()
                .chain(item.into_iter().filter(|(_, value)| !value.is_null()))
                .collect();
            let decision = decide(request, &reader, &context).unwrap_or_else(failed);
            let is_last = decision.get("decision") == stops_at;
            decisions.push(decision);
            if is_last {
                break;
            }
        }
    });
    Ok(axum::Json(json!({"evaluations": decisions})).into_response())
}
