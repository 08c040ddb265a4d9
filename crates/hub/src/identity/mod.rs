//! From a credential to a caller.

mod keys;
mod mandate;
mod minting;
mod passwords;
mod secret;
mod session;
mod throttle;

use std::net::IpAddr;
use std::sync::Arc;

pub(crate) use keys::{Keys, Secrets};
pub(crate) use mandate::Mandate;
pub use minting::KeyRequest;
pub(crate) use passwords::Passwords;
pub use secret::Secret;
pub use session::{KeyInfo, Session, Whoami};
use twinward_model::TenantName;
use twinward_policy::Standing;
use twinward_store::Write;

use crate::state::Change;
use crate::users::User;
use crate::{Error, Hub, NewUser, Profile, clock};

const OPERATOR_LOGIN: &str = "admin";

/// What a request presents.
#[derive(Debug, Clone)]
pub enum Credential {
    /// Nothing.
    Anonymous,
    /// A login and its password.
    Password(String, Secret),
    /// An access key.
    Key(Secret),
}

impl Credential {
    /// The operator's login with this password.
    pub fn of_operator(password: Secret) -> Self {
        Self::Password(OPERATOR_LOGIN.to_owned(), password)
    }
}

impl Hub {
    /// Checks a credential that came from `address`. The session addresses `tenant`, or by default the
    /// credential's own.
    pub async fn sign_in(
        &self,
        credential: Credential,
        tenant: Option<TenantName>,
        address: IpAddr,
    ) -> Result<Session, Error> {
        let session = match credential {
            Credential::Anonymous => Session::anonymous(tenant.unwrap_or(TenantName::DEFAULT)),
            Credential::Key(token) => Session::with_key(self.keys.verify(&token)?, tenant),
            Credential::Password(login, password) => {
                let id = self.keys.user_id(&login);
                let user = self.current.load().users.get(&id).cloned();
                let user = self.passwords.verify(id, user, &password, address).await?;
                Session::with_password(&user, tenant)
            }
        };
        if !self.settings.allow_anonymous {
            session.require_user()?;
        }
        let state = self.current.load();
        session.caller(&state, clock::now())?;
        Ok(session)
    }
}

/// What a new database starts with: its secrets, the default tenant and the operator.
pub(crate) async fn founding(passwords: &Passwords, password: &Secret) -> Result<Vec<Write>, Error> {
    let secrets = Secrets::generate()?;
    let id = Keys::new(&secrets)?.user_id(OPERATOR_LOGIN);
    let new = NewUser {
        login: OPERATOR_LOGIN.to_owned(),
        password: password.clone(),
        standing: Standing::admin(),
        profile: Profile::default(),
    };
    let user = User::new(id, new, passwords.hash(password).await?, TenantName::DEFAULT, clock::now());
    let operator = Arc::new(User { is_operator: true, ..user });
    let changes =
        [Change::PutSecrets(secrets), Change::AddTenant(TenantName::DEFAULT), Change::PutUser(operator)];
    changes.iter().filter_map(|change| change.to_write().map_err(Error::internal).transpose()).collect()
}
