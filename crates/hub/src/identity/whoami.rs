use std::collections::BTreeSet;

use twinward_model::{ActorId, Domain, GroupId, TenantName, UserId};
use twinward_policy::Role;

use super::claims::{Claims, KeyInfo};
use crate::{Error, Profile, Reader};

/// The caller, as described to themselves.
#[derive(Debug, Clone)]
pub struct Whoami {
    /// Their id.
    pub id: UserId,
    /// Their login; for a user of another deployment, their id there, `@` and its name.
    pub login: String,
    /// Their names.
    pub profile: Profile,
    /// The tenant addressed.
    pub tenant: TenantName,
    /// The tenants of which they are a member.
    pub tenants: Vec<TenantName>,
    /// Whether they come from another tenant or deployment.
    pub is_guest: bool,
    /// Whether they act as the operator.
    pub is_operator: bool,
    /// The roles in force.
    pub roles: BTreeSet<Role>,
    /// The domains of those roles.
    pub domains: Vec<Domain>,
    /// The actors in force.
    pub actors: Vec<ActorId>,
    /// Whether they act as a team admin.
    pub is_team_admin: bool,
    /// Their groups in this tenant.
    pub groups: Vec<GroupId>,
    /// The key presented, if any.
    pub key: Option<KeyInfo>,
}

impl Reader {
    /// Describes the caller.
    pub fn whoami(&self) -> Result<Whoami, Error> {
        let scene = self.scene();
        let (id, login, profile, tenants) = match scene.session.foreigner() {
            Some(foreigner) => (foreigner.id, foreigner.login(), Profile::default(), Vec::new()),
            None => {
                let id = scene.session.require_user()?;
                let user = scene.state.users.get(&id).ok_or_else(|| Error::not_found("user", id))?;
                // A key is for one tenant, and does not tell of the others.
                let is_told = |name: &&TenantName| scene.session.key().is_none_or(|key| key.tenant == **name);
                (
                    id,
                    user.login.clone(),
                    user.profile.clone(),
                    user.memberships.keys().filter(is_told).cloned().collect(),
                )
            }
        };
        Ok(Whoami {
            id,
            login,
            profile,
            tenant: scene.tenant_name().clone(),
            tenants,
            is_guest: scene.caller.as_member().is_none(),
            is_operator: scene.caller.is_operator(),
            roles: scene.caller.roles(),
            domains: scene.caller.standing().domains.clone(),
            actors: scene.access.actors().map(|actor| actor.id).collect(),
            is_team_admin: scene.caller.is_team_admin(),
            groups: scene.caller.groups().to_vec(),
            key: scene.session.key().map(Claims::info),
        })
    }
}
