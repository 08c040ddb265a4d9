//! What starts an action. It is queued in the commit of its cause, and only if the action could see that cause.
use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::tree::{DATA, Element, Path, Queryable, TWINS};
use twinward_model::{Invalid, TenantName};
use twinward_policy::{Purpose, Verb, Witnessed};
use twinward_store::{Chain, Cue, Event, Queued};

use super::{Action, no_such_action};
use crate::reactions::chain;
use crate::reader::Scene;
use crate::state::{Change, State, TenantChange};
use crate::tree::{Key, Place, Touch};
use crate::{Error, Session, Settings};

/// The element at which an action's XPaths are evaluated. The default is the root.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Focal {
    pub(super) place: Place,
    /// The element as the change left it. For a twin it is the whole twin.
    pub(super) snapshot: Option<Arc<Element>>,
    /// For a twin, the positions that lead from it to the element.
    #[serde(skip)]
    pub(super) within: Vec<usize>,
}

/// An action, and where it is to be evaluated or why that cannot be told.
type Started<'a> = (&'a Action, Result<Vec<Focal>, Invalid>);

/// Queues a change to a twin for the actions that watch it.
pub(crate) fn due(state: &State, tenant: &TenantName, event: &Event, settings: Settings) -> Vec<Change> {
    if state.tenants.get(tenant).is_none_or(|it| it.reactions.actions.is_empty()) {
        return Vec::new();
    }
    let session = Session::anonymous(tenant.clone());
    let caller = twinward_policy::Caller::anonymous();
    let Ok(scene) = Scene::new(state, &session, &caller, settings, event.at) else { return Vec::new() };
    let changed = [Path::of(&[DATA, TWINS, event.after.id.as_str()])];
    let started = scene.watching(&changed, |own, action| own.focals_in_twin(action, event));
    scene.enqueue(started, event.chain, |_, chain| vec![Queued::Event(Event { chain, ..event.clone() })])
}

impl<'a> Scene<'a> {
    pub(super) fn cues_by_name(&self, steps: &[&str]) -> Result<Vec<Change>, Error> {
        self.wallet().require(Verb::Get, &[&["action"], steps].concat())?;
        let is_named = |it: &&Arc<Action>| {
            it.plan.name.is_some()
                && it
                    .definition
                    .plugin
                    .iter()
                    .chain(&it.plan.name)
                    .map(String::as_str)
                    .eq(steps.iter().copied())
        };
        let named = self.tenant.reactions.actions.values().filter(is_named);
        match Vec::from_iter(named.map(|action| (&**action, Ok(vec![Focal::default()])))) {
            none if none.is_empty() => Err(no_such_action(steps)),
            started => {
                Ok(self.enqueue(started, self.session.chain(), |focals, chain| self.as_cues(focals, chain)))
            }
        }
    }

    /// Queues the actions that watch what was touched in making the document `root`.
    pub(crate) fn cues_after(&self, root: &Element, touch: &Touch) -> Vec<Change> {
        let started = self.watching(&touch.focus, |own, action| own.focals_in_document(action, root, touch));
        self.enqueue(started, self.session.chain(), |focals, chain| self.as_cues(focals, chain))
    }

    fn as_cues(&self, focals: &[Focal], chain: Chain) -> Vec<Queued> {
        let bodies = focals.iter().filter_map(|focal| serde_json::to_string(focal).ok());
        bodies.map(|body| Queued::Cue(Cue { at: self.now, body, chain })).collect()
    }

