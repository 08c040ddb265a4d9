//! Actors: operations on types, which members hold beside their roles.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use imbl::OrdMap;
use serde::{Deserialize, Serialize};
use twinward_model::reserved::OBSERVATION;
use twinward_model::{ActorId, Invalid, Iri};

use crate::{Action, Selector};

const POLICIES: usize = 256;

/// The actors in force in one tenant. Cloning shares the structure.
pub type Actors = OrdMap<ActorId, Arc<Actor>>;

/// A named set of policies.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Actor {
    /// The id.
    pub id: ActorId,
    /// What people call it.
    pub name: String,
    /// As written.
    pub policies: Vec<ActorPolicy>,
    /// What follows from them for observations, which these policies alone cover.
    pub observations: Vec<ActorPolicy>,
}

/// Some operations on the twins of one type.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ActorPolicy {
    /// The type.
    pub class: Iri,
    /// Some of Create, Read, Update and Delete.
    pub operations: BTreeSet<Action>,
    /// Whether it holds only for the twin's owner and guest users.
    pub checks_user: bool,
}

/// A policy, and whether it is one of those for observations.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Clause<'a> {
    pub(crate) policy: &'a ActorPolicy,
    is_for_observations: bool,
}

impl Actor {
    /// An actor that covers no observations yet.
    pub fn new(id: ActorId, name: String, policies: Vec<ActorPolicy>) -> Result<Self, Invalid> {
        if policies.len() > POLICIES {
            return Err(Invalid::new(format!("has more than {POLICIES} items")).at("policies"));
        }
        Ok(Self { id, name, policies, observations: Vec::new() })
    }

    /// The actor with what follows from these pairs of a thing type and an observation type that it produces.
    ///
    /// Whoever reads a thing reads its observations. Sending one sets reasoners going, so it takes a right to write.
    #[must_use]
    pub fn producing(&self, production: &[(Iri, Iri)]) -> Self {
        let implied = |operation: &Action| match operation {
            Action::Read => Some(Action::Read),
            Action::Create | Action::Update => Some(Action::Create),
            _ => None,
        };
        let derived = production.iter().flat_map(|(thing, observation)| {
            self.policies.iter().filter(move |policy| policy.class == *thing).map(|policy| ActorPolicy {
                class: observation.clone(),
                operations: policy.operations.iter().filter_map(implied).collect(),
                checks_user: policy.checks_user,
            })
        });
        Self { observations: merged(derived), ..self.clone() }
    }

    /// Whether `other` allows all that this actor does.
    pub fn is_within(&self, other: &Self) -> bool {
        are_within(&self.policies, &other.policies) && are_within(&self.observations, &other.observations)
    }

    /// As much of this actor as `bound` allows too.
    #[must_use]
    pub fn within(&self, bound: &Self) -> Self {
        let common = |own: &[ActorPolicy], bounds: &[ActorPolicy]| {
            if are_within(own, bounds) {
                return own.to_vec();
            }
            merged(own.iter().flat_map(|own| {
                bounds.iter().filter(|bound| bound.class == own.class).map(|bound| ActorPolicy {
                    class: own.class.clone(),
                    operations: &own.operations & &bound.operations,
                    checks_user: own.checks_user || bound.checks_user,
                })
            }))
        };
        Self {
            policies: common(&self.policies, &bound.policies),
            observations: common(&self.observations, &bound.observations),
            ..self.clone()
        }
    }

    /// Whether some policy lets its holder read a twin of these types, if need be as its guest.
    pub fn reads(&self, types: &[Iri]) -> bool {
        self.clauses(Action::Read).any(|clause| clause.covers(types))
    }

    /// The policies that have the action. Finding is reading.
    pub(crate) fn clauses(&self, action: Action) -> impl Iterator<Item = Clause<'_>> {
        let operation = if action == Action::Find { Action::Read } else { action };
        let own = self.policies.iter().map(|policy| Clause { policy, is_for_observations: false });
        own.chain(self.observations.iter().map(|policy| Clause { policy, is_for_observations: true }))
            .filter(move |clause| clause.policy.operations.contains(&operation))
    }
}

impl Clause<'_> {
    pub(crate) fn covers(&self, types: &[Iri]) -> bool {
        types.contains(&self.policy.class) && (!self.is_for_observations || types.contains(&OBSERVATION))
    }

    /// Whether it lets its holder make such a twin. A right on things of some type is none to send observations of it.
    pub(crate) fn makes(&self, types: &[Iri]) -> bool {
        self.covers(types) && self.is_for_observations == types.contains(&OBSERVATION)
    }

    /// The twins that it covers.
    pub(crate) fn selector(&self) -> Selector {
        let types =
            [self.policy.class.clone()].into_iter().chain(self.is_for_observations.then_some(OBSERVATION));
        Selector::All(types.map(Selector::Type).collect())
    }
}

fn are_within(policies: &[ActorPolicy], bounds: &[ActorPolicy]) -> bool {
    policies.iter().all(|own| {
        let as_wide =
            |bound: &&ActorPolicy| bound.class == own.class && (own.checks_user || !bound.checks_user);
        own.operations
            .iter()
            .all(|it| bounds.iter().filter(as_wide).any(|bound| bound.operations.contains(it)))
    })
}

/// At most two policies for each type, and none that is empty.
fn merged(policies: impl Iterator<Item = ActorPolicy>) -> Vec<ActorPolicy> {
    let mut merged = BTreeMap::<_, BTreeSet<_>>::new();
    for policy in policies.filter(|policy| !policy.operations.is_empty()) {
        merged.entry((policy.class, policy.checks_user)).or_default().extend(policy.operations);
    }
    let policy = |((class, checks_user), operations)| ActorPolicy { class, operations, checks_user };
    merged.into_iter().map(policy).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every actor with one or two policies on one type, over two operations.
    fn actors() -> Vec<Actor> {
        let operations = [vec![Action::Read], vec![Action::Update], vec![Action::Read, Action::Update]];
        let policies: Vec<_> = operations
            .iter()
            .flat_map(|it| [false, true].map(|checks_user| (it.iter().copied().collect(), checks_user)))
            .map(|(operations, checks_user)| ActorPolicy {
                class: Iri::trusted("urn:T"),
                operations,
                checks_user,
            })
            .collect();
        let pairs = policies
            .iter()
            .flat_map(|first| policies.iter().map(|second| vec![first.clone(), second.clone()]));
        pairs
            .map(|policies| Actor::new(ActorId(uuid::Uuid::nil()), String::new(), policies).unwrap())
            .collect()
    }

    fn powers(actor: &Actor) -> BTreeSet<(Action, bool)> {
        let all =
            [Action::Read, Action::Update].into_iter().flat_map(|action| [(action, false), (action, true)]);
        all.filter(|(action, is_own)| actor.clauses(*action).any(|it| *is_own || !it.policy.checks_user))
            .collect()
    }

    #[test]
    fn one_actor_within_another_allows_exactly_what_both_do() {
        for first in actors() {
            for second in actors() {
                assert_eq!(powers(&first.within(&second)), &powers(&first) & &powers(&second));
                assert_eq!(first.is_within(&second), powers(&first).is_subset(&powers(&second)));
            }
        }
    }
}
