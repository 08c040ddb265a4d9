//! Capabilities as JWTs. A device knows its own key, so a token proves which device asks, and none of what it claims.
use std::collections::BTreeMap;
use std::sync::Arc;

use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header};
use serde::Serialize;
use twinward_model::json::Object;
use twinward_model::tree::Path;
use twinward_model::{Invalid, TenantName, Timestamp};
use twinward_policy::{Capability, CapabilityId, Delegation, Extent, Grant, Holder, Refusal, Verb};
use url::Url;

use super::keys::check_subject;
use super::{Audience, Party, SharedKey};
use crate::identity::{DAY, Unverified};
use crate::reader::Scene;
use crate::state::State;
use crate::{Error, Hub, Reader, Secret, Session};

const DEFAULT_LIFETIME: i64 = 365 * DAY;
const LONGEST_LIFETIME: i64 = 100 * DEFAULT_LIFETIME;

/// A token to make.
#[derive(Debug, Clone, Default)]
pub struct Export {
    /// Who will present it.
    pub subject: String,
    /// Seconds until it expires, if its parent lasts that long; by default a year.
    pub lifetime: Option<i64>,
    /// A path below the capability's own.
    pub object: Option<Path>,
    /// Some of the capability's verbs; with none, all.
    pub verbs: BTreeMap<Verb, Extent>,
    /// The scheme and host by which the request reached the server.
    pub origin: String,
}

#[derive(Serialize)]
struct Claims<'a> {
    cid: &'a CapabilityId,
    obj: Option<&'a Path>,
    #[serde(flatten)]
    verbs: &'a BTreeMap<Verb, Extent>,
    iss: String,
    aud: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    sub: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    nvb: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    nva: Option<i64>,
    /// A device cannot be told to send a header.
    #[serde(skip_serializing_if = "Option::is_none")]
    tenant: Option<&'a TenantName>,
}

impl SharedKey {
    fn audience(&self) -> String {
        match &self.info.party {
            Party::Audience(audience) => audience.clone(),
            Party::Subject(_) => format!("{}/", self.info.origin),
        }
    }

    pub(crate) fn sign(&self, capability: &Capability, tenant: &TenantName) -> Result<Secret, Error> {
        let Grant { object, verbs, audience, not_before, not_after, .. } = &capability.grant;
        let claims = Claims {
            cid: &capability.id,
            obj: object.as_ref(),
            verbs,
            iss: self.info.issuer(),
            aud: self.audience(),
            sub: capability.subject(),
            nvb: not_before.map(Timestamp::seconds),
            nva: not_after.map(Timestamp::seconds),
            tenant: Some(tenant).filter(|name| **name != TenantName::DEFAULT && audience.is_none()),
        };
        let key = EncodingKey::from_secret(self.secret.expose().as_bytes()).map_err(Error::internal)?;
        jsonwebtoken::encode(&Header::new(Algorithm::HS256), &claims, &key)
            .map(Secret::from)
            .map_err(Error::internal)
    }
}

impl State {
    /// The session of a token that names a capability, if the key of that capability's own subject signed it.
    pub(crate) fn capability_session(
        &self,
        token: &Unverified<'_>,
        tenant: Option<TenantName>,
    ) -> Result<Session, Error> {
        let verified = || {
            let tenant = tenant.or_else(|| {
                token.claim("tenant").map_or(Some(TenantName::DEFAULT), |it| TenantName::parse(it).ok())
            })?;
            let (id, here) = (CapabilityId::new(token.claim("cid")?), self.tenants.get(&tenant)?);
            let capability = here.rules.capabilities.get(&id).filter(|it| it.grant.audience.is_none())?;
            let key = here.shared_keys.get(&Party::of(&capability)?)?;
            token.verify::<Object>(
                &DecodingKey::from_secret(key.secret.expose().as_bytes()).ok()?,
                Algorithm::HS256,
            )?;
            let is_ours = token.issuer() == Some(&key.info.issuer()) && token.is_for(&key.audience());
            (is_ours && token.claim("sub") == capability.subject()).then(|| Session::of_token(id, tenant))
        };
        verified().ok_or(Error::Unauthenticated(
            "this server did not issue that token for itself, or its capability has been revoked",
        ))
    }
}

