//! A reaction that lasts as long as its request, and whose queue is in memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::sync::mpsc;
use twinward_model::Invalid;
use twinward_model::query::{Filter, Occasion, Watch};
use twinward_store::Event;
use uuid::Uuid;

use super::news::{STEPS_PER_CHANGE, TOO_COMPLEX};
use super::{Listener, News, Sink};
use crate::state::TenantChange;
use crate::{Error, Hub, Reader, Session};

const PER_USER: usize = 1000;
/// More than the largest batch, which arrives at once.
const BACKLOG: u64 = 16_384;
/// How often the credential of a quiet stream is checked.
const CHECK_EVERY: Duration = Duration::from_secs(1);

/// The writer's end of a stream.
#[derive(Debug, Clone)]
pub(crate) struct Feed {
    sender: mpsc::Sender<Arc<Event>>,
    has_overflowed: Arc<AtomicBool>,
}

/// The changes to the twins of one query.
pub struct Stream {
    hub: Arc<Hub>,
    listener: Arc<Listener>,
    events: mpsc::Receiver<Arc<Event>>,
}

/// Why a stream has ended.
#[derive(Debug, thiserror::Error)]
pub enum StreamEnd {
    /// Its reader fell too far behind, and has missed changes.
    #[error("the stream fell too far behind, and has missed changes")]
    Overflow,
    /// Its credential is no longer good, or its filter cannot be tested.
    #[error(transparent)]
    Failed(#[from] Error),
}

impl Feed {
    /// Never waits. After one change is lost none is sent, so that the reader sees no gap.
    pub(crate) fn send(&self, event: Arc<Event>) {
        if !self.has_overflowed.load(Ordering::SeqCst) && self.sender.try_send(event).is_err() {
            self.has_overflowed.store(true, Ordering::SeqCst);
        }
    }

    /// Ends the stream once it has sent what it has.
    pub(crate) fn note_gap(&self) {
        self.has_overflowed.store(true, Ordering::SeqCst);
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.sender.is_closed()
    }
}

impl Hub {
    /// Opens a stream. It has every change that is committed after this returns.
    pub async fn stream(self: &Arc<Self>, session: &Session, filter: Filter) -> Result<Stream, Error> {
        let capacity = usize::try_from(BACKLOG.min(self.settings.backlog_limit)).unwrap_or(1).max(1);
        let (sender, events) = mpsc::channel(capacity);
        let occasions = vec![Occasion::EntityCreated, Occasion::EntityChanged, Occasion::EntityDeleted];
        let listener = Arc::new(Listener {
            key: Uuid::new_v4(),
            owner: session.require_user()?,
            watch: Watch { filter, domain: None, watched: Vec::new(), occasions },
            session: session.clone(),
            sink: Sink::Stream(Feed { sender, has_overflowed: Arc::default() }),
        });
        let opened = Arc::clone(&listener);
        self.write(session, |scene| {
            scene.may_listen()?;
            if scene.tenant.reactions.streams.values().filter(|other| other.owner == opened.owner).count()
                >= PER_USER
            {
                return Err(Invalid::new(format!("a user may have at most {PER_USER} streams open")).into());
            }
            Ok(((), vec![scene.here(TenantChange::OpenStream(opened))]))
        })
        .await?;
        Ok(Stream { hub: Arc::clone(self), listener, events })
    }
}

impl Stream {
    /// Waits for the next change, which is decided on anew, and returns it with the reader that decided.
    pub async fn next(&mut self) -> Result<(News, Reader), StreamEnd> {
        loop {
            if self.listener.feed().is_some_and(|feed| feed.has_overflowed.load(Ordering::SeqCst))
                && self.events.is_empty()
            {
                return Err(StreamEnd::Overflow);
            }
            let event = tokio::time::timeout(CHECK_EVERY, self.events.recv()).await.ok().flatten();
            self.hub.confirm().await?;
            let reader = self.hub.reader(&self.listener.session)?;
            let news = event
                .map(|event| reader.scene().news(&self.listener, &event, &mut { STEPS_PER_CHANGE }))
                .transpose();
            if let Some(news) =
                news.map_err(|_| Error::from(Invalid::TooComplex(TOO_COMPLEX.to_owned())))?.flatten()
            {
                return Ok((news, reader));
            }
        }
    }
}
