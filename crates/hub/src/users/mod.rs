//! Users, and their memberships of tenants.

mod credentials;
mod departure;
mod directory;
mod edit;
mod invitations;
mod registration;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub use credentials::PasswordChange;
pub use departure::Departing;
pub use directory::{NewUser, UserInfo};
pub use edit::{RoleChange, UserChange};
pub use invitations::{Invitation, NewInvitation};
pub use registration::{Founding, Registration};
use serde::{Deserialize, Serialize};
use twinward_model::{ActorId, Invalid, TenantName, Timestamp, UserId, quote};
use twinward_policy::{Role, Standing};
use uuid::Uuid;

use crate::Secret;
use crate::providers::{Attestation, Link};
use crate::state::{Change, Tenant};

/// Bytes in a login, a name or a description.
pub(crate) const TEXT_BYTES: usize = 1024;
/// Domains of one user or one key. They travel in every key, which must fit in an HTTP header.
const DOMAINS: usize = 64;
/// Actors of one user, for the same reason.
pub(crate) const ACTORS: usize = 256;

/// A stored user.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct User {
    pub(crate) id: UserId,
    /// Unique only among the users who have a password. A provider's user shows the name that it gives them.
    pub(crate) login: String,
    pub(crate) password_hash: Option<Secret>,
    /// Every key rests on this, so replacing it revokes them all. It also keeps the keys of a provider's
    /// deleted user from working when they return, with the same id.
    pub(crate) key_epoch: Uuid,
    pub(crate) is_operator: bool,
    /// Whether they once were, and so may own things in any tenant.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) was_operator: bool,
    /// The tenant that a request addresses when it names none.
    pub(crate) home: TenantName,
    pub(crate) memberships: BTreeMap<TenantName, Membership>,
    pub(crate) profile: Profile,
    pub(crate) created_at: Timestamp,
    /// Who they are at each provider through which they sign in, by its id.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) links: BTreeMap<Uuid, Link>,
    /// Whether they came into some tenant without its ADMIN, who alone vouches for a login being its user's email.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_unvouched: bool,
}

/// What a tenant has given to one of its members.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Membership {
    #[serde(flatten)]
    pub(crate) standing: Standing,
    /// Like the user's key epoch, for this tenant alone.
    #[serde(default)]
    epoch: Uuid,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_disabled: bool,
}

/// How a user is shown to others.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Profile {
    /// The given name.
    pub given_name: Option<String>,
    /// The family name.
    pub family_name: Option<String>,
    /// An address to show. Nothing is decided by it.
    pub email: Option<String>,
}

impl User {
    /// A user with no way to sign in yet.
    pub(crate) fn new(
        id: UserId,
        login: String,
        home: TenantName,
        membership: Membership,
        now: Timestamp,
    ) -> Self {
        Self {
            id,
            login,
            password_hash: None,
            key_epoch: Uuid::new_v4(),
            is_operator: false,
            was_operator: false,
            memberships: [(home.clone(), membership)].into(),
            home,
            profile: Profile::default(),
            created_at: now,
            links: BTreeMap::new(),
            is_unvouched: false,
        }
    }

    /// What a credential for the tenant must carry. It changes with the user's epoch and with the membership's.
    pub(crate) fn epoch_in(&self, tenant: &TenantName) -> Option<Uuid> {
        Some(Uuid::from_u128(self.key_epoch.as_u128() ^ self.memberships.get(tenant)?.epoch.as_u128()))
    }

    /// The name of their entries in the tree. A provider's login is not unique, and no other has a colon.
    pub(crate) fn entry_name(&self) -> String {
        if self.password_hash.is_some() { self.login.clone() } else { format!("user:{}", self.id) }
    }

    fn check_one_side(&self) -> Result<(), Invalid> {
        check_one_side(self.memberships.values().map(|membership| &membership.standing))
    }

    pub(crate) fn put(self) -> Change {
        Change::PutUser(Arc::new(self))
    }
}

impl Membership {
    pub(crate) fn new(standing: Standing) -> Self {
        Self { standing, epoch: Uuid::new_v4(), is_disabled: false }
    }

