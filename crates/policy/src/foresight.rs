//! What the rules say of a twin whoever asks. With this the hub rules callers out in bulk; it lets nobody in.

use std::sync::Arc;

use twinward_model::query::IndexKey;
use twinward_model::{Attribute, Iri, Twin};

use crate::acl::Statement;
use crate::blur::Blur;
use crate::mask::Mask;
use crate::view::Seen;
use crate::{Candidate, Holder, Rules, Subject, Target};

/// Beyond this many ways to blur one attribute, they are not listed.
const BLURS: usize = 16;

impl Rules {
    /// The twin as everyone sees it who can see it at all, unless an ACL could make that differ.
    pub fn unmasked<'t>(&self, twin: &'t Twin) -> Option<Candidate<'t>> {
        let is_governed =
            twin.header.acl.is_some() || self.acls.targeted().any(|(_, class)| class.reaches(twin));
        (!is_governed).then(|| Seen { twin, mask: Mask::default() })
    }

    /// Whether a change to the attribute could change what anyone may do with the twin.
    pub fn conditions_read(&self, twin: &Twin, attribute: &Iri) -> bool {
        self.statements_on(twin).any(|statement| statement.condition.reads(attribute))
    }

    /// The keys of the instance in every form in which anyone could see it, unless those are too many.
    pub fn keys_as_seen(&self, twin: &Twin, instance: &Attribute) -> Option<Vec<IndexKey>> {
        let mut blurs = Vec::<Blur>::new();
        for blur in self.statements_on(twin).flat_map(|statement| statement.blurs_of(&instance.name)) {
            // Where two meet, the coarser of each grid applies.
            for blur in blurs.iter().map(|other| other.coarser(blur)).chain([blur]).collect::<Vec<_>>() {
                blurs.extend((!blurs.contains(&blur)).then_some(blur));
            }
            if blurs.len() > BLURS {
                return None;
            }
        }
        let blurred = blurs.into_iter().flat_map(|blur| IndexKey::of(&blur.apply(instance)));
        Some(blurred.chain(IndexKey::of(instance)).collect())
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
            twin.header.is_visible.then(|| twin.header.group.map_or(Subject::AUTHENTICATED, Subject::from));
        let acting =
            self.actors.values().any(|actor| actor.reads(&twin.types)).then_some(Subject::AUTHENTICATED);
        let named = twin.header.guests.users().chain([&twin.header.owner]).map(|user| (*user).into());
        let carrying =
            self.capabilities.lent_on(twin.uuid).filter_map(|capability| match &capability.holder {
                Holder::User(user) => Some((*user).into()),
                Holder::Members | Holder::Everyone => Some(Subject::AUTHENTICATED),
                _ => None,
            });
        assignees.chain(carrying).chain(shown_to).chain(acting).chain(named).collect()
    }

    fn statements_on(&self, twin: &Twin) -> impl Iterator<Item = &Arc<Statement>> {
        let targeted = self.acls.targeted().filter(|(_, class)| class.reaches(twin)).map(|(id, _)| id);
        targeted.chain(twin.header.acl).filter_map(|id| self.acls.get(id)).flat_map(|acl| &acl.statements)
    }
}
