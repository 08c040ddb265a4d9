//! What an access key may carry.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use twinward_model::{ActorId, Domain, Invalid};

use crate::{Access, Action, Refusal, Resource, Role, Standing};

/// The most that a key allows. Its user's present standing limits it further.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyLimits {
    /// The user's standing when the key was minted, or the part of it asked for.
    pub standing: Standing,
    /// The only actions allowed, if the key is limited to some.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub actions: Option<BTreeSet<(Resource, Action)>>,
    /// The only domains whose twins it reaches, if the key is limited to some.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub domains: Option<Vec<Domain>>,
}

/// One item of the `scopes` asked for a new key.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum KeyScope {
    /// Carry this role.
    Role(Role),
    /// Allow these actions on the resource.
    Actions(Resource, Vec<Action>),
}

impl KeyLimits {
    fn unlimited(standing: &Standing) -> Self {
        Self { standing: standing.clone(), actions: None, domains: None }
    }

    /// Whether these limits allow all of `actions`; `None` stands for every action.
    fn allow(&self, actions: Option<&BTreeSet<(Resource, Action)>>) -> bool {
        self.actions.as_ref().is_none_or(|own| actions.is_some_and(|actions| actions.is_subset(own)))
    }

    /// Whether these limits reach all of `domains`; `None` stands for every domain.
    fn reach(&self, domains: Option<&[Domain]>) -> bool {
        let Some(own) = &self.domains else { return true };
        domains.is_some_and(|all| all.iter().all(|inner| own.iter().any(|outer| outer.contains(inner))))
    }

    /// Whether these limits allow all that `other` does.
    fn contain(&self, other: &Self) -> bool {
        let (own, theirs) = (&self.standing, &other.standing);
        let holds_as_much =
            theirs.roles.is_subset(&own.roles) && theirs.actors.is_subset(&own.actors) && own.spans(theirs);
        (own.is_admin() || holds_as_much)
            && self.allow(other.actions.as_ref())
            && self.reach(other.domains.as_deref())
    }
}

impl KeyScope {
    /// Reads a role name, `resource:action` or `resource:*`, in any case.
    pub fn parse(text: &str) -> Result<Self, Invalid> {
        let Some((resource, action)) = text.split_once(':') else { return Role::parse(text).map(Self::Role) };
        let resource = Resource::parse(resource)?;
        let actions =
            if action == "*" { resource.actions().to_vec() } else { vec![resource.parse_action(action)?] };
        Ok(Self::Actions(resource, actions))
    }
}

impl Access<'_> {
    /// Whether the caller may see or steer something that runs under `limits`, or with `None` under a password.
    pub fn may_steer(&self, limits: Option<&KeyLimits>) -> Result<(), Refusal> {
        let unlimited = KeyLimits::unlimited(self.caller.standing());
        if self.caller.key().is_none_or(|own| own.contain(limits.unwrap_or(&unlimited))) {
            Ok(())
        } else {
            Err(Refusal::Wider("it runs with a wider credential than yours"))
        }
    }

    /// The limits of a new key: the caller's own, narrowed to whatever `scopes` and `domains` name.
    pub fn mint_key(&self, scopes: &[KeyScope], domains: Option<Vec<Domain>>) -> Result<KeyLimits, Refusal> {
        self.member()?;
        self.door(Resource::AccessKey, Action::Create)?;
        let mut key =
            self.caller.key().cloned().unwrap_or_else(|| KeyLimits::unlimited(self.caller.standing()));
        let (mut roles, mut actions) = (BTreeSet::new(), BTreeSet::new());
        for scope in scopes {
            match scope {
                KeyScope::Role(role) => _ = roles.insert(role.clone()),
                KeyScope::Actions(resource, list) => {
                    actions.extend(list.iter().map(|action| (*resource, *action)))
                }
            }
        }
        if !roles.is_empty() {
            if !self.caller.is_admin() && !roles.is_subset(&self.caller.roles()) {
                return Err(Refusal::Wider("the key would carry a role that you do not hold"));
            }
            key.standing.roles = roles;
        }
        if !actions.is_empty() {
            if !key.allow(Some(&actions)) {
                return Err(Refusal::Wider("the key would allow an action that yours does not"));
            }
            key.actions = Some(actions);
        }
        if let Some(domains) = domains {
            if !key.reach(Some(&domains)) {
                return Err(Refusal::Wider("the key would reach a domain that yours does not"));
            }
            key.domains = Some(domains).filter(|domains| !domains.contains(&Domain::ROOT));
        }
        Ok(key)
    }

    /// The limits of a gateway's key: twins and their changes, under the caller's actors or some of them.
    pub fn mint_gateway_key(&self, actors: Option<BTreeSet<ActorId>>) -> Result<KeyLimits, Refusal> {
        let standing = self.caller.standing();
        if standing.is_admin() || standing.is_team_admin || !standing.roles.contains(&Role::FOLLOWER) {
            return Err(Refusal::Fixed(
                "a gateway's key is for an invited follower; invite one with only the actors that the gateway needs",
            ));
        }
        let whole =
            [Resource::Avatar, Resource::Trigger].map(|it| KeyScope::Actions(it, it.actions().to_vec()));
        let mut key = self.mint_key(&[&whole[..], &[KeyScope::Role(Role::FOLLOWER)]].concat(), None)?;
        let held: BTreeSet<_> = self.actors().map(|actor| actor.id).collect();
        key.standing.actors = actors.unwrap_or_else(|| held.clone());
        if key.standing.actors.is_subset(&held) {
            Ok(key)
        } else {
            Err(Refusal::Wider("the key would carry an actor that you do not hold"))
        }
    }
}
