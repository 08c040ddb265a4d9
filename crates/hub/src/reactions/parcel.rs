//! What goes into one message: one queued change, all of each twin as one, or all twins as they are.

use std::collections::HashMap;
use std::sync::Arc;

use twinward_model::{Timestamp, Twin};
use twinward_store::{self as store, Event};
use uuid::Uuid;

use super::Armed;
use crate::{Error, Hub};

const TWINS_PER_MESSAGE: usize = 1000;

/// The front of a queue: its length and its last position.
pub(super) type Queued = (u64, i64);

/// Events for one message, and the part of the queue that they stand for.
pub(super) struct Parcel {
    pub(super) events: Vec<Event>,
    pub(super) queued: Option<Queued>,
}

impl Parcel {
    pub(super) fn of((position, event): (i64, Event)) -> Self {
        Self { events: vec![event], queued: Some((1, position)) }
    }
}

impl Hub {
    /// A commit reaches the disk a moment before its state is published, and its events must wait for that.
    pub(crate) async fn queued_items(
        &self,
        key: Uuid,
        after: i64,
    ) -> Result<Vec<(i64, store::Queued)>, Error> {
        let mut events = self.read_archive(move |archive| archive.queued(key, after)).await?;
        let published = self.current.load().latest;
        events.retain(|(_, event)| event.origin().0 <= published);
        Ok(events)
    }

    /// The same for a reaction that hears only of twins.
    pub(crate) async fn queued(&self, key: Uuid, after: i64) -> Result<Vec<(i64, Event)>, Error> {
        let event = |(position, item)| {
            if let store::Queued::Event(event) = item { Some((position, event)) } else { None }
        };
        Ok(self.queued_items(key, after).await?.into_iter().filter_map(event).collect())
    }

    /// The changes of each twin in the queue as one, for as many twins as fit in a message.
    pub(super) async fn coalesced(&self, key: Uuid) -> Result<Parcel, Error> {
        let (mut twins, mut length, mut last) = (HashMap::<Uuid, (Option<Arc<Twin>>, Event)>::new(), 0, 0);
        self.walk_queue(key, |position, event| {
            if twins.len() == TWINS_PER_MESSAGE && !twins.contains_key(&event.after.uuid) {
                return false;
            }
            let origin =
                twins.remove(&event.after.uuid).map_or_else(|| event.before.clone(), |(origin, _)| origin);
            twins.insert(event.after.uuid, (origin, event));
            (length, last) = (length + 1, position);
            true
        })
        .await?;
        let mut twins: Vec<_> = twins.into_values().collect();
        twins.sort_by_key(|(_, event)| event.at);
        // The changes may cancel out, and then the last one still speaks.
        let events = twins.into_iter().flat_map(|(before, last)| [Event { before, ..last.clone() }, last]);
        Ok(Parcel { events: events.collect(), queued: Some((length, last)) })
    }

    /// The positions of the events between the first and the last of their twin, which coalescing would ignore.
    pub(super) async fn superseded(&self, key: Uuid) -> Result<Vec<i64>, Error> {
        let (mut later, mut superseded) = (HashMap::new(), Vec::new());
        self.walk_queue(key, |position, event| {
            later
                .entry(event.after.uuid)
                .and_modify(|last: &mut Option<i64>| superseded.extend(last.replace(position)))
                .or_default();
            true
        })
        .await?;
        Ok(superseded)
    }

    /// Visits about what is queued now, in order, for as long as `visit` returns true.
    async fn walk_queue(&self, key: Uuid, mut visit: impl FnMut(i64, Event) -> bool) -> Result<(), Error> {
        let (mut after, started) = (0, self.current.load().latest);
        loop {
            let page = self.queued(key, after).await?;
            let Some((position, at)) = page.last().map(|(position, event)| (*position, event.at)) else {
                return Ok(());
            };
            if !page.into_iter().all(|(position, event)| visit(position, event)) || at >= started {
                return Ok(());
            }
            after = position;
        }
    }

    pub(super) async fn everything(&self, armed: &Armed, now: Timestamp) -> Result<Vec<Parcel>, Error> {
        let (reader, listener) = (self.reader(&armed.listener.session)?, Arc::clone(&armed.listener));
        let find =
            move || reader.scene().as_if_new(&listener.watch.filter, listener.watch.domain.as_ref(), now);
        let events = tokio::task::spawn_blocking(find).await.map_err(Error::internal)??;
        Ok(events
            .chunks(TWINS_PER_MESSAGE)
            .map(|events| Parcel { events: events.to_vec(), queued: None })
            .collect())
    }
}
