//! The decision on a change: to a twin's data, under the mask, or to its header, outside it.

use twinward_model::reserved::is_reserved;
use twinward_model::{
    Attribute, Attributes, DateTime, Difference, Edit, EditError, Header, Report, Timestamp, Twin,
};

use crate::access::RESERVED_TYPE;
use crate::acl::Sight;
use crate::mask::Mask;
use crate::{Access, Acl, Action, Operation, Refusal, RequestContext, Route, Verb};

/// Why an edit was not made.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    /// The caller may not make it.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// It does not apply to the twin as the caller sees it.
    #[error(transparent)]
    Inapplicable(#[from] EditError),
}

impl Access<'_> {
    /// The twin after the caller's edit. `now` must be later than every time in the twin.
    ///
    /// The edit runs on the twin as the caller sees it, so neither its outcome nor its errors can depend
    /// on anything else. What the caller may not change is then put back.
    pub fn edit(&self, twin: &Twin, edit: Edit, now: Timestamp) -> Result<(Twin, Report), Rejection> {
        let (route, mask) = self.judge(Operation::Update, twin)?;
        let guard = Guard { mask: &mask, route, is_replacement: edit.is_replacement(), now };
        let masked =
            (!mask.is_empty()).then(|| Twin { attributes: guard.editable(&twin.attributes), ..twin.clone() });
        let seen = masked.as_ref().unwrap_or(twin);
        let (mut changed, report) = edit.apply(seen, now)?;

        changed.attributes = guard.merge(&twin.attributes, &seen.attributes, changed.attributes)?;
        self.decide_classes(twin, &changed)?;
        // An expiry is a deletion with a date on it.
        if twin.expires_at != changed.expires_at {
            self.decide(Operation::Delete, twin)?;
        }
        if !mask.is_empty() && self.decide(Operation::Reclassify, twin).is_err() {
            self.keeps_mask(twin, &changed, &mask)?;
            self.lenders_on(twin)
                .try_for_each(|lender| lender.keeps_mask(twin, &changed, &lender.mask(twin)))?;
        }
        Ok((changed, report))
    }

    /// Without `admin`, a caller must not steer the conditions that bind them: not now, not under another
    /// request context, and not by an expiry later.
    fn keeps_mask(&self, before: &Twin, after: &Twin, mask: &Mask) -> Result<(), Refusal> {
        let mut read = Difference::between(&before.attributes, &after.attributes);
        read.retain(|it| self.rules.conditions_read(after, &it.attribute().name));
        if read.is_empty() {
            return Ok(());
        }
        let sets_expiry = read.iter().any(|difference| match *difference {
            Difference::Created(new) => expiry(new).is_some(),
            Difference::Updated(old, new) => expiry(new).is_some() && expiry(new) != expiry(old),
            Difference::Deleted(_) => false,
        });
        let names: Vec<_> = read.iter().map(|it| &it.attribute().name).collect();
        let contextless = self.caller.clone().in_context(RequestContext::ANY);
        let contextless = Access::new(self.rules, &contextless);
        let (new, possible) = (self.mask(after), contextless.mask(after));
        Err(Refusal::Wider(if new.has_fault() || possible.has_fault() {
            "an ACL's condition could not evaluate what this writes, which would hide the twin"
        } else if sets_expiry {
            "an ACL's condition reads this attribute, so setting its expiresAt needs `admin`"
        } else if !new.is_within(mask)
            || possible.opens_to_some_context(&contextless.mask(before), mask, &names)
        {
            "this write would widen your own access, by changing what an ACL's condition reads"
        } else {
            return Ok(());
        }))
    }

    /// Whether the caller may change the types and scopes of `before` to those of `after`.
    pub fn decide_classes(&self, before: &Twin, after: &Twin) -> Result<(), Refusal> {
        fn same_items<T: PartialEq>(first: &[T], second: &[T]) -> bool {
            first.len() == second.len() && first.iter().all(|item| second.contains(item))
        }
        if same_items(&before.types, &after.types) && same_items(&before.scopes, &after.scopes) {
            return Ok(());
        }
        self.decide(Operation::Reclassify, before)?;
        if !same_items(&before.types, &after.types)
            && before.types.iter().chain(&after.types).any(is_reserved)
        {
            return Err(RESERVED_TYPE);
        }
        let added = after.types.iter().filter(|name| !before.types.contains(name));
        if self.needs_actor(Action::Update) && !self.actors_create(added, &after.types) {
            return Err(Refusal::TypeCheck(Action::Create));
        }
        let mut left =
            self.rules.acls.targeted().filter(|(_, class)| class.reaches(before) && !class.reaches(after));
        if left.all(|(_, class)| self.decide_class(Operation::Share, class).is_ok()) {
            return Ok(());
        }
        Err(Refusal::Wider(
            "this would move the twin out of an ACL's target, which needs `admin` on that target",
        ))
    }

    /// Whether the caller may give the twin this header. `attached` is the ACL that it names.
    pub fn decide_header(&self, twin: &Twin, header: &Header, attached: Option<&Acl>) -> Result<(), Refusal> {
        let route = self.decide(Operation::Share, twin)?;
        if header.acl == twin.header.acl {
            return Ok(());
        }
        if twin.header.acl.is_some() && !matches!(route, Route::Admin | Route::Owner) {
            return Err(Refusal::Reserved("the twin's owner or an ADMIN"));
        }
        match attached {
            Some(acl) if !self.may_use_acl(acl) => Err(Refusal::Reserved("the ACL's maker or an ADMIN")),
            _ => Ok(()),
        }
    }
}