    /// Asks each action whose triggers could be in one of the branches, as itself.
    fn watching(
        &self,
        changed: &[Path],
        find: impl Fn(&Scene<'_>, &Action) -> Result<Vec<Focal>, Invalid>,
    ) -> Vec<Started<'a>> {
        let is_near = |action: &&Arc<Action>| {
            let mut watched = action.plan.triggers.iter().flat_map(|trigger| trigger.focus(&[DATA]));
            watched.any(|branch| changed.iter().any(|it| it.meets(&branch.steps())))
        };
        let ask = |action: &'a Arc<Action>| {
            let session =
                Session::of_action(action.definition.key, Chain::default(), self.tenant_name().clone());
            let caller = session.caller(self.state, self.now).ok()?;
            let focals =
                find(&Scene::new(self.state, &session, &caller, self.settings, self.now).ok()?, action);
            Some((&**action, focals)).filter(|(_, focals)| !focals.as_ref().is_ok_and(Vec::is_empty))
        };
        self.tenant.reactions.actions.values().filter(is_near).filter_map(ask).collect()
    }

    fn enqueue(
        &self,
        started: Vec<Started<'_>>,
        chain: Chain,
        items: impl Fn(&[Focal], Chain) -> Vec<Queued>,
    ) -> Vec<Change> {
        let onward = chain::next(chain, 1, started.iter().flat_map(|(_, focals)| focals).map(Vec::len).sum());
        let changes = started.into_iter().flat_map(|(action, focals)| {
            let key = action.definition.key;
            let mut progress = self.tenant.reactions.progress_of(key);
            let reason = match (focals, &onward) {
                (Err(fault), _) => fault.to_string(),
                (_, Err(cut)) => cut.clone(),
                _ if progress.backlog >= self.settings.backlog_limit => "the backlog overflowed".to_owned(),
                (Ok(focals), Ok(onward)) => {
                    let change = |item| match item {
                        Queued::Event(event) => TenantChange::Enqueue(Arc::new(event), vec![key]),
                        Queued::Cue(cue) => TenantChange::Cue(Arc::new(cue), key),
                    };
                    return items(&focals, *onward).into_iter().map(change).collect();
                }
            };
            progress.note_drop(self.now, 1, &reason);
            vec![TenantChange::PutProgress(key, progress)]
        });
        changes.map(|change| self.here(change)).collect()
    }

    fn focals_in_document(
        &self,
        action: &Action,
        root: &Element,
        touch: &Touch,
    ) -> Result<Vec<Focal>, Invalid> {
        let wallet = self.wallet();
        let view =
            |root| self.tree_view(&wallet, (root, None), &touch.focus, Purpose::Reading).unwrap_or_default();
        let after = view(root);
        if after.says_the_same(&view(&self.tenant.document.root)) {
            return Ok(Vec::new());
        }
        let trails = selected(action, &after, |trail| {
            let place = Key::along(&after, trail);
            let is_inside =
                (0..=place.len()).filter_map(|end| place.get(..end)).any(|it| touch.subtrees.contains(it));
            (is_inside || touch.parents.contains(&place)) && wallet.allows(Verb::Get, &Key::names(&place))
        })?;
        // The view has whole entries, but only some of those of a section.
        let snapshot =
            |trail: &[usize]| after.along(trail).pop().filter(|_| trail.len() > 1).cloned().map(Arc::new);
        Ok(trails
            .iter()
            .map(|it| Focal { place: Key::along(&after, it), snapshot: snapshot(it), within: Vec::new() })
            .collect())
    }

    /// A change touches the twin and the attributes that look different. Creating or deleting it touches `twins`.
    pub(super) fn focals_in_twin(&self, action: &Action, event: &Event) -> Result<Vec<Focal>, Invalid> {
        let current = self.tenant.twins.by_uuid(event.after.uuid).map(|twin| &**twin);
        let (before, after) = match self.access.witness(event.before.as_ref(), &event.after, current) {
            Witnessed::Written(before, after) => {
                (before.map(|it| Element::of_twin(&it)), Some(Element::of_twin(&after)))
            }
            Witnessed::Deleted(before) => (Some(Element::of_twin(&before)), None),
            Witnessed::Nothing | Witnessed::Vanished(_) => (None, None),
        };
        if before == after {
            return Ok(Vec::new());
        }
        let view = Element::holding(DATA, [Element::holding(TWINS, after.clone())]);
        let trails = selected(action, &view, |trail| match view.along(trail).as_slice() {
            [_, _] => before.is_none() || after.is_none(),
            [_, _, _] => true,
            [_, _, _, attribute, ..] => {
                !before.iter().flat_map(|it| &it.children).any(|old| **old == **attribute)
            }
            _ => false,
        })?;
        let focal = |trail: &Vec<usize>| Focal {
            place: Key::along(&view, trail).into_iter().take(2).collect(),
            snapshot: after.clone().filter(|_| trail.len() > 1).map(Arc::new),
            within: trail.iter().skip(2).copied().collect(),
        };
        Ok(trails.iter().map(focal).collect())
    }
}

/// The touched elements that the action's triggers select: all, or if it runs only once the first.
fn selected(
    action: &Action,
    view: &Element,
    is_touched: impl Fn(&[usize]) -> bool,
) -> Result<Vec<Vec<usize>>, Invalid> {
    let (view, mut trails) = (Queryable::new(view), BTreeSet::new());
    for trigger in &action.plan.triggers {
        trails.extend(
            view.select(trigger)?.into_iter().filter(|hit| is_touched(&hit.trail)).map(|hit| hit.trail),
        );
    }
    Ok(trails.into_iter().take(if action.plan.is_multiple { usize::MAX } else { 1 }).collect())
}
