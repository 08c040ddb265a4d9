//! The history of one twin, or of those that pass a filter.

use std::borrow::Cow;
use std::cell::OnceCell;

use twinward_model::history::{Clock, Series, Window};
use twinward_model::{Attribute, DateTime, Entity, Iri, Scope, Timestamp, TwinRef};
use twinward_policy::{Moment, Operation, Recollection, View};

use super::walk::Walk;
use super::{Cut, History, Recall};
use crate::twins::indexed;
use crate::{Error, Page, Query, Reader};

impl Reader {
    /// The history of a twin, live or deleted.
    pub fn history(&self, name: &TwinRef, recall: &Recall) -> Result<(History, Option<Cut>), Error> {
        let (view, walk) = (self.past_twin(name)?, Walk::new(self));
        let named = |right: &&Recollection| recall.attributes.contains(&right.series().name);
        if !recall.attributes.is_empty()
            && !walk.finds_any(view.id(), walk.series(&view)?.iter().filter(named), Window::default())?
        {
            return Err(Error::NotFound(format!(
                "the entity {name} has a history of none of those attributes"
            )));
        }
        let mut history = self.read(&walk, view, recall)?;
        let cut = self.truncate(std::slice::from_mut(&mut history), recall);
        Ok((history, cut))
    }

    /// The histories of the twins, live or deleted, that have values in the window and pass the filter with those.
    pub fn histories(&self, query: &Query, recall: &Recall) -> Result<(Page<History>, Option<Cut>), Error> {
        let (scene, walk, Query { filter, order, paging }) = (self.scene(), Walk::new(self), query);
        scene.access.door_for(Operation::Find)?;
        let wanted =
            if paging.count || order.is_some() { usize::MAX } else { paging.end().saturating_add(1) };
        let mut matches = Vec::new();
        for twin in scene.tenant.twins.each(scene.reachable(Operation::Find, vec![indexed(filter)])) {
            if matches.len() == wanted {
                break;
            }
            let view = scene.access.view(Operation::Find, twin).map_err(Error::internal)?;
            let rights = walk.series(&view)?;
            if !walk.finds_any(
                view.id(),
                rights.iter().filter(|it| recall.covers(it.series())),
                recall.window,
            )? {
                continue;
            }
            let past =
                Past { walk: &walk, view: &view, rights, window: recall.window, failure: OnceCell::new() };
            let passes = filter.matches_candidate(&past, &walk.scan)?;
            let key =
                order.as_ref().filter(|_| passes).map(|order| order.key(&past, &walk.scan)).transpose()?;
            past.finish()?;
            matches.extend(passes.then_some((key, view)));
        }
        matches.sort_by(|(first, _), (second, _)| match (order, first, second) {
            (Some(order), Some(first), Some(second)) => order.compare(first, second),
            _ => std::cmp::Ordering::Equal,
        });
        let mut page = paging.of(matches).try_map(|(_, view)| self.read(&walk, view, recall))?;
        let cut = self.truncate(&mut page.items, recall);
        Ok((page, cut))
    }

    /// Whether some instance of a relationship has pointed to `target` from `since` until now, without a break.
    pub(crate) fn has_lasted(
        &self,
        view: &View,
        name: &Iri,
        target: &Iri,
        since: Timestamp,
    ) -> Result<bool, Error> {
        let (walk, window) =
            (Walk::new(self), Window { clock: Clock::Recorded, from: Some(since), until: None });
        let points_there = |instance: &Attribute| instance.objects().contains(target);
        for instance in view.instances(name).iter().filter(|it| points_there(it)) {
            let Some(right) = view.recollect(Series::of(instance)) else { continue };
            let mut is_unbroken = true;
            walk.along(view.id(), &right, window, false, |_, moment| {
                is_unbroken = !moment.was_state() || points_there(&moment.attribute);
                Ok(is_unbroken)
            })?;
            if is_unbroken {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) fn past_twin(&self, name: &TwinRef) -> Result<View, Error> {
        let scene = self.scene();
        let twin = scene.stored_twin(name)?;
        scene.access.view(Operation::Read, twin).map_err(|refusal| scene.refuse(name, twin, refusal))
    }

    fn read(&self, walk: &Walk<'_>, view: View, recall: &Recall) -> Result<History, Error> {
        let (mut rights, limit) = (walk.series(&view)?, self.scene().settings.history_limit);
        rights.retain(|right| {
            recall.covers(right.series()) && recall.projection.shows_attribute(&right.series().name)
        });
        let tracks =
            rights.iter().filter_map(|right| walk.track(view.id(), right, recall, limit).transpose());
        Ok(History { tracks: tracks.collect::<Result<_, _>>()?, view })
    }

    /// Cuts all series at one instant, where the densest reaches the limit, so that the answer has no holes.
    fn truncate(&self, histories: &mut [History], recall: &Recall) -> Option<Cut> {
        let (limit, is_backwards) = (self.scene().settings.history_limit, recall.last.is_some());
        let time = |moment: &Moment| recall.window.clock.read(&moment.attribute).at();
        let progress = |time: &Timestamp| if is_backwards { -time.0 } else { time.0 };
        let series = || histories.iter().flat_map(|history| &history.tracks).map(|track| &track.moments);
        let edge = |moments: &Vec<Moment>| {
            moments
                .get(limit.saturating_sub(1))
                .map(time)
                .filter(|edge| moments.last().map(time) != Some(*edge))
        };
        let end = series().filter_map(edge).min_by_key(progress)?;
        let bound = if is_backwards { recall.window.until } else { recall.window.from };
        let start = bound
            .or_else(|| series().filter_map(|moments| moments.first().map(time)).min_by_key(progress))?;
        for track in histories.iter_mut().flat_map(|history| &mut history.tracks) {
            track.moments.retain(|moment| progress(&time(moment)) <= progress(&end));
        }
        Some(Cut { start, end })
    }
}

/// A twin whose instances are all that it had in a window. They are read when a filter asks for them.
struct Past<'a, 'w> {
    walk: &'a Walk<'w>,
    view: &'a View,
    rights: Vec<Recollection>,
    window: Window,
    /// An entity cannot fail, so a failure to read waits here.
    failure: OnceCell<Error>,
}

impl Past<'_, '_> {
    fn finish(self) -> Result<(), Error> {
        self.failure.into_inner().map_or(Ok(()), Err)
    }

    fn values(&self, is_wanted: impl Fn(&Iri) -> bool) -> Cow<'_, [Attribute]> {
        let rights = self.rights.iter().filter(|right| is_wanted(&right.series().name));
        let values = rights.map(|right| self.walk.values(self.view.id(), right, self.window));
        values
            .flat_map(|values| values.map_err(|error| self.failure.set(error)).unwrap_or_default())
            .collect()
    }
}

impl Entity for Past<'_, '_> {
    fn id(&self) -> &Iri {
        self.view.id()
    }

    fn types(&self) -> &[Iri] {
        self.view.types()
    }

    fn scopes(&self) -> &[Scope] {
        self.view.scopes()
    }

    fn attributes(&self) -> Cow<'_, [Attribute]> {
        self.values(|_| true)
    }

    fn instances(&self, name: &Iri) -> Cow<'_, [Attribute]> {
        self.values(|own| own == name)
    }

    fn created_at(&self) -> Timestamp {
        self.view.created_at()
    }

    fn modified_at(&self) -> Timestamp {
        self.view.modified_at()
    }

    fn expires_at(&self) -> Option<DateTime> {
        self.view.expires_at()
    }
}
