//! From a cue to the requests of an action, under the rights that it has now.
use std::sync::Arc;

use percent_encoding::percent_decode_str;
use twinward_model::Invalid;
use twinward_model::tree::{Address, Call, DATA, Element, Path, Queryable, Request, TWINS};
use twinward_policy::{Purpose, Verb};
use twinward_store::Queued;

use super::Action;
use super::cues::Focal;
use crate::Error;
use crate::reader::Scene;
use crate::tree::{Draft, Key, trail_to};
use crate::writer::Decided;

impl<'a> Scene<'a> {
    /// The requests for one item of the action's queue, or with `None` for one of its intervals.
    pub(super) fn calls(&'a self, action: &Action, item: Option<&Queued>) -> Result<Vec<Call>, Error> {
        let focals = match item {
            None => vec![Focal::default()],
            Some(Queued::Cue(cue)) => vec![serde_json::from_str(&cue.body).map_err(Error::internal)?],
            Some(Queued::Event(event)) => self.focals_in_twin(action, event)?,
        };
        focals.iter().filter_map(|focal| self.call_at(action, focal).transpose()).collect()
    }

    /// The focal element is as the change left it, and the rest of the tree as it is now.
    fn call_at(
        &'a self,
        action: &Action,
        Focal { place, snapshot, within }: &Focal,
    ) -> Result<Option<Call>, Error> {
        let (wallet, mut draft, mut context) = (self.wallet(), Draft::new(self), Key::names(place));
        let is_twin = context.starts_with(&[DATA, TWINS]);
        if !is_twin && !place.is_empty() && !wallet.allows(Verb::Get, &context) {
            return Ok(None);
        }
        match snapshot {
            Some(twin) if is_twin => {
                context.extend(twin.along(within).into_iter().skip(1).map(|it| it.name.as_str()))
            }
            Some(element) => _ = draft.put(place, Element::clone(element))?,
            None => {}
        }
        let mut focus: Vec<_> = action.plan.expressions().flat_map(|xpath| xpath.focus(&context)).collect();
        // A step that is not there keeps the way to the element in the view, and nothing below it.
        focus.push(Path::of(&[&context[..], &[""]].concat()));
        let mut view = self.tree_view(&wallet, (draft.root(), None), &focus, Purpose::Reading)?;
        if let Some((twins, twin)) = view.children.last_mut().zip(snapshot.as_ref().filter(|_| is_twin)) {
            let others = twins.children.iter().filter(|other| other.name != twin.name);
            *twins = Arc::new(twins.with_children(others.chain([twin]).cloned().collect()));
        }
        let trail = trail_to(&view, place);
        if trail.len() < place.len() {
            return Ok(None);
        }
        let (view, trail) = (Queryable::new(&view), [trail, within.clone()].concat());
        Ok(action.plan.call(&|xpath| view.evaluate(xpath, &trail))?)
    }

    /// Serves an action's request to this server.
    pub(super) fn answer(&'a self, Call { method, url, media_type, body }: &Call) -> Decided<()> {
        let (path, query) = url.split_once('?').unwrap_or((url, ""));
        if let Some(name) = path.strip_prefix("/action/") {
            let steps: Vec<_> =
                name.split_terminator('/').map(|step| percent_decode_str(step).decode_utf8_lossy()).collect();
            return Ok(((), self.cues_by_name(&Vec::from_iter(steps.iter().map(AsRef::as_ref)))?));
        }
        let address = path
            .strip_prefix("/data/")
            .ok_or_else(|| Invalid::new("must be under /data or /action").at("url"))?;
        match Request::parse(method, Address::parse(address)?, query, (media_type, body))? {
            Request::Write(address, write) => {
                self.write_tree(&address, write).map(|(_, changes)| ((), changes))
            }
            Request::Get(address) if self.read_tree(&address, None)?.is_empty() => {
                Err(Error::NotFound(String::new()))
            }
            Request::Get(_) => Ok(((), Vec::new())),
        }
    }
}
