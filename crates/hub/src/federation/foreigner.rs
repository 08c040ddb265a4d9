//! A user of another deployment.

use jsonwebtoken::Algorithm;
use twinward_model::{TenantName, Timestamp, UserId};
use twinward_policy::{Caller, Refusal};

use super::Federation;
use super::chain::Peer;
use crate::Error;
use crate::identity::{ACCESS_KEY, CLOCK_SKEW, Claims, DAY, Keys, Unverified};
use crate::state::State;

/// The holder of a key whose chain of certificates was found genuine.
#[derive(Debug)]
pub(crate) struct Foreigner {
    /// Their id here. It is derived, so that no deployment can name a user of ours or of a third.
    pub(crate) id: UserId,
    peer: Peer,
    key: Claims,
}

impl Federation {
    /// The holder of another deployment's access key; `None` if the key brings no certificates.
    pub(crate) fn recognise(
        &self,
        token: &Unverified<'_>,
        keys: &Keys,
        now: Timestamp,
    ) -> Result<Option<Foreigner>, Error> {
        let Some(chain) = token.header.x5c.as_ref().filter(|_| token.has_type(ACCESS_KEY)) else {
            return Ok(None);
        };
        let peer = self.verify_chain(chain, now)?;
        let key: Option<Claims> = token.verify(&peer.signing_key, Algorithm::EdDSA);
        let key =
            key.ok_or(Error::Unauthenticated("the key in its certificate did not sign that access key"))?;
        let own_name = self.own_name();
        // Ours, from a signing key that was withdrawn.
        if own_name.as_ref() == Some(&peer.name) || self.is_in(chain) {
            return Ok(None);
        }
        if key.aud.is_some() && key.aud != own_name {
            return Err(Error::Unauthenticated(
                "the access key has the wrong audience: it is for another deployment",
            ));
        }
        Ok(Some(Foreigner { id: keys.foreign_user_id(peer.federator, &peer.name, key.sub), peer, key }))
    }
}

impl Foreigner {
    pub(crate) fn login(&self) -> String {
        format!("{}@{}", self.key.sub, self.peer.name)
    }

    /// Who they are in `tenant`, if they are still believed and welcome.
    pub(crate) fn caller(&self, state: &State, tenant: &TenantName, now: Timestamp) -> Result<Caller, Error> {
        let (Self { peer, key, .. }, seconds) = (self, now.seconds());
        let fault = if !state.federation.federators.contains_key(&peer.federator)
            || state.federation.distrusted.contains(&peer.name)
        {
            "this server does not trust the deployment that issued that access key"
        } else if seconds >= key.exp {
            "the access key has expired"
        } else if now > peer.certified_until {
            "a certificate of the deployment that issued that access key has expired"
        } else if !(seconds - DAY..=seconds + CLOCK_SKEW).contains(&key.iat) {
            // Its revocation at home is not heard of here, so it must not count for long.
            "another deployment's access key is good here only for a day after it was minted"
        } else if state.tenant(tenant)?.settings.is_federated {
            return Ok(Caller::federated(self.id, &key.limits));
        } else {
            return Err(Refusal::Fixed("this tenant is not open to the users of other deployments").into());
        };
        Err(Error::Unauthenticated(fault))
    }
}
