//! From a credential to a caller.

mod claims;
mod context;
mod genuine;
mod jwt;
mod keys;
mod mandate;
mod minting;
mod passwords;
mod revoking;
mod rotation;
mod secret;
mod session;
mod throttle;
mod whoami;

use std::net::IpAddr;
use std::sync::Arc;

pub use claims::KeyInfo;
use claims::NOT_OURS;
pub(crate) use claims::{ACCESS_KEY, Claims};
pub use context::ContextSigner;
use jsonwebtoken::Algorithm;
pub(crate) use jwt::{CLOCK_SKEW, PublicKey, Unverified, Validity, is_for};
pub use keys::SigningKey;
pub(crate) use keys::{ISSUER, Keys, Secrets, derive_id, new_private_key};
pub(crate) use mandate::{Mandate, REVOKED};
pub use minting::KeyRequest;
pub(crate) use minting::{DAY, check_lifetime};
pub(crate) use passwords::Passwords;
pub use revoking::RevokedKey;
pub use secret::Secret;
pub(crate) use secret::random_bytes;
pub use session::Session;
pub use throttle::network_of;
use twinward_model::TenantName;
use twinward_policy::Standing;
use twinward_store::Write;
pub use whoami::Whoami;

use crate::state::Change;
use crate::users::{Membership, User};
use crate::{Error, Hub, clock};

const OPERATOR_LOGIN: &str = "admin";

/// What a request presents.
#[derive(Debug, Clone)]
pub enum Credential {
    /// Nothing.
    Anonymous,
    /// A login and its password.
    Password(String, Secret),
    /// An access key of this deployment or another, a provider's token, or a capability's.
    Bearer(Secret),
}

impl Credential {
    /// The operator's login with this password.
    pub fn of_operator(password: Secret) -> Self {
        Self::Password(OPERATOR_LOGIN.to_owned(), password)
    }
}

impl Hub {
    /// Checks a credential that came from `address`. The session addresses `tenant`, or by default the
    /// credential's own. For a new request, [`Hub::confirm`] comes first.
    pub async fn sign_in(
        &self,
        credential: Credential,
        tenant: Option<TenantName>,
        address: IpAddr,
    ) -> Result<Session, Error> {
        let login = if let Credential::Password(login, _) = &credential { Some(login.clone()) } else { None };
        let is_presented = !matches!(credential, Credential::Anonymous);
        match self.session_of(credential, tenant.clone(), address).await {
            Ok(session) => {
                if session.is_first_hand() {
                    self.audit_sign_in(&session, address);
                }
                self.await_resident(session.tenant()).await.map(|()| session)
            }
            Err(error @ (Error::Unauthenticated(_) | Error::Throttled { .. })) if is_presented => {
                self.audit_failed_sign_in(login.as_deref(), tenant, address, &error);
                Err(error)
            }
            Err(error) => Err(error),
        }
    }

    async fn session_of(
        &self,
        credential: Credential,
        tenant: Option<TenantName>,
        address: IpAddr,
    ) -> Result<Session, Error> {
        let session = match credential {
            Credential::Anonymous => {
                let session = Session::anonymous(tenant.unwrap_or(TenantName::DEFAULT));
                if !self.settings.allow_anonymous {
                    session.require_user()?;
                }
                session
            }
            Credential::Password(login, password) => {
                Session::with_password(&*self.check_password(&login, &password, address).await?, tenant)?
            }
            Credential::Bearer(token) => self.bearer_session(&token, tenant).await?,
        };
        session.caller(&self.current.load(), clock::now())?;
        Ok(session)
    }

    pub(crate) async fn check_password(
        &self,
        login: &str,
        password: &Secret,
        address: IpAddr,
    ) -> Result<Arc<User>, Error> {
        let state = self.current.load_full();
        let id = state.id_of_login(login);
        self.passwords.verify(id, state.users.get(&id).cloned(), password, address).await
    }

    async fn bearer_session(&self, text: &Secret, tenant: Option<TenantName>) -> Result<Session, Error> {
        let addressed = |session: Session| tenant.clone().map(|it| session.addressing(it)).unwrap_or(session);
        if let Some(session) = self.current.load().keys.genuine.recall(text) {
            return Ok(addressed(session));
        }
        let token = Unverified::read(text.expose()).ok_or(Error::Unauthenticated(
            "the token is not a signed JWT, so this server did not issue it, nor did a provider",
        ))?;
        if token.header.alg == Algorithm::HS256 && token.claim("cid").is_some() {
            return self.current.load().capability_session(&token, tenant);
        }
        if token.issuer() != Some(ISSUER) {
            // Boxed, so that the future of every other sign-in stays small.
            let admission = async { self.admit(self.identify(&token, tenant.as_ref()).await?).await };
            return Box::pin(admission).await;
        }
        let state = self.current.load();
        if state.keys.are_named_by(&token) {
            let session = Session::with_key(Claims::verify(&state.keys, &token)?);
            state.keys.genuine.remember(text, &session);
            return Ok(addressed(session));
        }
        let foreigner = state.federation.recognise(&token, &state.keys, clock::now())?.ok_or(NOT_OURS)?;
        Ok(Session::of_foreigner(foreigner, tenant.unwrap_or(TenantName::DEFAULT)))
    }
}

/// What a new database starts with: its keys, the default tenant and the operator.
pub(crate) async fn founding(passwords: &Passwords, password: &Secret) -> Result<Vec<Write>, Error> {
    let keys = Keys::new(Secrets::generate()?)?;
    let (id, membership) = (keys.user_id(OPERATOR_LOGIN), Membership::new(Standing::admin()));
    let operator = User {
        password_hash: Some(passwords.hash(password).await?),
        is_operator: true,
        ..User::new(id, OPERATOR_LOGIN.to_owned(), TenantName::DEFAULT, membership, clock::now())
    };
    let changes = [
        Change::PutKeys(Arc::new(keys)),
        Change::PutTenant(TenantName::DEFAULT, Default::default()),
        operator.put(),
    ];
    changes.iter().filter_map(|change| change.to_write().map_err(Error::internal).transpose()).collect()
}
