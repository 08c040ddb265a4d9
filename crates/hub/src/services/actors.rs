//! A tenant's own actors, and who holds which.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::{ActorId, TenantName, UserId};
use twinward_policy::{Actor, ActorPolicy, Refusal, Standing};
use uuid::Uuid;

use super::types::production;
use super::{TypeDefinition, check_name, check_room};
use crate::reader::Scene;
use crate::state::{Change, State, TeamChange, TenantChange};
use crate::users::{User, check_actors};
use crate::writer::Decided;
use crate::{Error, Hub, Invitation, Page, Paging, Reader, Session};

/// An actor that was defined in the tenant.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct OwnActor {
    pub(super) maker: UserId,
    pub(crate) actor: Arc<Actor>,
}

/// An actor that is in force in the tenant.
#[derive(Debug, Clone)]
pub struct ActorInfo {
    /// What it allows.
    pub actor: Arc<Actor>,
    /// The service that it came with, unless it is the tenant's own.
    pub service: Option<Uuid>,
}

impl OwnActor {
    pub(super) fn put(self) -> TeamChange {
        TeamChange::Actor(self.actor.id, Some(Arc::new(self)))
    }
}

impl Hub {
    /// Defines an actor. It gives nothing until an ADMIN hands it to a member, or a tenant subscribes to it.
    pub async fn create_actor(
        &self,
        session: &Session,
        name: String,
        policies: Vec<ActorPolicy>,
    ) -> Result<ActorId, Error> {
        self.write(session, move |scene| scene.add_actor(ActorId(Uuid::new_v4()), name, policies)).await
    }

    /// Replaces what an actor allows. A service that has it is as it was until it is published again.
    pub async fn replace_actor(
        &self,
        session: &Session,
        id: ActorId,
        name: String,
        policies: Vec<ActorPolicy>,
    ) -> Result<(), Error> {
        self.write(session, move |scene| scene.replace_actor(id, name, policies)).await
    }

    /// Deletes an actor that no activity bundles, and takes it from all who hold it.
    pub async fn delete_actor(&self, session: &Session, id: ActorId) -> Result<(), Error> {
        self.write(session, move |scene| scene.delete_actor(id)).await
    }

    /// Makes these the member's actors.
    pub async fn set_actors(
        &self,
        session: &Session,
        id: UserId,
        actors: BTreeSet<ActorId>,
    ) -> Result<(), Error> {
        self.write(session, move |scene| scene.set_actors(id, actors)).await
    }
}

impl Reader {
    /// One actor that the caller made or holds; for an ADMIN, any.
    pub fn actor(&self, id: ActorId) -> Result<ActorInfo, Error> {
        self.scene()
            .known_actors()?
            .into_iter()
            .find(|it| it.actor.id == id)
            .ok_or_else(|| Error::not_found("actor", id))
    }

    /// The actors that the caller made or holds, by name; for an ADMIN, all that are in force.
    pub fn actors(&self, paging: Paging) -> Result<Page<ActorInfo>, Error> {
        let mut actors = self.scene().known_actors()?;
        actors.sort_by(|first, second| first.actor.name.cmp(&second.actor.name));
        Ok(paging.of(actors))
    }
}

impl<'a> Scene<'a> {
    pub(crate) fn add_actor(
        &self,
        id: ActorId,
        name: String,
        policies: Vec<ActorPolicy>,
    ) -> Decided<ActorId> {
        let maker = self.access.may_create_activities()?;
        check_room(self.tenant.teams.actors.len(), "actors of its own")?;
        let actor = self.compile_actor(id, name, policies)?;
        Ok((id, vec![self.in_teams(OwnActor { maker, actor }.put())]))
    }

    pub(crate) fn set_actors(&self, id: UserId, actors: BTreeSet<ActorId>) -> Decided<()> {
        self.access.may_hand_out_actors()?;
        let (user, _) = self.member_if(id, |_, member| Ok(self.access.may_set_actors(member, &actors)?))?;
        check_actors(&actors, self.tenant)?;
        let (mut user, mut membership) = (User::clone(user), self.membership_of(user)?.clone());
        membership.standing.actors = actors;
        user.memberships.insert(self.tenant_name().clone(), membership);
        Ok(((), vec![user.put()]))
    }

    pub(crate) fn delete_actor(&self, id: ActorId) -> Decided<()> {
        self.own_actor(id)?;
        if self.tenant.teams.activities.values().any(|activity| activity.text.actors.contains(&id)) {
            return Err(Error::Conflict("an activity still bundles the actor"));
        }
        let mut changes = self.state.taking_actors(&[(self.tenant_name(), [id].into())]);
        changes.push(self.in_teams(TeamChange::Actor(id, None)));
        Ok(((), changes))
    }

