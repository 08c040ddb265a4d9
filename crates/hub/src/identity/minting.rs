//! Minting access keys.

use std::collections::BTreeSet;

use twinward_model::{ActorId, Domain, Invalid};
use twinward_policy::{KeyLimits, KeyScope};

use super::claims::{ACCESS_KEY, Claims};
use super::jwt::TOKEN_BYTES;
use super::keys::ISSUER;
use crate::federation::peer_name;
use crate::reader::Scene;
use crate::users::check_domain_count;
use crate::{Error, Hub, Secret, Session};

pub(crate) const DAY: i64 = 24 * 60 * 60;
pub(crate) const LONGEST_LIFETIME: i64 = 90 * DAY;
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
    /// The name of another deployment, if the key is to be good there and nowhere else.
    pub audience: Option<String>,
}

/// The lifetime in seconds that was asked for, if a signing key can be kept for that long.
pub(crate) fn check_lifetime(seconds: i64) -> Result<i64, Invalid> {
    if !(1..=LONGEST_LIFETIME).contains(&seconds) {
        let reason = format!("must be from 1 to {LONGEST_LIFETIME} seconds, which is three months");
        return Err(Invalid::new(reason).at("expiresIn"));
    }
    Ok(seconds)
}

impl Hub {
    /// Mints a key for the tenant addressed. A key minted with a key expires no later than that one.
    pub fn mint_key(&self, session: &Session, request: KeyRequest) -> Result<Secret, Error> {
        let KeyRequest { lifetime, scopes, domains, audience } = request;
        check_domain_count(domains.as_ref().map_or(0, Vec::len))?;
        let audience = audience.as_deref().map(peer_name).transpose().map_err(|it| it.at("audience"))?;
        self.mint(session, lifetime, audience, |scene| {
            for scope in &scopes {
                if let KeyScope::Role(role) = scope {
                    scene.tenant.rules.roles.check(role).map_err(|fault| fault.at("scopes"))?;
                }
            }
            Ok(scene.access.mint_key(&scopes, domains)?)
        })
    }

    /// Mints the key of a gateway, which has the caller's actors or some of them.
    pub fn mint_gateway_key(
        &self,
        session: &Session,
        lifetime: Option<i64>,
        actors: Option<BTreeSet<ActorId>>,
    ) -> Result<Secret, Error> {
        self.mint(session, lifetime, None, |scene| Ok(scene.access.mint_gateway_key(actors)?))
    }

    fn mint(
        &self,
        session: &Session,
        lifetime: Option<i64>,
        audience: Option<String>,
        limits: impl FnOnce(&Scene<'_>) -> Result<KeyLimits, Error>,
    ) -> Result<Secret, Error> {
        let mandate = session.mandate()?;
        // Nothing tells us when a provider takes a role away, so what it said must not last.
        let longest = if mandate.provider.is_some() { DAY } else { LONGEST_LIFETIME };
        let lifetime = check_lifetime(lifetime.unwrap_or(DAY))?.min(longest);
        let reader = self.reader(session)?;
        let scene = reader.scene();
        let limits = limits(&scene)?;

        let parent = session.key();
        let ancestors: Vec<_> =
            parent.iter().flat_map(|key| key.ancestors.iter().chain([&key.jti])).cloned().collect();
        if ancestors.len() > ANCESTORS {
            return Err(Invalid::new(format!("a key may descend from at most {ANCESTORS} others")).into());
        }
        let (keys, issued) = (&scene.state.keys, scene.now.seconds());
        let expiry = (issued + lifetime).min(parent.map_or(i64::MAX, |key| key.exp));
        let chain = scene.state.federation.chain_for(&keys.secrets.signing_key, issued..expiry)?;
        if audience.is_some() && chain.is_none() {
            return Err(Invalid::new("this deployment has no federator's certificate").at("audience").into());
        }
        let earlier_signers =
            parent.iter().flat_map(|key| &key.signers).filter(|id| **id != keys.current().id);
        let claims = Claims {
            iss: ISSUER.to_owned(),
            sub: mandate.user,
            aud: audience,
            jti: keys.new_key_id(mandate.user, expiry)?,
            iat: issued,
            exp: expiry,
            tenant: session.tenant().clone(),
            epoch: mandate.epoch,
            provider: mandate.provider,
            ancestors,
            signers: earlier_signers.cloned().collect(),
            limits,
        };
        let key = keys.sign(ACCESS_KEY, chain, &claims)?;
        if key.expose().len() > TOKEN_BYTES {
            return Err(Invalid::new(format!(
                "the key would be longer than {TOKEN_BYTES} bytes; use fewer or shorter domains"
            ))
            .into());
        }
        Ok(key)
    }
}