    /// What the member holds together with what providers say of them, and as a team admin from services.
    ///
    /// With no role at all, they are a USER.
    pub(crate) fn standing_with<'a>(
        &self,
        attestations: impl IntoIterator<Item = &'a Attestation>,
        tenant: &Tenant,
    ) -> Standing {
        let (mut standing, policy) = (self.standing.clone(), &tenant.rules.roles);
        standing
            .roles
            .extend(attestations.into_iter().flat_map(|it| &it.roles).filter_map(|it| policy.claimed(it)));
        if standing.roles.is_empty() {
            standing.roles.insert(Role::USER);
        }
        if standing.is_team_admin && standing.roles.contains(&Role::FOLLOWER) {
            standing.actors.extend(tenant.subscribed_actors());
        }
        standing
    }
}

impl Profile {
    /// This profile, with its gaps filled from another.
    pub(crate) fn or(&self, other: &Self) -> Self {
        Self {
            given_name: self.given_name.clone().or_else(|| other.given_name.clone()),
            family_name: self.family_name.clone().or_else(|| other.family_name.clone()),
            email: self.email.clone().or_else(|| other.email.clone()),
        }
    }

    fn check(&self) -> Result<(), Invalid> {
        check_text("givenName", self.given_name.as_ref())?;
        check_text("familyName", self.family_name.as_ref())?;
        self.email.as_ref().map_or(Ok(()), check_email)
    }
}

fn check_login(field: &str, login: &String) -> Result<(), Invalid> {
    // HTTP Basic ends the login at its first colon.
    if login.is_empty() || login.contains(|it: char| it == ':' || it.is_whitespace() || it.is_control()) {
        return Err(Invalid::new(format!("{} is empty, or has a colon or a space", quote(login))).at(field));
    }
    check_text(field, Some(login))
}

/// An email can become a login, so it must be fit for one.
fn check_email(email: &String) -> Result<(), Invalid> {
    if email
        .split_once('@')
        .is_none_or(|(name, host)| name.is_empty() || host.is_empty() || host.contains('@'))
    {
        return Err(Invalid::new(format!("{} is not an email address", quote(email))).at("email"));
    }
    check_login("email", email)
}

fn check_standing(standing: &Standing, tenant: &Tenant) -> Result<(), Invalid> {
    if standing.roles.is_empty() {
        return Err(Invalid::new("a user needs at least one role").at("roles"));
    }
    standing
        .roles
        .iter()
        .try_for_each(|role| tenant.rules.roles.check(role))
        .map_err(|fault| fault.at("roles"))?;
    check_one_side([standing])?;
    check_actors(&standing.actors, tenant)?;
    check_domain_count(standing.domains.len())
}

/// Across all their tenants a user is a creator or a follower, and they lead only a team that they are in.
fn check_one_side<'a>(standings: impl IntoIterator<Item = &'a Standing>) -> Result<(), Invalid> {
    let mut sides = BTreeSet::new();
    for standing in standings {
        if standing.is_team_admin && standing.team_role().is_none() {
            return Err(Invalid::new("needs the role FOLLOWER or ACTIVITY-CREATOR").at("teamAdmin"));
        }
        sides.extend(standing.roles.iter().filter(|role| role.is_team_role()));
    }
    match sides.len() {
        0 | 1 => Ok(()),
        _ => {
            Err(Invalid::new("a user is a creator or a follower, the same in all their tenants").at("roles"))
        }
    }
}

pub(crate) fn check_actors(actors: &BTreeSet<ActorId>, tenant: &Tenant) -> Result<(), Invalid> {
    let fault = match actors.iter().find(|id| !tenant.rules.actors.contains_key(*id)) {
        Some(id) => format!("there is no actor {id} in this tenant"),
        None if actors.len() > ACTORS => format!("has more than {ACTORS} items"),
        None => return Ok(()),
    };
    Err(Invalid::new(fault).at("actors"))
}

pub(crate) fn check_text(field: &str, text: Option<&String>) -> Result<(), Invalid> {
    match text {
        Some(text) if text.len() > TEXT_BYTES => {
            Err(Invalid::new(format!("is longer than {TEXT_BYTES} bytes")).at(field))
        }
        _ => Ok(()),
    }
}

pub(crate) fn check_domain_count(count: usize) -> Result<(), Invalid> {
    if count > DOMAINS {
        Err(Invalid::new(format!("has more than {DOMAINS} items")).at("domains"))
    } else {
        Ok(())
    }
}
