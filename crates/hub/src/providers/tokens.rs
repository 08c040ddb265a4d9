//! From a provider's token to who it says that its holder is.

use std::collections::BTreeMap;
use std::sync::Arc;

use twinward_model::json::{self, Json, Object};
use twinward_model::{GroupId, TenantName, Timestamp, UserId};

use super::{Attestation, Provider};
use crate::identity::{REVOKED, Unverified, Validity, is_for};
use crate::state::State;
use crate::users::TEXT_BYTES;
use crate::{Error, Hub, Profile, clock};

/// Roles in one token, and groups. Ignoring some instead could lift a Deny.
const NAMES: usize = 1000;
const WRONG_AUDIENCE: Error = Error::Unauthenticated("the token has the wrong audience");

/// What a genuine token says.
#[derive(Debug)]
pub(crate) struct Identity {
    pub(crate) provider: Arc<Provider>,
    pub(super) subject: String,
    /// The id that the subject has, unless it is linked to an account that was there before.
    pub(super) id: UserId,
    pub(super) login: Option<String>,
    pub(super) profile: Profile,
    is_email_verified: bool,
    pub(crate) attestation: Attestation,
    pub(super) validity: Validity,
}

impl Hub {
    /// Checks a token against the provider that `tenant`, or by default any tenant, has for its issuer.
    pub(crate) async fn identify(
        &self,
        token: &Unverified<'_>,
        tenant: Option<&TenantName>,
    ) -> Result<Identity, Error> {
        let provider = self.current.load().provider_for(token, tenant)?;
        let claims = self.verified_claims(&provider, token).await?;
        if !is_for(&claims, &provider.settings.audience) {
            return Err(WRONG_AUDIENCE);
        }
        // Such a token is good only with a proof of possession, which a Bearer header does not bring.
        if claims.contains_key("cnf") {
            return Err(Error::Unauthenticated(
                "the token is bound to a key, and cannot be used as a Bearer",
            ));
        }
        Identity::read(provider, &claims, None, clock::now())
    }

    /// The signature comes first, so that a forger learns nothing about what else would be checked.
    pub(super) async fn verified_claims(
        &self,
        provider: &Provider,
        token: &Unverified<'_>,
    ) -> Result<Object, Error> {
        if !provider.settings.algorithms.iter().any(|name| name.parse() == Ok(token.header.alg)) {
            return Err(Error::Unauthenticated(
                "the token's algorithm is not one that its provider is registered with",
            ));
        }
        let published =
            self.discovery.published(provider, |it| it.keys.iter().any(|key| key.fits(token))).await?;
        let claims = published.keys.iter().find_map(|key| key.verify(token));
        let claims =
            claims.filter(|claims| claims.get("iss").is_some_and(|issuer| *issuer == *provider.issuer));
        claims.ok_or(Error::Unauthenticated("no key that the provider publishes signed the token"))
    }
}

impl State {
    fn provider_for(
        &self,
        token: &Unverified<'_>,
        tenant: Option<&TenantName>,
    ) -> Result<Arc<Provider>, Error> {
        let registered = self.providers_of(token.issuer().unwrap_or_default());
        let mut candidates: Vec<_> =
            registered.filter(|it| tenant.is_none_or(|tenant| *tenant == it.tenant)).collect();
        if candidates.iter().any(|it| token.is_for(&it.settings.audience)) {
            candidates.retain(|it| token.is_for(&it.settings.audience));
        } else {
            candidates.truncate(1);
        }
        match candidates.as_slice() {
            [] => Err(Error::Unauthenticated(
                "the token has an unknown issuer: no provider of this tenant has it",
            )),
            [only] => self.enabled_provider(only.id).cloned(),
            _ => Err(Error::Unauthenticated(
                "the token's issuer serves several tenants; name one in NGSILD-Tenant",
            )),
        }
    }
}

