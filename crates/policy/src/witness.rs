//! The decision on a change that has happened: who may hear of it, and what they are told.

use std::sync::Arc;

use twinward_model::{Header, Twin};

use crate::mask::Mask;
use crate::view::Seen;
use crate::{Access, Candidate, Operation, Route, Rules, Subject, Target, View};

impl Access<'_> {
    /// The twin before and after a change, as the caller may see them now. `current` is what has its id today.
    ///
    /// A state that they may not find is `None`, like one that does not exist; if that is the outcome of a
    /// change other than a deletion, both are. The two share one mask, the narrowest of all three states,
    /// so that comparing them shows only what really changed.
    pub fn witness(
        &self,
        before: Option<&Arc<Twin>>,
        after: &Arc<Twin>,
        current: Option<&Twin>,
    ) -> (Option<View>, Option<View>) {
        self.try_witness(before, after, current).unwrap_or_default()
    }

    fn try_witness(
        &self,
        before: Option<&Arc<Twin>>,
        after: &Arc<Twin>,
        current: Option<&Twin>,
    ) -> Option<(Option<View>, Option<View>)> {
        let header = match current {
            // The id was freed and has gone to someone else.
            Some(other)
                if other.created_at != after.created_at && other.header.owner != after.header.owner =>
            {
                return None;
            }
            Some(twin) => twin.header.clone(),
            None => Header { is_visible: false, ..after.header },
        };
        let judge = |twin: &Arc<Twin>, today: &Twin| {
            let twin = if twin.header == header {
                Arc::clone(twin)
            } else {
                Arc::new(Twin { header: header.clone(), ..Twin::clone(twin) })
            };
            let (route, mut mask) = self.judge(Operation::Find, &twin).ok()?;
            if today.is_live() {
                mask.narrow(self.judge(Operation::Find, today).ok()?.1, header.acl);
            } else if (&today.types, &today.scopes) != (&twin.types, &twin.scopes) {
                // Remains have no attributes for a condition to read, but their classes still count.
                let reclassified =
                    Twin { types: today.types.clone(), scopes: today.scopes.clone(), ..Twin::clone(&twin) };
                mask.narrow(self.judge(Operation::Find, &reclassified).ok()?.1, header.acl);
            }
            // With an erased twin went all record of how access to it narrowed after the change.
            let is_unknowable =
                current.is_none() && after.is_live() && !matches!(route, Route::Owner | Route::Admin);
            (!is_unknowable).then_some((twin, mask))
        };
        let new = if after.is_live() {
            Some(judge(after, current.unwrap_or(&after.deleted(after.modified_at)))?)
        } else {
            None
        };
        let old =
            before.and_then(|before| judge(before, current.unwrap_or(&before.deleted(after.modified_at))));
        let mut mask = Mask::default();
        old.iter().chain(&new).for_each(|(_, own)| mask.narrow(own.clone(), header.acl));
        let seen = |(twin, _)| Seen { twin, mask: mask.clone() };
        Some((old.map(seen), new.map(seen)))
    }
}

impl Rules {
    /// The twin as everyone sees it who can see it at all, unless an ACL could make that differ.
    pub fn unmasked<'t>(&self, twin: &'t Twin) -> Option<Candidate<'t>> {
        let is_governed =
            twin.header.acl.is_some() || self.acls.targeted().any(|(_, class)| class.reaches(twin));
        (!is_governed).then(|| Seen { twin, mask: Mask::default() })
    }

    /// Subjects to one of which every caller answers who has a route to the twin and is no ADMIN.
    pub fn audience(&self, twin: &Twin) -> Vec<Subject> {
        let by_class = self
            .permissions
            .on_classes()
            .filter(|it| matches!(&it.target, Target::Class(class) if class.reaches(twin)));
        let assignees =
            self.permissions.on_twin(twin.uuid).iter().chain(by_class).map(|it| it.assignee.clone());
        let shown_to =
            twin.header.is_visible.then(|| twin.header.group.map_or(Subject::AUTHENTICATED, Subject::of));
        assignees.chain(shown_to).chain([Subject::of(twin.header.owner)]).collect()
    }
}