fn expiry(attribute: &Attribute) -> Option<DateTime> {
    attribute.details.as_ref()?.expires_at
}

struct Guard<'a> {
    mask: &'a Mask,
    route: Route,
    is_replacement: bool,
    now: Timestamp,
}

impl Guard<'_> {
    fn lets(&self, verb: Verb, attribute: &Attribute) -> bool {
        self.mask.lets(&self.route, verb, &attribute.name, attribute.kind.is_relationship())
    }

    /// What the caller sees, and what a capability lets them change or delete unseen.
    fn editable(&self, stored: &Attributes) -> Attributes {
        let is_unseen = |it: &&Attribute| {
            self.mask.is_confined() && (self.lets(Verb::Put, it) || self.lets(Verb::Delete, it))
        };
        stored.iter().filter(is_unseen).chain(self.mask.apply(stored).iter()).cloned().collect()
    }

    fn lets_write(&self, old: Option<&Attribute>, new: &Attribute) -> bool {
        let sets_expiry = expiry(new).is_some() && expiry(new) != old.and_then(expiry);
        let is_allowed = match old {
            Some(old) => self.lets(Verb::Put, old) && self.lets(Verb::Put, new),
            None => self.lets(Verb::Put, new) || self.lets(Verb::Post, new),
        };
        is_allowed && (!sets_expiry || self.lets(Verb::Delete, new))
    }

    /// The attributes to store, given those stored, those that the caller saw, and those that the edit left.
    fn merge(
        &self,
        stored: &Attributes,
        seen: &Attributes,
        edited: Attributes,
    ) -> Result<Attributes, Refusal> {
        let refuse = |attribute: &Attribute| Err(Refusal::on_attribute(&self.route, &attribute.name));
        let must_stay = |old: &&Attribute| !self.lets(Verb::Delete, old);
        let is_gone = |old: &&Attribute| edited.instance(&old.name, old.dataset_id()).is_none();
        if let Some(protected) =
            seen.iter().filter(|old| !self.is_replacement && must_stay(old)).find(is_gone)
        {
            return refuse(protected);
        }
        let mut merged = Vec::new();
        for new in edited {
            let (old, shown) =
                (stored.instance(&new.name, new.dataset_id()), seen.instance(&new.name, new.dataset_id()));
            let is_written = new.modified_at == self.now;
            let is_same = || !is_written || shown.is_some_and(|shown| shown.says_the_same(&new));
            let is_read = || self.mask.treatment(&new).sight != Sight::Hidden;
            match (self.lets_write(old, &new), old) {
                // A rewrite of the same content keeps its time, or replacing a twin to change one hidden
                // attribute would show on all the others.
                (true, Some(old)) if is_same() => merged.push(old.clone()),
                (true, _) => merged.push(new),
                // Sending back what was read is how a client replaces a twin.
                (false, _) if !is_written || self.is_replacement && is_read() && is_same() => {
                    merged.extend(old.cloned())
                }
                (false, _) => return refuse(&new),
            }
        }
        Ok(merged.into_iter().chain(stored.iter().filter(must_stay).cloned()).collect())
    }
}