impl Identity {
    /// `more` is a second token about the same user, which adds its roles and groups.
    pub(super) fn read(
        provider: Arc<Provider>,
        claims: &Object,
        more: Option<&Object>,
        now: Timestamp,
    ) -> Result<Self, Error> {
        let validity = Validity::of(claims, now).map_err(Error::Unauthenticated)?;
        // Without it, nothing tells a token from before a revocation from one after.
        if !claims.contains_key("iat") {
            return Err(Error::Unauthenticated("the token has no time of issue"));
        }
        let text = |name: &str| {
            claims
                .get(name)?
                .as_str()
                .filter(|text| (1..=TEXT_BYTES).contains(&text.len()))
                .map(str::to_owned)
        };
        let subject = text("sub").ok_or(Error::Unauthenticated("the token has no subject"))?;
        let settings = &provider.settings;
        let listed = |paths: &[String]| {
            let tokens = [claims].into_iter().chain(more);
            let lists = tokens.flat_map(|token| paths.iter().filter_map(|path| at_path(token, path)));
            lists
                .flat_map(json::one_or_many)
                .filter(|it| !it.is_null())
                .map(entry)
                .collect::<Option<BTreeMap<_, _>>>()
        };
        let (Some(roles), Some(groups)) = (listed(&settings.role_claims), listed(&settings.group_claims))
        else {
            return Err(Error::Unauthenticated(
                "a role or a group in the token is not a name, or is too long",
            ));
        };
        if roles.len().max(groups.len()) > NAMES {
            return Err(Error::Unauthenticated("the token has more than 1000 roles or groups"));
        }
        let groups = groups
            .into_iter()
            .map(|(claim, name)| Ok((GroupId(provider.id_of("group", &claim)?), (claim, name))));
        let attestation =
            Attestation { roles: roles.into_keys().collect(), groups: groups.collect::<Result<_, Error>>()? };
        Ok(Self {
            id: provider.user_id(&subject)?,
            subject,
            login: text("preferred_username").or_else(|| text("email")).or_else(|| text("client_id")),
            profile: Profile {
                given_name: text("given_name"),
                family_name: text("family_name"),
                email: text("email"),
            },
            // Some providers send this boolean as a string.
            is_email_verified: claims.get("email_verified").is_some_and(|it| *it == true || *it == "true"),
            attestation,
            validity,
            provider,
        })
    }

    pub(crate) fn verified_email(&self) -> Option<&str> {
        self.profile.email.as_deref().filter(|_| self.is_email_verified)
    }

    /// Whether the token is still good in `state`.
    pub(crate) fn check(&self, state: &State, now: Timestamp) -> Result<(), Error> {
        if state.enabled_provider(self.provider.id)?.settings != self.provider.settings {
            return Err(Error::Unauthenticated(
                "the identity provider's settings have changed; send the token again",
            ));
        }
        if now.seconds() >= self.validity.until {
            return Err(Error::Unauthenticated("the token has expired"));
        }
        match state.cutoffs.get(&self.id) {
            Some(cutoff) if self.validity.issued <= cutoff.seconds() => Err(REVOKED),
            _ => Ok(()),
        }
    }
}

/// Dots descend into objects, but may also be part of a name, as in a claim that is named by a URL.
fn at_path<'a>(claims: &'a Object, path: &str) -> Option<&'a Json> {
    claims.get(path).or_else(|| {
        path.match_indices('.')
            .find_map(|(dot, _)| at_path(claims.get(path.get(..dot)?)?.as_object()?, path.get(dot + 1..)?))
    })
}

/// What identifies a role or a group, and what to call it: one string, or an object as in SCIM or Keycloak.
fn entry(item: &Json) -> Option<(String, String)> {
    let member = |names: [&str; 2]| names.iter().find_map(|name| item.get(name)?.as_str());
    let id = item.as_str().or_else(|| member(["value", "id"]))?;
    let name = member(["display", "name"]).unwrap_or(id);
    (id.len().max(name.len()) <= TEXT_BYTES).then(|| (id.to_owned(), name.to_owned()))
}
