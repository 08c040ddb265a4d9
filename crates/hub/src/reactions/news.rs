//! What one listener may be told of one change. It is asked when the change is made, and again when it is sent.

use twinward_model::query::Scan;
use twinward_model::{Entity, Invalid, Iri, Timestamp};
use twinward_policy::{View, Witnessed};
use twinward_store::Event;

use super::Listener;
use crate::reader::Scene;

/// The steps that the filters of one user may take for one change. The writer waits for them.
pub(crate) const STEPS_PER_CHANGE: u64 = 1_000_000;
pub(super) const TOO_COMPLEX: &str = "testing the filter took too many steps";

/// A change to a twin, as one caller may see it.
#[derive(Clone)]
pub struct News {
    /// When it happened.
    pub at: Timestamp,
    /// The twin as the change left it or, if that deleted it, as it last was.
    pub twin: View,
    /// The twin as it was, if it was there before and still is.
    pub before: Option<View>,
    /// Whether the change deleted it.
    pub is_deleted: bool,
    /// For a stream: whether the change took it out of the query, or out of sight.
    pub has_left: bool,
    /// For a lasting relationship: the targets that it has kept.
    pub lasting: Vec<Iri>,
}

impl Scene<'_> {
    /// Takes what it spends from `steps`.
    pub(crate) fn news(
        &self,
        listener: &Listener,
        event: &Event,
        steps: &mut u64,
    ) -> Result<Option<News>, Invalid> {
        self.scanning_within(*steps, |scan| {
            let news = self.news_within(listener, event, scan);
            *steps = scan.remaining();
            news
        })
    }

    fn news_within(
        &self,
        listener: &Listener,
        event: &Event,
        scan: &Scan<'_>,
    ) -> Result<Option<News>, Invalid> {
        let current = self.tenant.twins.by_uuid(event.after.uuid).map(|twin| &**twin);
        let (watch, is_stream) = (&listener.watch, listener.feed().is_some());
        let news = |twin| News {
            at: event.at,
            twin,
            before: None,
            is_deleted: false,
            has_left: false,
            lasting: Vec::new(),
        };
        Ok(match self.access.witness(event.before.as_ref(), &event.after, current) {
            Witnessed::Written(before, twin)
                if watch.counts(before.as_ref().map(|view| view as &dyn Entity), Some(&twin)) =>
            {
                let is_covered = watch.covers(&twin, scan)?;
                let has_left = !is_covered
                    && is_stream
                    && before.as_ref().map_or(Ok(false), |before| watch.covers(before, scan))?;
                (is_covered || has_left).then(|| News { before, has_left, ..news(twin) })
            }
            Witnessed::Deleted(twin) if watch.counts(Some(&twin), None) && watch.covers(&twin, scan)? => {
                Some(News { is_deleted: true, ..news(twin) })
            }
            Witnessed::Vanished(twin) if is_stream && watch.covers(&twin, scan)? => {
                Some(News { has_left: true, ..news(twin) })
            }
            _ => None,
        })
    }
}
