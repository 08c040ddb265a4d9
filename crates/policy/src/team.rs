//! The decision on teams, and on what creators make and followers subscribe to.

use std::collections::BTreeSet;

use twinward_model::reserved::OBSERVATION;
use twinward_model::{ActorId, Iri, UserId};

use crate::{Access, Action, Member, Refusal, Resource, Role, Standing};

const NO_ADMIN: Refusal = Refusal::Reserved("an ADMIN or a team admin");

impl Access<'_> {
    /// The role of the team that the caller leads.
    fn led_team(&self) -> Option<&Role> {
        let role = self.caller.standing().team_role().filter(|role| self.caller.roles().contains(role));
        role.filter(|_| self.caller.is_team_admin())
    }

    /// Whether the caller, as a team admin, takes this action on users without any role's cell.
    pub(crate) fn leads_for(&self, resource: Resource, action: Action) -> bool {
        matches!((resource, action), (Resource::User, Action::Read | Action::List | Action::Delete))
            && self.led_team().is_some()
            && self.key_allows(resource, action).is_ok()
    }

    pub(crate) fn is_in_led_team(&self, standing: &Standing) -> bool {
        self.led_team().is_some_and(|role| standing.roles.contains(role))
    }

    /// Whether the caller may invite anyone at all.
    pub fn may_invite_someone(&self) -> Result<(), Refusal> {
        match self.led_team() {
            Some(_) => self.key_allows(Resource::User, Action::Create),
            None => self.may(Resource::User, Action::Create),
        }
    }

    /// Whether the caller may invite someone to hold this standing.
    pub fn may_invite(&self, standing: &Standing) -> Result<(), Refusal> {
        match (self.may_enrol(standing), self.led_team()) {
            (Err(_), Some(role)) if standing.roles.iter().eq([role]) => {
                self.may_confer(standing, &standing.roles)
            }
            (Err(Refusal::Role(..)), Some(_)) => {
                Err(Refusal::Wider("a team admin invites only to their own role"))
            }
            (verdict, _) => verdict,
        }
    }

    /// Whether the caller hands out actors at all.
    pub fn may_hand_out_actors(&self) -> Result<(), Refusal> {
        self.may_give()?;
        if self.caller.is_admin() || self.led_team().is_some() { Ok(()) } else { Err(NO_ADMIN) }
    }

    /// Whether the caller may make these the member's actors.
    pub fn may_set_actors(&self, member: &Member, actors: &BTreeSet<ActorId>) -> Result<(), Refusal> {
        self.may_hand_out_actors()?;
        if self.caller.is_admin() {
            return Ok(());
        }
        if !self.is_in_led_team(&member.standing) {
            return Err(Refusal::Wider("that user is not of your team"));
        }
        self.governs(member)?;
        self.outranks(&Standing { actors: actors.clone(), ..member.standing.clone() })
    }

    /// Whether the caller holds the actors of `other`, and is above a team admin if that is one.
    pub(crate) fn outranks_in_team(&self, other: &Standing) -> Result<(), Refusal> {
        match self.caller.is_admin() {
            false if other.is_team_admin => {
                Err(Refusal::Wider("only an ADMIN makes or manages a team admin"))
            }
            false if !other.actors.iter().all(|actor| self.caller.holds(actor)) => {
                Err(Refusal::Wider("that user would hold, or holds, an actor that you do not"))
            }
            _ => Ok(()),
        }
    }

    /// Whether the caller works with types, topics, actors and activities, and if so as whom.
    pub fn may_create_activities(&self) -> Result<UserId, Refusal> {
        self.in_role(&Role::CREATOR, "a creator or an ADMIN")
    }

    /// Whether the caller may see and change what this creator of the tenant has made.
    pub fn may_edit_creation(&self, maker: UserId) -> Result<(), Refusal> {
        self.may_create_activities()?;
        self.may_edit_shared_rule(maker)
    }

    /// Whether the caller may see the services that are offered to the tenant.
    pub fn may_see_services(&self) -> Result<(), Refusal> {
        self.in_role(&Role::FOLLOWER, "a follower or an ADMIN").map(drop)
    }

    /// Whether the caller may put a service's actors and reasoners in force in the tenant, or end that.
    pub fn may_subscribe(&self) -> Result<(), Refusal> {
        self.may_see_services()?;
        if self.caller.is_admin() || self.caller.is_team_admin() { Ok(()) } else { Err(NO_ADMIN) }
    }

    /// Whether the caller may see, change and send a simulation of this observation type that `maker` defined.
    pub fn may_simulate(&self, class: &Iri, maker: UserId) -> Result<(), Refusal> {
        let is_own = self.in_role(&Role::FOLLOWER, "a follower or an ADMIN")? == maker;
        let types = [class.clone(), OBSERVATION];
        let sending =
            || self.actors().flat_map(|it| it.clauses(Action::Create)).filter(|it| it.makes(&types));
        match sending().next() {
            _ if self.caller.is_admin() => Ok(()),
            None => Err(Refusal::TypeCheck(Action::Create)),
            Some(_) if is_own || sending().any(|it| !it.policy.checks_user) => Ok(()),
            Some(_) => Err(Refusal::UserCheck(Action::Create)),
        }
    }

    /// No key's scopes or domains could bound these, so a key that has any is refused.
    fn in_role(&self, role: &Role, who: &'static str) -> Result<UserId, Refusal> {
        let member = self.member()?;
        if !self.caller.is_admin() && !self.caller.roles().contains(role) {
            return Err(Refusal::Reserved(who));
        }
        if self.caller.is_narrowed() {
            return Err(Refusal::Wider(
                "a key limited to some scopes or domains cannot work with activities or services",
            ));
        }
        Ok(member)
    }
}
