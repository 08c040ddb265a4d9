//! The decision as a service to others: for any caller, and on twins that are kept elsewhere too.

use std::sync::Arc;

use twinward_model::input::Body;
use twinward_model::{Header, Iri, Twin, UserId};
use twinward_policy::{Access, Caller, Operation, RequestContext, Rights, Selector};

use super::Who;
use super::explain::names_seen;
use crate::reader::Scene;
use crate::{Error, Reader};

/// A twin that is not stored here, as the asker describes it.
#[derive(Debug, Clone)]
pub struct Outsider {
    /// Its types, scopes and attributes.
    pub body: Body,
    /// Its owner, if that is a user here.
    pub owner: Option<UserId>,
}

/// What a question is about.
#[derive(Debug, Clone)]
pub struct Inquiry {
    /// The twin's id.
    pub id: Iri,
    /// A type that it must have.
    pub class: Option<Iri>,
    /// What to judge if no twin has that id.
    pub outsider: Option<Outsider>,
    /// The one attribute that is meant; by default all that it has.
    pub attribute: Option<Iri>,
}

impl Reader {
    /// The rights of `who`. `None` if there is no such caller or twin, or none that the asker may know of.
    pub fn rights_of(
        &self,
        who: &Who,
        context: &RequestContext,
        inquiry: &Inquiry,
    ) -> Result<Option<Rights>, Error> {
        let scene = self.scene();
        let (caller, twin) = (scene.asked_about(who, context)?, scene.inquired(inquiry)?);
        Ok(caller.zip(twin).map(|(caller, twin)| {
            scene.rights_in(&Access::new(&scene.tenant.rules, &caller), &twin, inquiry)
        }))
    }

    /// Whether `who` may create the twin that is described.
    pub fn may_create(&self, who: &Who, context: &RequestContext, inquiry: &Inquiry) -> Result<bool, Error> {
        let scene = self.scene();
        let Some(caller) = scene.asked_about(who, context)? else { return Ok(false) };
        let typed = || Body { types: Vec::from_iter(inquiry.class.clone()), ..Body::default() };
        let body = inquiry.outsider.as_ref().map_or_else(typed, |it| it.body.clone());
        let access = Access::new(&scene.tenant.rules, &caller);
        let is_allowed = access.decide_creation(&inquiry.id, &body.types).is_ok()
            || access.creation_by_capability(&inquiry.id, &body).is_some();
        let is_free = |old: &Arc<Twin>| !old.is_live() && access.decide(Operation::Share, old).is_ok();
        Ok(is_allowed && !body.types.is_empty() && scene.tenant.twins.get(&inquiry.id).is_none_or(is_free))
    }

    /// The users who have some right on the twin, the members first and by login.
    pub fn users_with_rights(
        &self,
        context: &RequestContext,
        inquiry: &Inquiry,
    ) -> Result<Vec<(UserId, Rights)>, Error> {
        let scene = self.scene();
        scene.access.may_ask_for_others()?;
        let Some(twin) = scene.inquired(inquiry)? else { return Ok(Vec::new()) };
        let of_user = |who| match who {
            Who::User(id) => {
                let caller = scene.caller_for(&who, context)?;
                Some((id, scene.rights_in(&Access::new(&scene.tenant.rules, &caller), &twin, inquiry)))
            }
            _ => None,
        };
        Ok(scene.everyone([&*twin].into_iter()).into_iter().filter_map(of_user).collect())
    }

    /// Up to `limit` twins of the class on which `who` has rights that `test` accepts, after the first `offset`, and
    /// whether more follow.
    pub fn twins_with_rights(
        &self,
        (who, context): (&Who, &RequestContext),
        inquiry: &Inquiry,
        (offset, limit): (usize, usize),
        test: impl Fn(&Rights) -> bool,
    ) -> Result<(Vec<Iri>, bool), Error> {
        let scene = self.scene();
        let may_search = scene.access.may_ask_for_others().is_ok();
        let Some(caller) = scene.asked_about(who, context)? else { return Ok((Vec::new(), false)) };
        let (twins, access) = (&scene.tenant.twins, Access::new(&scene.tenant.rules, &caller));
        let among = Selector::All(
            inquiry
                .class
                .iter()
                .cloned()
                .map(Selector::Type)
                .chain([Selector::Live, access.any_reach()])
                .collect(),
        );
        let slots = if may_search { twins.select(&among) } else { scene.findable(among)? };
        let mut found =
            twins.each(&slots).filter(|twin| test(&scene.rights_in(&access, twin, inquiry))).skip(offset);
        let page = found.by_ref().take(limit).map(|twin| twin.id.clone()).collect();
        Ok((page, found.next().is_some()))
    }
}

impl Scene<'_> {
    /// Anyone may ask about themselves, and then it is their own credential that counts.
    fn asked_about(&self, who: &Who, context: &RequestContext) -> Result<Option<Caller>, Error> {
        if *who == Who::User(self.session.require_user()?) {
            return Ok(Some(self.caller.clone().in_context(context.clone())));
        }
        self.access.may_ask_for_others()?;
        Ok(self.caller_for(who, context))
    }

    fn inquired(&self, Inquiry { id, class, outsider, .. }: &Inquiry) -> Result<Option<Arc<Twin>>, Error> {
        // Made-up twins would let anyone probe the conditions of ACLs.
        outsider.iter().try_for_each(|_| self.access.may_ask_for_others())?;
        let twin = match (self.tenant.twins.get(id), outsider.clone()) {
            (Some(stored), _) => Some(Arc::clone(stored)).filter(|it| it.is_live()),
            (None, Some(Outsider { body, owner })) => {
                let header = Header::owned_by(owner.unwrap_or(UserId(uuid::Uuid::max())));
                Some(Arc::new(Twin::new(id.clone(), header, body, self.now)?))
            }
            (None, None) => None,
        };
        Ok(twin.filter(|twin| class.as_ref().is_none_or(|class| twin.types.contains(class))))
    }

    fn rights_in(&self, access: &Access<'_>, twin: &Arc<Twin>, inquiry: &Inquiry) -> Rights {
        let mut names = match self.access.may_ask_for_others() {
            Ok(()) => Rights::names_in(&twin.attributes),
            Err(_) => names_seen(access, twin),
        };
        if let Some(wanted) = &inquiry.attribute {
            names.retain(|(name, _)| name == wanted);
            // One that is not there, as far as the asker knows, could be of either kind.
            names =
                if names.is_empty() { vec![(wanted.clone(), false), (wanted.clone(), true)] } else { names };
        }
        access.rights(twin, &names)
    }
}
