//! What an action writes of its outcome, below `/data/status`.

use twinward_model::json::Json;
use twinward_model::tree::{Element, Path};
use twinward_policy::{Refusal, Verb, Wallet};

use super::Action;
use crate::Error;
use crate::reader::Scene;
use crate::tree::{Draft, Key};
use crate::writer::Decided;

const FACTS: [&str; 5] = ["alive", "lastActivity", "lastSuccess", "lastFailure", "errorMessage"];

pub(super) fn may_report(wallet: &Wallet<'_>, status: &Path) -> Result<(), Refusal> {
    FACTS.into_iter().try_for_each(|fact| wallet.require(Verb::Put, &[status.steps(), vec![fact]].concat()))
}

/// Writes an outcome. Whoever may put the status only for now must not keep writing it through an action.
pub(super) fn report<'s>(
    scene: &'s Scene<'s>,
    action: &Action,
    status: &Path,
    cause: Option<&str>,
) -> Decided<()> {
    if !action.definition.is_sharing {
        may_report(&scene.wallet(), status)?;
    }
    let names = &Vec::from_iter(status.steps().into_iter().skip(1))[..];
    let (mut draft, now) = (Draft::new(scene), Json::from(scene.now.seconds()));
    let place = |name| Key::by_names(&[names, &[name]].concat());
    let when = if cause.is_some() { "lastFailure" } else { "lastSuccess" };
    let facts = [("alive", cause.is_none().into()), ("lastActivity", now.clone()), (when, now)];
    draft.remove(&place("errorMessage"));
    for (name, value) in facts.into_iter().chain(cause.map(|cause| ("errorMessage", cause.into()))) {
        draft.put(&place(name), Element::from_json(name, &value))?;
    }
    Ok(((), draft.finish()?))
}

/// Those who read the status may not read what the action does, so the cause quotes no path and no value.
pub(super) fn cause(error: &Error) -> String {
    match error {
        Error::Refused(Refusal::Path(verb, _)) => format!("none of its capabilities allows {verb} there"),
        Error::Refused(_) => "its capabilities do not allow that".to_owned(),
        Error::NotFound(_) => "what it names does not exist, or it may not read that".to_owned(),
        Error::Invalid(_) | Error::AlreadyExists(_) => {
            "its request is not valid, or breaks a limit".to_owned()
        }
        Error::Unavailable(reason) => reason.clone(),
        other => {
            tracing::error!(error = %other, "an action failed");
            "the server's log has the cause".to_owned()
        }
    }
}
