//! The accounts of providers' users: made at the first sign-in, and kept in step with later tokens.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use twinward_model::{GroupId, TenantName, Timestamp, UserId};
use twinward_policy::{Standing, Subject};
use uuid::Uuid;

use super::{Identity, Provider};
use crate::identity::REVOKED;
use crate::state::{Change, State, Tenant, TenantChange};
use crate::users::{Membership, User};
use crate::writer::Decided;
use crate::{Error, Group, Hub, Session, clock};

/// Who a user is at one provider.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Link {
    pub(crate) subject: String,
    /// What the newest token said. Keys and subscriptions, which bring no token, go by this.
    pub(crate) attestation: Attestation,
    /// The `iat` of that token. An older one changes nothing.
    attested_at: i64,
    /// Whether it was read from claims that the provider is no longer registered with.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_stale: bool,
}

/// The roles and groups that a token gives.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Attestation {
    pub(crate) roles: BTreeSet<String>,
    /// Each with the string that the provider knows it by, and its name.
    pub(crate) groups: BTreeMap<GroupId, (String, String)>,
}

impl Attestation {
    /// The provider's own strings for the user, as assignees.
    pub(crate) fn plain_names(&self, subject: &str, state: &State, tenant: &Tenant) -> Vec<Subject> {
        let names = self.roles.iter().chain(self.groups.values().map(|(claim, _)| claim)).map(String::as_str);
        names.chain([subject]).filter_map(|name| tenant.plain_name(state, name)).collect()
    }
}

impl Tenant {
    /// The assignee that a provider's string stands for, unless that is already someone or something here.
    pub(crate) fn plain_name(&self, state: &State, name: &str) -> Option<Subject> {
        let subject = Subject::parse(name).ok()?;
        let is_taken = match subject.uuid() {
            Some(id) => state.users.contains_key(&UserId(id)) || self.groups.contains_key(&GroupId(id)),
            None => {
                [Subject::AUTHENTICATED, Subject::PUBLIC].contains(&subject)
                    || self.rules.roles.spelled(name).is_some()
            }
        };
        (!is_taken).then_some(subject)
    }
}

impl Hub {
    /// The session of a provider's user. It writes only for a token that is new.
    pub(crate) async fn admit(&self, identity: impl Into<Arc<Identity>>) -> Result<Session, Error> {
        let identity = identity.into();
        let (user, changes) = identity.admission(&self.current.load(), clock::now())?;
        if changes.is_empty() {
            return Session::with_token(&user, identity);
        }
        let admitted = Arc::clone(&identity);
        let user = self
            .writer
            .run(move |transaction| transaction.step(|state, now| admitted.admission(state, now)))
            .await?;
        Session::with_token(&user, identity)
    }
}

impl Identity {
    fn admission(&self, state: &State, now: Timestamp) -> Decided<Arc<User>> {
        self.check(state, now)?;
        let user = match self.account(state) {
            Some(user) => Arc::clone(user),
            None if self.provider.settings.requires_invitation => {
                return Err(Error::Unauthenticated(
                    "the token's user is not registered here, which takes an invitation",
                ));
            }
            None => self.newcomer(Standing::default(), now),
        };
        Ok(self.recording(state, user))
    }

