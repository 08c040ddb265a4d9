//! One message: what it may hold under the rules of this moment, in the form that its API gives it.

use std::sync::Arc;

use twinward_model::context::Context;
use twinward_model::{Entity, Iri, Timestamp, TwinRef};
use twinward_policy::View;
use twinward_store::Event;
use uuid::Uuid;

use super::news::STEPS_PER_CHANGE;
use super::{Armed, News, Reaction, Timing};
use crate::{Apis, Error, Hub, Reader};

/// All that an API needs to write a message.
pub struct Notification<'a> {
    /// The same each time that these changes are sent, so that a receiver can tell a repeat.
    pub id: Uuid,
    /// When it is sent.
    pub at: Timestamp,
    /// The reaction that sends it.
    pub reaction: &'a Reaction,
    /// The reaction's context, processed.
    pub context: &'a Context,
    /// What the reaction may read, for joins.
    pub reader: &'a Reader,
    /// The changes; never none.
    pub news: Vec<News>,
}

/// What goes to a receiver.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    /// HTTP headers, or the metadata of an MQTT message.
    pub headers: Vec<(String, String)>,
    /// JSON text.
    pub body: Vec<u8>,
}

/// Changes that are to go in one message.
pub(super) struct Letter {
    pub(super) hub: Arc<Hub>,
    pub(super) apis: Apis,
    pub(super) armed: Armed,
    pub(super) context: Arc<Context>,
    /// Of neighbours that are about one twin, the first that is news counts.
    pub(super) events: Vec<Event>,
    pub(super) at: Timestamp,
}

/// What a letter comes to.
#[derive(PartialEq, Eq)]
pub(super) enum Written {
    Message(Message),
    /// The caller may no longer know of the changes.
    Nothing,
    /// The reaction was edited, stopped or deleted meanwhile.
    Outdated,
}

impl Letter {
    /// Also returns the access revision under which it was written.
    pub(super) fn write(&self) -> Result<(Written, u64), Error> {
        let Armed { reaction, listener } = &self.armed;
        let reader = match self.hub.reader(&listener.session) {
            Err(Error::Unauthenticated(_)) if !self.is_current(&self.hub.current.load()) => {
                return Ok((Written::Outdated, 0));
            }
            reader => reader?,
        };
        let scene = reader.scene();
        let revision = scene.state.access_revision;
        if !self.is_current(scene.state) {
            return Ok((Written::Outdated, revision));
        }
        let mut news = Vec::new();
        for event in &self.events {
            news.extend(
                match (scene.news(listener, event, &mut { STEPS_PER_CHANGE })?, reaction.plan.timing) {
                    (Some(news), Timing::Lasting(_)) => self.if_lasting(&reader, news)?,
                    (news, _) => news,
                },
            );
        }
        news.dedup_by(|second, first| first.twin.id() == second.twin.id());
        let Some(last) = news.last() else { return Ok((Written::Nothing, revision)) };
        // Made of what the receiver is told anyway. A position in the outbox would count other people's changes.
        let id = Uuid::new_v5(&reaction.key, format!("{} {}", last.twin.id(), last.at.0).as_bytes());
        let notification =
            Notification { id, at: self.at, reaction, context: &self.context, reader: &reader, news };
        let message = (self.apis.compose)(&notification).map_err(twinward_model::Invalid::TooComplex)?;
        Ok((Written::Message(message), revision))
    }

    /// Whether a message written under `revision` would be written now. Connecting can take long enough for a revocation.
    pub(super) fn still_says(&self, written: &Written, revision: u64) -> bool {
        self.hub.current.load().access_revision == revision
            || self.write().is_ok_and(|(now, _)| now == *written)
    }

    fn is_current(&self, state: &crate::state::State) -> bool {
        let stored = state
            .tenants
            .get(self.armed.listener.session.tenant())
            .and_then(|tenant| tenant.reactions.get(self.armed.reaction.key));
        stored.is_some_and(|stored| Arc::ptr_eq(&stored.reaction, &self.armed.reaction))
    }

    /// The news with the twin as it is now, if a target that the change brought is still there without a break.
    fn if_lasting(&self, reader: &Reader, news: News) -> Result<Option<News>, Error> {
        let Ok(twin) = reader.twin(&TwinRef::Id(news.twin.id().clone())) else { return Ok(None) };
        let plan = &self.armed.reaction.plan;
        if matches!((plan.timing, plan.expiry()), (Timing::Lasting(hold), Some(expiry)) if news.at.after(hold) > expiry)
        {
            return Ok(None);
        }
        let mut lasting = Vec::new();
        for name in &self.armed.listener.watch.watched {
            let targets =
                |view: &View| view.instances(name).iter().flat_map(|it| it.objects()).collect::<Vec<Iri>>();
            let old = news.before.as_ref().map(targets).unwrap_or_default();
            for target in targets(&news.twin).into_iter().filter(|target| !old.contains(target)) {
                lasting.extend(reader.has_lasted(&twin, name, &target, news.at)?.then_some(target));
            }
        }
        Ok((!lasting.is_empty()).then_some(News { twin, lasting, ..news }))
    }
}
