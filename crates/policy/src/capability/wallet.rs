//! The capabilities that a caller carries, and the decision on a path that is not a twin's.
use std::sync::Arc;

use twinward_model::Timestamp;
use twinward_model::tree::Path;
use uuid::Uuid;

use super::{Capabilities, Capability, CapabilityId, Grant, Holder, Verb};
use crate::{Access, Caller, Refusal};

/// A caller who is no user.
#[derive(Debug, Clone)]
pub(crate) enum Bearer {
    Token(CapabilityId),
    /// Its key, and the holder whose capabilities it shares.
    Action(Uuid, Option<Holder>),
}

/// One caller's capabilities, at one time.
#[derive(Debug)]
pub struct Wallet<'a> {
    pub(super) access: &'a Access<'a>,
    pub(super) carried: Vec<Arc<Capability>>,
    pub(super) now: Timestamp,
}

impl Caller {
    /// Guests, services and the users of other deployments are among no holders, and a token needs none.
    pub(super) fn holders(&self) -> Vec<Holder> {
        match (self.bearer(), self.as_member()) {
            (Some(Bearer::Action(key, shared)), _) => {
                shared.iter().cloned().chain([Holder::Action(*key), Holder::Everyone]).collect()
            }
            (None, Some(user)) if !self.is_service() => {
                let admins = self.is_admin().then_some(Holder::Admins);
                admins.into_iter().chain([Holder::User(user), Holder::Members, Holder::Everyone]).collect()
            }
            (None, None) if self.user().is_none() => vec![Holder::Everyone],
            _ => Vec::new(),
        }
    }

    pub(super) fn presented(&self, capabilities: &Capabilities) -> Option<Arc<Capability>> {
        let Some(Bearer::Token(id)) = self.bearer() else { return None };
        capabilities.get(id).filter(|it| it.subject().is_some())
    }
}

impl<'a> Access<'a> {
    /// What the caller carries. No key's scopes or domains could bound the tree, so a key that has any carries nothing.
    pub fn wallet(&'a self, now: Timestamp) -> Wallet<'a> {
        let (capabilities, holders) = (&self.rules.capabilities, self.caller.holders());
        let held = holders
            .iter()
            .flat_map(|holder| capabilities.held_by(holder))
            .chain(self.caller.presented(capabilities));
        let carried =
            held.filter(|it| !self.caller.is_narrowed() && capabilities.is_in_force(it, now)).collect();
        Wallet { access: self, carried, now }
    }
}

impl Wallet<'_> {
    /// The capabilities in force.
    pub fn carried(&self) -> &[Arc<Capability>] {
        &self.carried
    }

    pub(super) fn any_here(&self, test: impl Fn(&Grant) -> bool) -> bool {
        self.carried.iter().any(|it| it.grant.audience.is_none() && test(&it.grant))
    }

    /// Whether the caller has the verb on the path. On twins [`Access::decide`] has the word instead.
    pub fn allows(&self, verb: Verb, path: &[&str]) -> bool {
        self.any_here(|grant| grant.covers(verb, path))
    }

    /// The same, as a verdict.
    pub fn require(&self, verb: Verb, path: &[&str]) -> Result<(), Refusal> {
        if self.allows(verb, path) { Ok(()) } else { Err(Refusal::Path(verb, Path::of(path))) }
    }

    /// Whether the caller has the verb on the path, or on some path below it.
    pub fn reaches(&self, verb: Verb, path: &[&str]) -> bool {
        self.any_here(|grant| grant.covers(verb, path) || grant.reaches_below(verb, path))
    }

    /// Whether the caller may install and remove plugins.
    pub fn may_install(&self) -> Result<(), Refusal> {
        self.manager()?;
        self.require(Verb::Get, &["filesystem"])
    }
}
