//! What actors and guest lists add to the decision: two routes, and the checks that bind a follower on every route.

use std::sync::Arc;

use twinward_model::reserved::{NOTIFICATION, OBSERVATION};
use twinward_model::{Iri, Twin};

use crate::actor::Clause;
use crate::{Access, Action, Actor, Class, Operation, Refusal, Resource, Route, Selector};

impl<'a> Access<'a> {
    /// The actors that the caller holds and that their key carries, as their own tenant has them.
    pub fn actors(&self) -> impl Iterator<Item = &'a Arc<Actor>> {
        let (caller, in_force) =
            (self.caller, self.caller.home().map_or(&self.rules.actors, |it| &it.actors));
        caller.standing().actors.iter().filter(|id| caller.holds(id)).filter_map(|id| in_force.get(id))
    }

    fn clauses(&self, action: Action) -> impl Iterator<Item = Clause<'a>> {
        self.actors().flat_map(move |actor| actor.clauses(action))
    }

    /// Whether `actor` is the only cell that opens the door to the action, for the user or for their key.
    pub(crate) fn needs_actor(&self, action: Action) -> bool {
        self.opening(Resource::Avatar, action).needs_actor
    }

    /// The checks on each action of the operation for which the caller needs an actor.
    pub(crate) fn pass_actors(
        &self,
        operation: Operation,
        twin: &Twin,
        is_shared: bool,
    ) -> Result<(), Refusal> {
        let mut checked = operation.acted().iter().filter(|action| self.needs_actor(**action));
        checked.try_for_each(|action| self.check_actors(*action, twin, is_shared))
    }

    /// Amtech's checks, in its order: type, tenant, user.
    pub(crate) fn check_actors(&self, action: Action, twin: &Twin, is_shared: bool) -> Result<(), Refusal> {
        let mut covering = self.clauses(action).filter(|clause| clause.covers(&twin.types)).peekable();
        if covering.peek().is_none() {
            return Err(Refusal::TypeCheck(action));
        }
        if !is_shared && self.caller.as_member().is_none() {
            return Err(Refusal::TenantCheck(action));
        }
        if covering.any(|clause| self.passes_user_check(clause, twin)) {
            Ok(())
        } else {
            Err(Refusal::UserCheck(action))
        }
    }

    /// The actor or the guest list that gives the action.
    pub(crate) fn route_by_actor_or_guest(&self, action: Action, twin: &Twin) -> Option<Route> {
        let gives = |actor: &Actor| {
            actor.clauses(action).any(|it| it.covers(&twin.types) && self.passes_user_check(it, twin))
        };
        let acts = |actor: &&Arc<Actor>| match self.caller.as_member() {
            Some(_) => gives(actor),
            // Abroad an actor counts only as far as the twin's own tenant has it in force too.
            None => {
                self.is_guest_user(twin)
                    && gives(actor)
                    && self.rules.actors.get(&actor.id).is_some_and(|it| gives(it))
            }
        };
        let reads = || matches!(action, Action::Read | Action::Find) && self.is_guest_of(twin);
        self.actors()
            .find(acts)
            .map(|actor| Route::Actor(actor.id))
            .or_else(|| reads().then_some(Route::Guest))
    }

    pub(crate) fn is_guest_of(&self, twin: &Twin) -> bool {
        !twin.header.guests.is_empty()
            && self.caller.guest_names().any(|name| twin.header.guests.contains(&name))
    }

    fn is_guest_user(&self, twin: &Twin) -> bool {
        self.caller.guest_user().is_some_and(|name| twin.header.guests.contains(&name))
    }

    fn passes_user_check(&self, clause: Clause<'_>, twin: &Twin) -> bool {
        !clause.policy.checks_user
            || self.caller.as_member() == Some(twin.header.owner)
            || self.is_guest_user(twin)
    }

    /// Whether the caller's actors let them give each of `added` to a twin that then has `types`.
    pub(crate) fn actors_create<'t>(&self, mut added: impl Iterator<Item = &'t Iri>, types: &[Iri]) -> bool {
        let creates =
            |name: &Iri| self.clauses(Action::Create).any(|it| it.policy.class == *name && it.makes(types));
        added.all(creates)
    }

    /// Whether the caller's actors let them create a twin of these types. Each of its own needs one.
    pub(crate) fn actors_create_twin(&self, types: &[Iri]) -> bool {
        let own = types.iter().filter(|name| ![OBSERVATION, NOTIFICATION].contains(name));
        own.clone().next().is_some() && self.actors_create(own, types)
    }

    /// Whether the caller's actors pass every twin that could be in the class.
    pub(crate) fn actors_cover(&self, action: Action, class: &Class) -> bool {
        let covers = |name: &Iri| {
            self.clauses(action).any(|it| !it.policy.checks_user && it.covers(std::slice::from_ref(name)))
        };
        class.types.as_ref().is_some_and(|types| types.iter().all(covers))
    }

    /// The twins that pass the type check and the user check.
    pub(crate) fn acted_on(&self, action: Action) -> Selector {
        let owned = self.caller.as_member().map(Selector::Owner);
        let own =
            Selector::Any(owned.into_iter().chain(self.caller.guest_user().map(Selector::Guest)).collect());
        let passing = |clause: Clause<'_>| match clause.policy.checks_user {
            true => Selector::All(vec![clause.selector(), own.clone()]),
            false => clause.selector(),
        };
        Selector::Any(self.clauses(action).map(passing).collect())
    }

    /// The twins on whose guest lists the caller is.
    pub fn hosted(&self) -> Selector {
        Selector::Any(self.caller.guest_names().map(Selector::Guest).collect())
    }
}
