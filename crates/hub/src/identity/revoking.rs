//! Revoking access keys, and asking which still hold.

use twinward_model::{Timestamp, UserId};
use twinward_policy::{Action, Refusal, Resource};

use super::claims::{Claims, KeyInfo};
use super::jwt::Unverified;
use crate::reader::Scene;
use crate::state::Change;
use crate::{Error, Hub, Page, Paging, Reader, Secret, Session};

/// A key that was revoked by its id.
#[derive(Debug, Clone)]
pub struct RevokedKey {
    /// Its `jti`.
    pub id: String,
    /// Its user.
    pub user: UserId,
    /// When it expires, and so leaves the list.
    pub expires_at: Timestamp,
}

impl Hub {
    /// Revokes the key with this `jti`, and every key minted from it.
    pub async fn revoke_key(&self, session: &Session, id: String) -> Result<(), Error> {
        self.write(session, move |scene| {
            let facts = scene.state.keys.read_key_id(&id);
            let (owner, until) =
                facts.ok_or_else(|| Error::NotFound("this server issued no key with that id".into()))?;
            // Any key may end itself, however narrow its scopes.
            if scene.session.key().is_none_or(|key| key.jti != id) {
                scene.may_on_keys(Action::Revoke, owner)?;
            }
            let mut changes = scene.state.end_mandates(owner, |_, lineage| lineage.contains(&id));
            changes.push(Change::Revoke { key: id, until });
            Ok(((), changes))
        })
        .await
    }

    /// Revokes every key and provider's token that a member has for this tenant. The member themselves and
    /// the operator revoke those for all tenants.
    pub async fn revoke_all_keys(&self, session: &Session, owner: UserId) -> Result<(), Error> {
        self.write(session, move |scene| {
            let (user, _) = scene.managed_user(Resource::AccessKey, Action::Revoke, owner)?;
            let is_everywhere = scene.caller.user() == Some(owner) || scene.access.may_operate().is_ok();
            let only = (!is_everywhere).then(|| scene.tenant_name());
            Ok(((), scene.state.signing_out(user, only, scene.now)))
        })
        .await
    }
}

impl Reader {
    /// Describes a key, if it would be accepted now and the caller may know of its user's keys.
    pub fn introspect(&self, key: &Secret) -> Result<Option<KeyInfo>, Error> {
        let scene = self.scene();
        scene.session.require_user()?;
        scene.access.may(Resource::AccessKey, Action::Read)?;
        let claims =
            Unverified::read(key.expose()).and_then(|key| Claims::verify(&scene.state.keys, &key).ok());
        Ok(claims.and_then(|claims| {
            let info = claims.info();
            Session::with_key(claims).caller(scene.state, scene.now).ok()?;
            (info.tenant == *scene.tenant_name() && scene.may_on_keys(Action::Read, info.user).is_ok())
                .then_some(info)
        }))
    }

    /// The revoked keys that have not expired, of the users whose keys the caller may know of.
    pub fn revoked_keys(&self, paging: Paging) -> Result<Page<RevokedKey>, Error> {
        let scene = self.scene();
        scene.session.require_user()?;
        scene.access.may(Resource::AccessKey, Action::Read)?;
        let listed = scene.state.revoked.keys().filter_map(|id| {
            let (user, expires_at) = scene.state.keys.read_key_id(id)?;
            let is_listed = expires_at > scene.now && scene.may_on_keys(Action::Read, user).is_ok();
            is_listed.then(|| RevokedKey { id: id.clone(), user, expires_at })
        });
        Ok(paging.of(listed.collect()))
    }
}

impl Scene<'_> {
    fn may_on_keys(&self, action: Action, owner: UserId) -> Result<(), Refusal> {
        self.access.may_on_keys(action, owner, self.member(owner).map(|(_, member)| member).as_ref())
    }
}