impl Hub {
    /// Delegates a child of the capability to a subject, and returns its token. The subject gets a key if it has none.
    pub async fn export_capability(
        &self,
        session: &Session,
        id: CapabilityId,
        export: Export,
    ) -> Result<Secret, Error> {
        self.write(session, move |scene| {
            let (wallet, Export { subject, lifetime, object, verbs, origin }) = (scene.wallet(), export);
            let source = scene.capability(&wallet, &id)?;
            check_subject(&subject)?;
            let grant = Grant {
                object: object.or_else(|| source.grant.object.clone()),
                verbs: if verbs.is_empty() { source.grant.verbs.clone() } else { verbs },
                delegation: Delegation::Never,
                ..source.grant.clone()
            };
            let offer = scene.offer_of(
                scene.lasting(grant, lifetime)?,
                Holder::Exported(subject.clone()),
                source.comment.clone(),
            )?;
            let child = wallet.export(&source, offer)?;
            let (key, made) = match Party::of(&child).and_then(|party| scene.tenant.shared_keys.get(&party)) {
                Some(key) => {
                    wallet.may_sign_with(
                        key.info.maker,
                        scene.member(key.info.maker).map(|(_, it)| it).as_ref(),
                    )?;
                    (SharedKey::clone(key), None)
                }
                None if child.grant.audience.is_some() => {
                    return Err(Error::NotFound("its audience has no shared key".to_owned()));
                }
                None => scene
                    .new_shared_key(&wallet, Party::Subject(subject), &origin)
                    .map(|key| (key.clone(), Some(key)))?,
            };
            let token = key.sign(&child, scene.tenant_name())?;
            Ok((
                token,
                made.map(|key| scene.put_shared_key(key))
                    .into_iter()
                    .chain([scene.add_capability(child)?])
                    .collect(),
            ))
        })
        .await
    }
}

impl Reader {
    /// The token of an exported capability once more, for someone who could have made it.
    pub fn token_of(&self, id: &CapabilityId) -> Result<Secret, Error> {
        let scene = self.scene();
        let wallet = scene.wallet();
        let capability = scene.capability(&wallet, id)?;
        let party = Party::of(&capability).filter(|party| matches!(party, Party::Subject(_)));
        let key = party.and_then(|party| scene.tenant.shared_keys.get(&party));
        let key = key.ok_or(Error::Conflict("that capability has not been exported for this server"))?;
        if !wallet.may_steer(&capability) {
            return Err(Refusal::Wider("the token gives what you could not give").into());
        }
        key.sign(&capability, scene.tenant_name())
    }
}

impl Scene<'_> {
    /// The grant from now, and for at most that many seconds.
    pub(crate) fn lasting(&self, grant: Grant, lifetime: Option<i64>) -> Result<Grant, Invalid> {
        let (now, lifetime) = (self.now.seconds(), lifetime.unwrap_or(DEFAULT_LIFETIME));
        if !(1..=LONGEST_LIFETIME).contains(&lifetime) {
            return Err(Invalid::new(format!("must be from 1 to {LONGEST_LIFETIME} seconds")).at("lifetime"));
        }
        let (start, end) = (Timestamp::from_seconds(now), Timestamp::from_seconds(now + lifetime));
        Ok(Grant {
            not_before: grant.not_before.max(Some(start)),
            not_after: Some(grant.not_after.map_or(end, |own| own.min(end))),
            ..grant
        })
    }

    /// The token that the caller presents with this request, if they carry a capability for just that audience.
    pub(crate) fn token_for(&self, method: &str, url: &Url) -> Result<Option<Secret>, Error> {
        let (wallet, verb, path) = (self.wallet(), Verb::parse(method)?, Path::parse(url.path()).ok());
        let with_key = |it: &'_ Arc<Capability>| {
            let audience = it
                .grant
                .audience
                .as_deref()
                .filter(|text| Audience::parse(text).is_ok_and(|it| it.includes(url)))?;
            Some((Arc::clone(it), self.tenant.shared_keys.get(&Party::Audience(audience.to_owned()))?))
        };
        let misses =
            |it: &Capability| !path.as_ref().is_some_and(|path| it.grant.covers(verb, &path.steps()));
        let best = wallet.carried().iter().filter_map(with_key).min_by_key(|(it, _)| misses(it));
        best.map(|(capability, key)| key.sign(&capability, self.tenant_name())).transpose()
    }
}
