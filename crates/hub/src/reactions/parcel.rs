//! What goes into one message: one queued change, the last of each twin, or all twins as they are.

use std::collections::HashMap;
use std::sync::Arc;

use twinward_model::Timestamp;
use twinward_store::Event;
use uuid::Uuid;

use super::Armed;
use crate::{Error, Hub, clock};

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
    pub(super) async fn queued(&self, key: Uuid, after: i64) -> Result<Vec<(i64, Event)>, Error> {
        let mut events = self.read_archive(move |archive| archive.queued(key, after)).await?;
        let published = self.current.load().latest;
        events.retain(|(_, event)| event.at <= published);
        Ok(events)
    }

    /// The last change of each twin in the queue, for as many twins as fit in a message.
    pub(super) async fn coalesced(&self, key: Uuid) -> Result<Parcel, Error> {
        let (mut latest, mut length, mut last, started) = (HashMap::new(), 0, 0, clock::now());
        let mut is_done = false;
        while !is_done {
            let page = self.queued(key, last).await?;
            is_done = page.last().is_none_or(|(_, event)| event.at >= started);
            for (position, event) in page {
                if latest.len() == TWINS_PER_MESSAGE && !latest.contains_key(&event.after.uuid) {
                    is_done = true;
                    break;
                }
                (length, last) = (length + 1, position);
                latest.insert(event.after.uuid, (position, event));
            }
        }
        let mut events: Vec<_> = latest.into_values().collect();
        events.sort_by_key(|(position, _)| *position);
        Ok(Parcel {
            events: events.into_iter().map(|(_, event)| event).collect(),
            queued: Some((length, last)),
        })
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
