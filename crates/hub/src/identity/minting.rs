//! Minting and revoking access keys.

use std::sync::Arc;

use twinward_model::{Domain, Invalid, UserId};
use twinward_policy::{Action, KeyScope, Resource};

use super::keys::{Claims, ISSUER};
use crate::state::Change;
use crate::users::{User, check_domain_count};
use crate::{Error, Hub, Secret, Session};

const DAY: i64 = 24 * 60 * 60;
const DEFAULT_LIFETIME: i64 = DAY;
const LONGEST_LIFETIME: i64 = 90 * DAY;
/// Each ancestor lengthens the key, and is looked up at each use.
const ANCESTORS: usize = 8;

/// What a new key should be.
#[derive(Debug, Clone, Default)]
pub struct KeyRequest {
    /// Seconds until it expires; by default a day.
    pub lifetime: Option<i64>,
    /// The roles and actions to keep; by default all of the caller's.
    pub scopes: Vec<KeyScope>,
    /// The domains whose twins it reaches; by default those of the caller's own credential.
    pub domains: Option<Vec<Domain>>,
}

impl Hub {
    /// Mints a key for the tenant addressed. A key minted with a key expires no later than that one.
    pub fn mint_key(&self, session: &Session, request: KeyRequest) -> Result<Secret, Error> {
        let owner = session.require_user()?;
        let lifetime = request.lifetime.unwrap_or(DEFAULT_LIFETIME);
        if !(1..=LONGEST_LIFETIME).contains(&lifetime) {
            let reason = format!("must be from 1 to {LONGEST_LIFETIME} seconds, which is three months");
            return Err(Invalid::new(reason).at("expiresIn").into());
        }
        check_domain_count(request.domains.as_ref().map_or(0, Vec::len))?;
        let reader = self.reader(session)?;
        let scene = reader.scene();
        let limits = scene.access.mint_key(&request.scopes, request.domains)?;

        let parent = session.key();
        let ancestors: Vec<_> =
            parent.iter().flat_map(|key| key.ancestors.iter().chain([&key.jti])).cloned().collect();
        if ancestors.len() > ANCESTORS {
            return Err(Invalid::new(format!("a key may descend from at most {ANCESTORS} others")).into());
        }
        let issued = scene.now.seconds();
        let expiry = (issued + lifetime).min(parent.map_or(i64::MAX, |key| key.exp));
        self.keys.sign(&Claims {
            iss: ISSUER.to_owned(),
            sub: owner,
            jti: self.keys.new_key_id(owner, expiry)?,
            iat: issued,
            exp: expiry,
            tenant: session.tenant().clone(),
            epoch: scene.state.users.get(&owner).ok_or_else(|| Error::not_found("user", owner))?.key_epoch,
            ancestors,
            limits,
        })
    }

    /// Revokes the key with this `jti`, and every key minted from it.
    pub async fn revoke_key(&self, session: &Session, id: String) -> Result<(), Error> {
        let facts = self.keys.read_key_id(&id);
        self.write(session, move |scene| {
            let (owner, until) =
                facts.ok_or_else(|| Error::NotFound("this server issued no key with that id".into()))?;
            // Any key may end itself, however narrow its scopes.
            let is_self = scene.session.key().is_some_and(|key| key.jti == id);
            if !is_self {
                let user = scene.state.users.get(&owner).ok_or_else(|| Error::not_found("user", owner))?;
                let standing = user.memberships.get(scene.tenant_name());
                scene.access.may_revoke_keys(owner, standing.filter(|_| !user.is_operator))?;
            }
            let mut changes = scene.state.end_mandates(owner, |lineage| lineage.contains(&id));
            changes.push(Change::Revoke { key: id, until });
            Ok(((), changes))
        })
        .await
    }

    /// Revokes every key that a member has minted so far.
    pub async fn revoke_all_keys(&self, session: &Session, owner: UserId) -> Result<(), Error> {
        self.write(session, move |scene| {
            let (user, standing) = scene.managed_user(Resource::AccessKey, Action::Revoke, owner)?;
            scene.access.may_revoke_keys(owner, Some(standing).filter(|_| !user.is_operator))?;
            let user = User { key_epoch: uuid::Uuid::new_v4(), ..User::clone(user) };
            let mut changes = scene.state.end_mandates(owner, |_| true);
            changes.push(Change::PutUser(Arc::new(user)));
            Ok(((), changes))
        })
        .await
    }

    /// The JSON Web Key Set with which anyone can verify this server's access keys.
    pub fn public_keys(&self) -> serde_json::Value {
        self.keys.public_keys()
    }
}
