//! Identity providers: the registry, and signing in with their tokens.

mod accounts;
mod code_flow;
mod discovery;
mod tokens;

use std::sync::Arc;

pub(crate) use accounts::{Attestation, Link};
pub use code_flow::{Authorization, Callback};
pub(crate) use discovery::Discovery;
use jsonwebtoken::{Algorithm, AlgorithmFamily};
use serde::{Deserialize, Serialize};
pub(crate) use tokens::Identity;
use twinward_model::{Invalid, TenantName, UserId, quote};
use url::{Host, Url};
use uuid::Uuid;

use crate::identity::derive_id;
use crate::reader::Scene;
use crate::state::{Change, State};
use crate::users::check_text;
use crate::{Error, Hub, Page, Paging, Reader, Secret, Session};

const CLAIM_PATHS: usize = 16;

/// An OpenID provider whose users are members of one tenant.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Provider {
    /// The id.
    pub id: Uuid,
    /// The tenant of its users.
    pub tenant: TenantName,
    /// The `iss` of its tokens, exactly.
    pub issuer: String,
    /// What can be changed.
    pub settings: ProviderSettings,
    /// Derives the ids of its users and groups, which therefore meet nobody else's.
    key: Secret,
}

/// How a provider's tokens are read.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ProviderSettings {
    /// A name for people to read.
    pub name: String,
    /// What a token's `aud` must include.
    pub audience: String,
    /// The dotted paths of the claims that list roles.
    pub role_claims: Vec<String>,
    /// The dotted paths of the claims that list groups.
    pub group_claims: Vec<String>,
    /// The only signature algorithms accepted.
    pub algorithms: Vec<String>,
    /// Where its keys are, if not where its discovery document says.
    pub jwks_uri: Option<String>,
    /// Whether it may be called without TLS though it is on another machine.
    pub allows_http: bool,
    /// Whether its tokens, and the keys minted from them, are accepted.
    pub is_enabled: bool,
    /// Whether a user whom it has not brought before needs an invitation.
    pub requires_invitation: bool,
    /// Whether an email that it has verified signs in as the member with that login.
    pub links_by_email: bool,
    /// Whether its subjects, roles and groups are assignees under the names that it gives them.
    pub has_plain_names: bool,
    /// What it knows this server as, if people are to sign in with a browser.
    pub client: Option<ProviderClient>,
}

/// This server's registration at a provider.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ProviderClient {
    /// The `client_id`.
    pub id: String,
    /// The `client_secret`, unless the client is public.
    pub secret: Option<Secret>,
    /// The address of this server's callback, as a browser reaches it.
    pub redirect_uri: String,
    /// The `scope` to ask for.
    pub scope: String,
}

impl ProviderSettings {
    /// Settings that read Keycloak's claims, still without a name or an audience.
    fn keycloak(has_plain_names: bool) -> Self {
        let texts = |items: &[&str]| items.iter().map(|item| (*item).to_owned()).collect();
        Self {
            name: String::new(),
            audience: String::new(),
            role_claims: texts(&["realm_access.roles"]),
            group_claims: texts(&["groups_uuids", "groups"]),
            algorithms: texts(&["RS256", "PS256", "ES256", "EdDSA"]),
            jwks_uri: None,
            allows_http: false,
            is_enabled: true,
            requires_invitation: false,
            links_by_email: false,
            has_plain_names,
            client: None,
        }
    }

    /// Whoever can tamper with a call to the provider can be any of its users.
    fn check_url(&self, text: &str) -> Result<Url, Invalid> {
        let url = Url::parse(text)
            .map_err(|cause| Invalid::new(format!("{} is not a URL: {cause}", quote(text))))?;
        let is_loopback = match url.host() {
            Some(Host::Domain(name)) => name == "localhost",
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            None => false,
        };
        match url.scheme() {
            _ if !url.username().is_empty() || url.password().is_some() => {
                Err(Invalid::new("must not hold a password"))
            }
            "https" => Ok(url),
            "http" if is_loopback || self.allows_http => Ok(url),
            _ => Err(Invalid::new(format!(
                "{} must start with https://, or with allowHttp http://",
                quote(text)
            ))),
        }
    }

    fn check(&self, issuer: &str) -> Result<(), Invalid> {
        let required = |field, text: &String| match text.trim() {
            "" => Err(Invalid::new("is missing or empty").at(field)),
            _ => check_text(field, Some(text)),
        };
        required("name", &self.name)?;
        required("audience", &self.audience)?;
        let url = self.check_url(issuer).map_err(|fault| fault.at("issuer"))?;
        if url.query().or(url.fragment()).is_some() || issuer.trim() != issuer {
            return Err(Invalid::new("must have no query, fragment or surrounding space").at("issuer"));
        }
        self.jwks_uri
            .as_deref()
            .map(|uri| self.check_url(uri))
            .transpose()
            .map_err(|fault| fault.at("jwksUri"))?;
        for (field, paths) in [("roleClaims", &self.role_claims), ("groupClaims", &self.group_claims)] {
            if paths.len() > CLAIM_PATHS {
                return Err(Invalid::new(format!("has more than {CLAIM_PATHS} items")).at(field));
            }
            paths.iter().try_for_each(|path| required(field, path))?;
        }
        let is_fit =
            |name: &String| name.parse().is_ok_and(|it: Algorithm| it.family() != AlgorithmFamily::Hmac);
        if self.algorithms.is_empty() || !self.algorithms.iter().all(is_fit) {
            let reason = "must list some of RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384 and EdDSA";
            return Err(Invalid::new(reason).at("algorithms"));
        }
        let Some(client) = &self.client else { return Ok(()) };
        required("client.id", &client.id)?;
        if !client.scope.split(' ').any(|scope| scope == "openid") {
            return Err(Invalid::new("must include openid").at("client.scope"));
        }
        self.check_url(&client.redirect_uri).map(drop).map_err(|fault| fault.at("client.redirectUri"))
    }
}