    /// The account that the token signs in to, if there is one yet.
    pub(crate) fn account<'s>(&self, state: &'s State) -> Option<&'s Arc<User>> {
        state.linked_user(self.provider.id, &self.subject).or_else(|| {
            let email = self.verified_email().filter(|_| self.provider.settings.links_by_email)?;
            let user = state.users.get(&state.id_of_login(email))?;
            // A second subject with the same email is another person, to whom the address has passed.
            let is_free =
                !user.is_operator && !user.is_unvouched && !user.links.contains_key(&self.provider.id);
            (is_free && user.memberships.contains_key(&self.provider.tenant)).then_some(user)
        })
    }

    pub(crate) fn newcomer(&self, standing: Standing, now: Timestamp) -> Arc<User> {
        Arc::new(User::new(
            self.id,
            self.subject.clone(),
            self.provider.tenant.clone(),
            Membership::new(standing),
            now,
        ))
    }

    /// The user after taking in what the token says, and the changes that this needs.
    pub(crate) fn recording(&self, state: &State, mut user: Arc<User>) -> (Arc<User>, Vec<Change>) {
        let (provider, issued) = (&self.provider, self.validity.issued);
        let link = user.links.get(&provider.id);
        let is_newest = link.is_none_or(|link| link.attested_at <= issued || link.is_stale);
        // A token that leaves a name out, as access tokens often do, does not erase it.
        let mut names =
            (self.login.clone().unwrap_or_else(|| user.login.clone()), self.profile.or(&user.profile));
        if user.password_hash.is_some() {
            names = (user.login.clone(), user.profile.or(&self.profile));
        }
        let is_news = link.is_none_or(|link| {
            link.attestation != self.attestation || link.attested_at < issued || link.is_stale
        }) || (&names.0, &names.1) != (&user.login, &user.profile);
        let mut changes = Vec::new();
        if is_newest && is_news {
            let link = Link {
                subject: self.subject.clone(),
                attestation: self.attestation.clone(),
                attested_at: link.map_or(issued, |link| link.attested_at.max(issued)),
                is_stale: false,
            };
            let changed = Arc::make_mut(&mut user);
            changed.links.insert(provider.id, link);
            (changed.login, changed.profile) = names;
            changes.push(Change::PutUser(Arc::clone(&user)));
        }
        let known = |id| state.tenants.get(&provider.tenant)?.groups.get(id);
        for (id, (_, name)) in &self.attestation.groups {
            if known(id).is_none_or(|group| is_newest && is_news && group.name != *name) {
                let group = Arc::new(Group::of_provider(provider.id, *id, name.clone()));
                changes.push(Change::In(provider.tenant.clone(), TenantChange::PutGroup(group)));
            }
        }
        (user, changes)
    }
}

impl User {
    /// The provider, if it may vouch for anyone, and who this user is there.
    pub(crate) fn link_through<'a>(
        &'a self,
        state: &'a State,
        provider: Uuid,
    ) -> Result<(&'a Provider, &'a Link), Error> {
        let (provider, link) = (state.enabled_provider(provider)?, self.links.get(&provider).ok_or(REVOKED)?);
        if link.is_stale {
            return Err(Error::Unauthenticated(
                "the identity provider's claims have changed; sign in there again",
            ));
        }
        Ok((provider, link))
    }

    pub(crate) fn links_in<'u>(
        &'u self,
        state: &State,
        tenant: &TenantName,
    ) -> impl Iterator<Item = (&'u Uuid, &'u Link)> {
        self.links
            .iter()
            .filter(move |(id, _)| state.providers.get(*id).is_some_and(|it| it.tenant == *tenant))
    }

    /// Ends the tokens that the tenant's providers have issued so far. They would otherwise bring the user back.
    pub(crate) fn cutting_off(&self, state: &State, tenant: &TenantName, now: Timestamp) -> Vec<Change> {
        let cut_off = |(provider, link): (&Uuid, &Link)| {
            // The provider's clock may be ahead of ours.
            let at = now.max(Timestamp::from_seconds(link.attested_at));
            Some(Change::CutOff(state.providers.get(provider)?.user_id(&link.subject).ok()?, at))
        };
        self.links_in(state, tenant).filter_map(cut_off).collect()
    }
}

impl State {
    pub(crate) fn linked_user(&self, provider: Uuid, subject: &str) -> Option<&Arc<User>> {
        self.users.get(self.linked.get(&(provider, subject.to_owned()))?)
    }

    /// Suspends the keys and subscriptions of a provider's users, each until their next token.
    pub(super) fn outdating(&self, provider: Uuid) -> impl Iterator<Item = Change> {
        self.users.values().filter(move |user| user.links.contains_key(&provider)).map(move |user| {
            let mut user = User::clone(user);
            user.links.entry(provider).and_modify(|link| link.is_stale = true);
            user.put()
        })
    }

    /// Takes a provider out of the accounts that also have a password.
    pub(super) fn unlinking(&self, provider: Uuid) -> impl Iterator<Item = Change> {
        self.users.values().filter(move |user| user.links.contains_key(&provider)).map(move |user| {
            let mut user = User::clone(user);
            user.links.remove(&provider);
            user.put()
        })
    }
}
