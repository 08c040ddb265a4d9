//! The route to a twin by capabilities. A twin is at `/data/twins/{id}`, and each attribute one step below.
use std::sync::Arc;

use twinward_model::input::Body;
use twinward_model::reserved::is_reserved;
use twinward_model::tree::{DATA, TWINS, attribute_step};
use twinward_model::{Iri, Timestamp, Twin, UserId};

use super::{Capability, Giver, Grant, Verb};
use crate::acl::{Sight, Writing};
use crate::mask::Mask;
use crate::{Access, Action, Caller, Operation, Refusal, Resource, Route, Rules, Selector};

/// A capability in force that reaches twins, with those who bind it as they are now.
#[derive(Debug, Clone)]
pub(crate) struct Loan {
    capability: Arc<Capability>,
    /// Each with whether they must have `admin` on the twin.
    pub(crate) lenders: Vec<(Arc<Caller>, bool)>,
    /// The user at the top of its chain, who owns what it creates.
    origin: Option<UserId>,
}

/// What a caller's loans come to on one twin.
#[derive(Debug)]
pub(crate) struct Leases {
    twin: Iri,
    /// Each capability with the masks of its lenders.
    each: Vec<(Arc<Capability>, Vec<Mask>)>,
}

impl Caller {
    /// The same caller with their capabilities on twins. `resolve` tells who a giver is now, if they still are anyone.
    #[must_use]
    pub fn with_capabilities(
        self,
        rules: &Rules,
        now: Timestamp,
        resolve: impl Fn(&Giver) -> Option<Self>,
    ) -> Self {
        let capabilities = &rules.capabilities;
        if !capabilities.lends_any() || self.is_admin() {
            return self;
        }
        let mut known = Vec::<(Giver, Option<Arc<Self>>)>::new();
        let mut lender = |giver: &Giver| {
            if !known.iter().any(|(other, _)| other == giver) {
                known.push((giver.clone(), resolve(giver).map(Arc::new)));
            }
            Some((known.iter().find(|(other, _)| other == giver)?.1.clone()?, giver.is_from_right))
        };
        let holders = self.holders();
        let held = holders.iter().flat_map(|holder| capabilities.lent_to(holder)).cloned();
        let presented = self.presented(capabilities).filter(|it| it.grant.reaches_twins());
        let loans = held.chain(presented).filter(|it| it.grant.is_valid(now)).filter_map(|capability| {
            let lineage = capabilities.lineage(&capability).ok()?;
            let lenders = lineage.iter().flat_map(|it| &it.givers).map(&mut lender).collect::<Option<_>>()?;
            Some(Loan { capability, lenders, origin: lineage.iter().rev().find_map(|it| it.maker) })
        });
        let loans = loans.collect();
        self.borrowing(loans)
    }
}

impl Grant {
    fn gives(&self, action: Action, twin: &Iri) -> bool {
        let path = [DATA, TWINS, twin.as_str()];
        match action {
            Action::Read | Action::Find => {
                self.covers(Verb::Get, &path) || self.reaches_below(Verb::Get, &path)
            }
            Action::Update => {
                [Verb::Put, Verb::Post, Verb::Delete].into_iter().any(|it| self.reaches_below(it, &path))
            }
            Action::Delete => self.covers(Verb::Delete, &path) && self.covers_below(Verb::Delete, &path),
            Action::Create | Action::List | Action::Revoke => false,
        }
    }
}

impl Leases {
    fn covering(&self, verb: Verb, name: &Iri) -> impl Iterator<Item = &[Mask]> {
        let step = attribute_step(name);
        let covers = move |it: &Capability| it.grant.covers(verb, &[DATA, TWINS, self.twin.as_str(), &step]);
        self.each.iter().filter(move |(capability, _)| covers(capability)).map(|(_, masks)| masks.as_slice())
    }

    /// The best that one of them shows of an attribute.
    pub(crate) fn sight(&self, name: &Iri, is_relation: bool) -> Sight {
        let sight = |masks: &[Mask]| {
            masks
                .iter()
                .map(|it| it.treatment_of(name, is_relation).sight)
                .fold(Sight::Clear, Sight::narrower)
        };
        let shown = self.covering(Verb::Get, name).map(sight).filter(|sight| *sight != Sight::Hidden);
        shown.min_by_key(|sight| *sight != Sight::Clear).unwrap_or(Sight::Hidden)
    }

    pub(crate) fn let_write(&self, verb: Verb, name: &Iri, is_relation: bool) -> bool {
        let is_writable = |mask: &Mask| mask.treatment_of(name, is_relation).writing >= Writing::Unnamed;
        self.covering(verb, name).any(|masks| masks.iter().all(is_writable))
    }
}