impl Provider {
    /// The id of the user or the group that the provider knows by this name.
    fn id_of(&self, kind: &str, name: &str) -> Result<Uuid, Error> {
        Ok(derive_id(&self.key.hmac_key()?, format!("{kind} {name}").as_bytes()))
    }

    pub(crate) fn user_id(&self, subject: &str) -> Result<UserId, Error> {
        self.id_of("user", subject).map(UserId)
    }
}

impl Hub {
    /// Registers a provider for `tenant`, with the settings that `revise` makes of the default ones.
    ///
    /// The provider is not called: it need not be up.
    pub async fn register_provider(
        &self,
        session: &Session,
        tenant: TenantName,
        issuer: String,
        revise: impl FnOnce(ProviderSettings) -> ProviderSettings + Send + 'static,
    ) -> Result<Uuid, Error> {
        let outbound = self.outbound.clone();
        self.write(session, move |scene| {
            scene.access.may_operate()?;
            scene.state.tenant(&tenant)?;
            if scene.state.providers_of(&issuer).any(|other| other.tenant == tenant) {
                return Err(Error::AlreadyExists(format!(
                    "the issuer {} is registered for that tenant",
                    quote(&issuer)
                )));
            }
            let is_first = scene.state.providers.values().all(|other| other.tenant != tenant);
            let settings = revise(ProviderSettings::keycloak(is_first));
            let provider =
                Provider { id: Uuid::new_v4(), tenant, issuer, settings, key: Secret::random_key()? };
            let id = provider.id;
            let put = scene.put_provider(provider.clone())?;
            outbound.check_endpoint(provider.settings.jwks_uri.as_ref().unwrap_or(&provider.issuer))?;
            Ok((id, vec![put]))
        })
        .await
    }

    /// Replaces the settings of a provider by what `revise` makes of them.
    pub async fn change_provider(
        &self,
        session: &Session,
        id: Uuid,
        revise: impl FnOnce(ProviderSettings) -> ProviderSettings + Send + 'static,
    ) -> Result<(), Error> {
        self.write(session, move |scene| {
            let old = scene.provider(id)?;
            let settings = revise(old.settings.clone());
            let reads_otherwise = (&settings.role_claims, &settings.group_claims)
                != (&old.settings.role_claims, &old.settings.group_claims);
            let mut changes = vec![scene.put_provider(Provider { settings, ..Provider::clone(old) })?];
            if reads_otherwise {
                changes.extend(scene.state.outdating(id));
            }
            Ok(((), changes))
        })
        .await
    }

    /// Deletes a provider that has no users left. Its groups stay, with no members.
    pub async fn delete_provider(&self, session: &Session, id: Uuid) -> Result<(), Error> {
        self.write(session, move |scene| {
            scene.provider(id)?;
            // Its key goes with it, so its users could never again be who they are, nor reach what they own.
            if scene
                .state
                .users
                .values()
                .any(|user| user.links.contains_key(&id) && user.password_hash.is_none())
            {
                return Err(Error::Conflict(
                    "the provider still has users; delete them, or set `enabled` to false",
                ));
            }
            Ok(((), scene.state.unlinking(id).chain([Change::EraseProvider(id)]).collect()))
        })
        .await
    }
}

impl Reader {
    /// One provider, for the operator.
    pub fn provider(&self, id: Uuid) -> Result<Arc<Provider>, Error> {
        self.scene().provider(id).cloned()
    }

    /// The providers of all tenants by name, for the operator.
    pub fn providers(&self, paging: Paging) -> Result<Page<Arc<Provider>>, Error> {
        let scene = self.scene();
        scene.access.may_operate()?;
        let mut providers: Vec<_> = scene.state.providers.values().cloned().collect();
        providers.sort_by(|first, second| first.settings.name.cmp(&second.settings.name));
        Ok(paging.of(providers))
    }
}

impl<'a> Scene<'a> {
    fn provider(&self, id: Uuid) -> Result<&'a Arc<Provider>, Error> {
        self.access.may_operate()?;
        self.state.providers.get(&id).ok_or_else(|| Error::not_found("provider", id))
    }

    fn put_provider(&self, provider: Provider) -> Result<Change, Error> {
        provider.settings.check(&provider.issuer)?;
        let mut others =
            self.state.providers.values().filter(|it| it.tenant == provider.tenant && it.id != provider.id);
        if provider.settings.has_plain_names && others.any(|other| other.settings.has_plain_names) {
            return Err(Error::Conflict(
                "only one provider of a tenant can have plainNames, or their names would meet",
            ));
        }
        Ok(Change::PutProvider(Arc::new(provider)))
    }
}

impl State {
    /// The registrations of an issuer, one for each tenant at most.
    pub(crate) fn providers_of(&self, issuer: &str) -> impl Iterator<Item = &Arc<Provider>> {
        self.providers.values().filter(move |provider| provider.issuer == issuer)
    }

    fn enabled_provider(&self, id: Uuid) -> Result<&Arc<Provider>, Error> {
        let provider = self.providers.get(&id).filter(|provider| provider.settings.is_enabled);
        provider.ok_or(Error::Unauthenticated("the identity provider is disabled"))
    }
}
