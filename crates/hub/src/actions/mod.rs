//! Actions: `action` elements of the tree, which make a request by name, on a change or at an interval.
//!
//! They share the outbox and the workers of all reactions. Each runs with capabilities of its own, never its caller's.
mod cues;
mod editing;
mod request;
mod run;
mod status;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use cues::due;
pub(crate) use editing::actions_in;
pub(crate) use run::serve;
use serde::{Deserialize, Serialize, Serializer};
use twinward_model::tree::{ActionPlan, DATA, Element, Path};
use twinward_model::{Invalid, quote};
use twinward_policy::{Caller, Holder, Verb};
use uuid::Uuid;

use crate::{Error, Hub, Page, Paging, Progress, Reader, Session};

const LONGEST_FLUSH: Duration = Duration::from_secs(60);

/// An `action` element, compiled.
#[derive(Debug, Deserialize)]
#[serde(try_from = "Definition")]
pub(crate) struct Action {
    pub(crate) definition: Definition,
    plan: ActionPlan,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Definition {
    /// Names its queue, and stands for it as a holder.
    pub(crate) key: Uuid,
    /// The entry of `/data/plugindata` that it is in, unless it is in `/data/actions`.
    pub(crate) plugin: Option<String>,
    pub(crate) element: Arc<Element>,
    /// Whether it carries what all the actions beside it do, which depends on who last wrote it.
    pub(crate) is_sharing: bool,
}

/// An action, as shown to someone who may read it.
#[derive(Debug, Clone)]
pub struct ActionInfo {
    /// What a capability's holder calls it.
    pub key: Uuid,
    /// The name by which a request starts it.
    pub name: Option<String>,
    /// Its plugin.
    pub plugin: Option<String>,
    /// Whether it carries the capabilities of all actions, or of its plugin.
    pub is_sharing: bool,
    /// How its requests have gone.
    pub progress: Progress,
}

impl TryFrom<Definition> for Action {
    type Error = Invalid;

    fn try_from(definition: Definition) -> Result<Self, Invalid> {
        Ok(Self {
            plan: ActionPlan::parse(&definition.element).map_err(|fault| fault.at("action"))?,
            definition,
        })
    }
}

impl Serialize for Action {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.definition.serialize(serializer)
    }
}

impl Definition {
    fn group(&self) -> Holder {
        self.plugin.clone().map_or(Holder::Actions, Holder::Plugin)
    }

    /// The path of its element.
    pub(crate) fn path(&self) -> Vec<&str> {
        match &self.plugin {
            Some(plugin) => vec![DATA, "plugindata", plugin, "action"],
            None => vec![DATA, "actions", "action"],
        }
    }
}

impl Action {
    pub(crate) fn caller(&self) -> Caller {
        Caller::action(self.definition.key, self.definition.is_sharing.then(|| self.definition.group()))
    }

    pub(crate) fn is_periodic(&self) -> bool {
        self.plan.interval.is_some()
    }

    /// An XPath to it, for people.
    pub(crate) fn reference(&self) -> String {
        let predicate = self.plan.name.as_ref().map(|name| format!("[name='{name}']"));
        format!("{}{}", Path::of(&self.definition.path()), predicate.unwrap_or_default())
    }
}

impl Hub {
    /// Queues every action that these steps below `/action` name: a name, or a plugin and a name.
    pub async fn start_action(&self, session: &Session, steps: Vec<String>) -> Result<(), Error> {
        let start = move |scene: &crate::reader::Scene<'_>| {
            Ok(((), scene.cues_by_name(&Vec::from_iter(steps.iter().map(String::as_str)))?))
        };
        self.noting_denial(session, self.write_data(session, start).await)
    }

    /// Waits until no action of the tenant has anything queued.
    pub async fn flush_actions(&self, session: &Session, patience: Duration) -> Result<(), Error> {
        self.enter(session, &["internal", "flush"])?;
        let is_idle = || {
            let state = self.current.load();
            let reactions = &state.tenant(session.tenant())?.reactions;
            Ok::<_, Error>(reactions.actions.keys().all(|key| reactions.progress_of(*key).backlog == 0))
        };
        let waiting = async {
            while !is_idle()? {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
            Ok(())
        };
        let late = |_| Error::Unavailable("some actions are still queued".to_owned());
        tokio::time::timeout(patience.min(LONGEST_FLUSH), waiting).await.map_err(late)?
    }
}

impl Reader {
    /// The actions whose names the caller may get, by plugin and name.
    pub fn actions(&self, paging: Paging) -> Result<Page<ActionInfo>, Error> {
        let scene = self.scene();
        let (wallet, reactions) = (scene.wallet(), &scene.tenant.reactions);
        wallet.manager()?;
        let is_readable =
            |it: &&Arc<Action>| wallet.allows(Verb::Get, &[it.definition.path(), vec!["name"]].concat());
        let info = |action: &Arc<Action>| {
            let Definition { key, plugin, is_sharing, .. } = action.definition.clone();
            ActionInfo {
                key,
                name: action.plan.name.clone(),
                plugin,
                is_sharing,
                progress: reactions.progress_of(key),
            }
        };
        let mut all: Vec<_> = reactions.actions.values().filter(is_readable).map(info).collect();
        all.sort_by(|first, second| (&first.plugin, &first.name).cmp(&(&second.plugin, &second.name)));
        Ok(paging.of(all))
    }
}

fn no_such_action(steps: &[&str]) -> Error {
    Error::not_found("action", quote(&steps.join("/")))
}