impl<'a> Access<'a> {
    fn loans_for(&self, action: Action, twin: &Iri) -> impl Iterator<Item = (&'a Loan, &[Access<'a>])> {
        let all = self.caller.loans().iter().zip(self.lenders.iter().map(Vec::as_slice));
        all.filter(move |(loan, _)| loan.capability.grant.gives(action, twin))
    }

    /// Whether a capability of the caller could show them the twin.
    pub(crate) fn is_lent(&self, twin: &Twin) -> bool {
        self.loans_for(Action::Read, &twin.id).next().is_some()
    }

    fn leases_for(
        &self,
        operation: Operation,
        action: Action,
        twin: &Twin,
    ) -> Vec<(Arc<Capability>, Vec<Mask>)> {
        let lease = |(loan, lenders): (&Loan, &[Self])| {
            let masks = lenders
                .iter()
                .zip(&loan.lenders)
                .map(|(it, (_, needs_admin))| it.as_lender(operation, twin, *needs_admin).ok());
            Some((Arc::clone(&loan.capability), masks.collect::<Option<_>>()?))
        };
        self.loans_for(action, &twin.id).filter_map(lease).collect()
    }

    /// All of the decision that is not the route.
    fn as_lender(&self, operation: Operation, twin: &Twin, needs_admin: bool) -> Result<Mask, Refusal> {
        self.door_for(operation)?;
        if needs_admin {
            self.decide(Operation::Share, twin)?;
        }
        self.pass_actors(operation, twin, true)?;
        let mask = self.mask(twin);
        operation.action_on_data().map_or(Ok(()), |action| mask.admit(action)).map(|()| mask)
    }

    /// The capability that gives the operation, if one does. The mask then holds what all of them give.
    pub(crate) fn route_by_capability(
        &self,
        operation: Operation,
        twin: &Twin,
        mask: &mut Mask,
    ) -> Option<Route> {
        let action = operation.action_on_data()?;
        let each = self.leases_for(operation, action, twin);
        let route = Route::Capability(each.first()?.0.id.clone());
        let leases = |each| Arc::new(Leases { twin: twin.id.clone(), each });
        match action {
            Action::Update => {
                let reading = self.judge(Operation::Read, twin);
                if matches!(reading, Err(_) | Ok((Route::Capability(_), _))) {
                    mask.confine(leases(self.leases_for(Operation::Read, Action::Read, twin)));
                }
                mask.lease(leases(each));
            }
            _ => mask.confine(leases(each)),
        }
        Some(route)
    }

    /// Those who bind the caller's capabilities on the twin.
    pub(crate) fn lenders_on(&self, twin: &Twin) -> impl Iterator<Item = &Access<'a>> {
        let loans = self.loans_for(Action::Read, &twin.id).chain(self.loans_for(Action::Update, &twin.id));
        loans.flat_map(|(_, lenders)| lenders)
    }

    /// The twins that the caller's capabilities could show. Each must still be put to [`Access::decide`].
    pub fn lent(&self) -> Selector {
        let grants = self.caller.loans().iter().map(|loan| &loan.capability.grant);
        let objects = grants
            .filter(|grant| grant.verbs_on_twins().any(|verb| verb == Verb::Get))
            .filter_map(|it| it.object.as_ref());
        match objects.map(|path| path.twin().map(|id| id.uuid())).collect::<Option<Vec<_>>>() {
            Some(uuids) if uuids.is_empty() => Selector::NOTHING,
            Some(uuids) => Selector::Uuids(uuids),
            None => Selector::EVERYTHING,
        }
    }

    /// The owner of a twin that a capability lets the caller create: not they, to whom it gives only its verbs.
    pub fn creation_by_capability(&self, id: &Iri, body: &Body) -> Option<UserId> {
        let may_create = |it: &Self| {
            let is_acting = !it.needs_actor(Action::Create) || it.actors_create_twin(&body.types);
            it.door(Resource::Avatar, Action::Create).is_ok() && it.key_reaches(id).is_ok() && is_acting
        };
        let steps: Vec<_> = body.attributes.iter().map(|it| attribute_step(&it.name)).collect();
        let adds =
            |grant: &Grant, path: &[&str]| grant.covers(Verb::Put, path) || grant.covers(Verb::Post, path);
        let mut loans = self.caller.loans().iter().zip(&self.lenders);
        let (loan, _) = loans.find(|(Loan { capability, lenders, .. }, accesses)| {
            adds(&capability.grant, &[DATA, TWINS, id.as_str()])
                && steps.iter().all(|step| adds(&capability.grant, &[DATA, TWINS, id.as_str(), step]))
                && lenders.iter().all(|(_, is_from_right)| !is_from_right)
                && accesses.iter().all(may_create)
        })?;
        loan.origin.filter(|_| may_create(self) && !body.types.iter().any(is_reserved))
    }
}
