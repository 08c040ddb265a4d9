//! The decision on a change that has happened: who may hear of it, and what they are told.

use std::sync::Arc;

use twinward_model::{Header, Twin};

use crate::view::Seen;
use crate::{Access, Operation, Route, View};

/// A change, as far as one caller may now know of it.
pub enum Witnessed {
    /// Not at all.
    Nothing,
    /// The twin as it became, and as it was unless it is new to the caller.
    Written(Option<View>, View),
    /// The twin as it was when it was deleted.
    Deleted(View),
    /// The twin as it was before the change took it out of the caller's sight. Only its id may be passed on.
    Vanished(View),
}

impl Access<'_> {
    /// Judges a change by today's rules and today's header. `current` is what has the twin's id today.
    ///
    /// Each state is shown under its own mask and those of the later ones. So what has been hidden since
    /// stays hidden, and comparing the two states tells nothing that reading each in its time would not have.
    pub fn witness(
        &self,
        before: Option<&Arc<Twin>>,
        after: &Arc<Twin>,
        current: Option<&Twin>,
    ) -> Witnessed {
        let header = match current {
            // The id was freed and has gone to someone else.
            Some(other)
                if other.created_at != after.created_at && other.header.owner != after.header.owner =>
            {
                return Witnessed::Nothing;
            }
            Some(twin) => twin.header.clone(),
            None => Header { is_visible: false, ..after.header.clone() },
        };
        let as_of_today = |twin: &Arc<Twin>| {
            let twin = if twin.header == header {
                Arc::clone(twin)
            } else {
                Arc::new(Twin { header: header.clone(), ..Twin::clone(twin) })
            };
            let (route, mask) = self.judge(Operation::Find, &twin).ok()?;
            // With an erased twin went all record of how access to it narrowed after the change.
            // A reasoner still hears of an observation that expired while it was queued.
            let is_certain = matches!(route, Route::Owner | Route::Admin) || self.caller.is_service();
            let is_unknowable = current.is_none() && after.is_live() && !is_certain;
            (!is_unknowable).then_some(Seen { twin, mask })
        };
        let under_current = |mut view: View| {
            // For its own deletion, the twin's last state speaks: the remains have nothing for a condition to read.
            if let Some(current) =
                current.filter(|current| current.is_live() || current.deleted_at != after.deleted_at)
            {
                view.mask.narrow(self.judge(Operation::Find, current).ok()?.1, header.acl);
            }
            Some(view)
        };
        let old = before.and_then(as_of_today);
        if !after.is_live() {
            return old.and_then(under_current).map_or(Witnessed::Nothing, Witnessed::Deleted);
        }
        let Some(new) = as_of_today(after) else {
            return old.map_or(Witnessed::Nothing, Witnessed::Vanished);
        };
        let Some(new) = under_current(new) else { return Witnessed::Nothing };
        let narrowed = old.map(|mut old| {
            old.mask.narrow(new.mask.clone(), header.acl);
            old
        });
        Witnessed::Written(narrowed, new)
    }
}