    pub(crate) fn replace_actor(&self, id: ActorId, name: String, policies: Vec<ActorPolicy>) -> Decided<()> {
        let (old, mut actor) = (self.own_actor(id)?, self.compile_actor(id, name, policies)?);
        if !self.may_widen_actor(old) {
            if !(Actor { observations: Vec::new(), ..Actor::clone(&actor) }).is_within(&old.actor) {
                return Err(Refusal::Wider("only an ADMIN widens an actor that has been handed out").into());
            }
            actor = Arc::new(actor.within(&old.actor));
        }
        Ok(((), vec![self.in_teams(OwnActor { maker: old.maker, actor }.put())]))
    }

    pub(super) fn own_actor(&self, id: ActorId) -> Result<&'a Arc<OwnActor>, Error> {
        self.own_creation(
            self.tenant.teams.actors.get(&id).map(|it| (it, it.maker)),
            Error::not_found("actor", id),
        )
    }

    fn known_actors(&self) -> Result<Vec<ActorInfo>, Error> {
        self.access.member()?;
        let (teams, held): (_, BTreeSet<_>) =
            (&self.tenant.teams, self.access.actors().map(|actor| actor.id).collect());
        let own = teams
            .actors
            .values()
            .filter(|it| held.contains(&it.actor.id) || self.access.may_edit_creation(it.maker).is_ok());
        let subscribed = teams
            .subscriptions
            .values()
            .flat_map(|it| it.actors.iter().map(|actor| (actor, Some(it.service))));
        let subscribed =
            subscribed.filter(|(actor, _)| held.contains(&actor.id) || self.access.may_govern().is_ok());
        let info = |(actor, service)| ActorInfo { actor: Arc::clone(actor), service };
        Ok(own.map(|it| (&it.actor, None)).chain(subscribed).map(info).collect())
    }

    fn compile_actor(
        &self,
        id: ActorId,
        name: String,
        policies: Vec<ActorPolicy>,
    ) -> Result<Arc<Actor>, Error> {
        check_name(&name)?;
        let types = self.types_of_tenant().filter(|it| self.known_type(it.id).is_ok());
        Ok(Arc::new(Actor::new(id, name, policies)?.producing(&production(types.map(Arc::as_ref)))))
    }

    /// Widening an actor that someone holds is handing out what it gains.
    fn may_widen_actor(&self, own: &OwnActor) -> bool {
        let offered = self.tenant.invitations.values().map(|invitation| invitation.standing.clone());
        let is_held = || {
            self.members()
                .map(|(_, it)| it.standing)
                .chain(offered)
                .any(|it| it.actors.contains(&own.actor.id))
        };
        self.access.may_govern().is_ok() || self.access.may_edit_creation(own.maker).is_ok() && !is_held()
    }

    /// Brings the tenant's own actors in line with what a type produces from now on, as far as the caller may.
    pub(super) fn follow_production(
        &self,
        changed: &TypeDefinition,
        new: Option<&TypeDefinition>,
    ) -> Vec<Change> {
        let others = self.types_of_tenant().filter(|it| it.id != changed.id);
        let all = production(others.clone().map(Arc::as_ref).chain(new));
        let known =
            production(others.filter(|it| self.known_type(it.id).is_ok()).map(Arc::as_ref).chain(new));
        let follow = |own: &Arc<OwnActor>| {
            let actor = match self.may_widen_actor(own) {
                true => own.actor.producing(&known),
                false => own.actor.within(&own.actor.producing(&all)),
            };
            self.in_teams(OwnActor { maker: own.maker, actor: Arc::new(actor) }.put())
        };
        let is_concerned =
            |own: &&Arc<OwnActor>| own.actor.policies.iter().any(|policy| policy.class == changed.name);
        self.tenant.teams.actors.values().filter(is_concerned).map(follow).collect()
    }
}

impl State {
    /// Takes actors from the members and invitations of some tenants, so that none comes back with a later subscription.
    ///
    /// All tenants are done at once, because a user who is in several is one record.
    pub(super) fn taking_actors(&self, taken: &[(&TenantName, BTreeSet<ActorId>)]) -> Vec<Change> {
        let (mut users, mut changes) = (BTreeMap::new(), Vec::new());
        for (name, gone, tenant) in
            taken.iter().filter_map(|(name, gone)| Some((*name, gone, self.tenants.get(*name)?)))
        {
            let holds = |standing: &Standing| !standing.actors.is_disjoint(gone);
            let members = tenant.members.iter().filter_map(|id| self.users.get(id));
            for user in
                members.filter(|user| user.memberships.get(name).is_some_and(|it| holds(&it.standing)))
            {
                let membership =
                    users.entry(user.id).or_insert_with(|| User::clone(user)).memberships.get_mut(name);
                membership
                    .into_iter()
                    .for_each(|it| it.standing.actors.retain(|actor| !gone.contains(actor)));
            }
            for invitation in tenant.invitations.values().filter(|it| holds(&it.standing)) {
                let mut invitation = Invitation::clone(invitation);
                invitation.standing.actors.retain(|actor| !gone.contains(actor));
                changes.push(Change::In(name.clone(), TenantChange::PutInvitation(Arc::new(invitation))));
            }
        }
        changes.extend(users.into_values().map(User::put));
        changes
    }
}
