//! Passwords: hashed with Argon2id, throttled when wrong, and remembered for a while when right.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use aws_lc_rs::hmac;
use moka::future::Cache;
use tokio::sync::Semaphore;
use twinward_model::{Invalid, UserId};

use super::secret::random_bytes;
use super::throttle::Throttle;
use crate::users::{TEXT_BYTES, User};
use crate::{Error, Secret, clock};

const SHORTEST_PASSWORD: usize = 8;
/// Each hash takes a core and 19 MiB, so a flood of sign-ins must queue rather than starve the rest.
const HASHES_AT_ONCE: usize = 2;
const REMEMBERED_FOR: Duration = Duration::from_secs(600);
const WRONG: Error = Error::Unauthenticated("wrong login or password");

pub(crate) struct Passwords {
    /// Fingerprints of the credentials that passed lately. The key is random and never leaves memory.
    verified: Cache<Vec<u8>, ()>,
    fingerprint_key: hmac::Key,
    throttle: Throttle,
    hashing: Arc<Semaphore>,
    #[cfg(test)]
    pub(crate) hashes_done: std::sync::atomic::AtomicUsize,
}

impl Passwords {
    pub(crate) fn new() -> Result<Self, Error> {
        Ok(Self {
            verified: Cache::builder().max_capacity(100_000).time_to_live(REMEMBERED_FOR).build(),
            fingerprint_key: hmac::Key::new(hmac::HMAC_SHA256, &random_bytes::<32>()?),
            throttle: Throttle::default(),
            hashing: Arc::new(Semaphore::new(HASHES_AT_ONCE)),
            #[cfg(test)]
            hashes_done: 0.into(),
        })
    }

    pub(crate) async fn hash(&self, password: &Secret) -> Result<Secret, Error> {
        if password.expose().chars().count() < SHORTEST_PASSWORD || password.expose().len() > TEXT_BYTES {
            let reason =
                format!("must have at least {SHORTEST_PASSWORD} characters, and at most {TEXT_BYTES} bytes");
            return Err(Invalid::new(reason).at("password").into());
        }
        let password = password.clone();
        self.slowly(move || hash(&password)).await?
    }

    /// Returns `user` if the password is theirs. An unknown login gets the same answer after the same work.
    pub(super) async fn verify(
        &self,
        account: UserId,
        user: Option<Arc<User>>,
        password: &Secret,
        address: IpAddr,
    ) -> Result<Arc<User>, Error> {
        // Before the cache, or a locked-out guesser could go on testing guesses against it at full speed.
        self.throttle.admit(account, address, clock::now())?;
        let stored = user.as_ref().and_then(|user| user.password_hash.clone());
        // The stored hash is part of it, so a changed password is forgotten at once.
        let facts = [
            account.0.as_bytes(),
            stored.as_ref().map_or("", Secret::expose).as_bytes(),
            password.expose().as_bytes(),
        ];
        let fingerprint = hmac::sign(&self.fingerprint_key, &facts.join(&0)).as_ref().to_vec();
        // Requests that present the same credential at the same time share one attempt.
        let attempt = async {
            self.throttle.charge(account, address, clock::now())?;
            let password = password.clone();
            if !self.slowly(move || matches(&password, stored.as_ref())).await? {
                return Err(WRONG);
            }
            self.throttle.refund(account, address, clock::now());
            Ok(())
        };
        self.verified.try_get_with(fingerprint, attempt).await.map_err(Arc::unwrap_or_clone)?;
        user.ok_or(WRONG)
    }

    /// Bounds open registration like the failed sign-ins to one account that nobody has.
    pub(crate) fn charge_registration(&self, address: IpAddr) -> Result<(), Error> {
        self.throttle.charge(UserId(uuid::Uuid::nil()), address, clock::now()).map_err(|error| match error {
            Error::Throttled { seconds } => Error::RateLimited { seconds },
            other => other,
        })
    }

    async fn slowly<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
        // The permit travels with the work, which goes on even if the client hangs up.
        let permit = Arc::clone(&self.hashing).acquire_owned().await.map_err(Error::internal)?;
        #[cfg(test)]
        self.hashes_done.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        tokio::task::spawn_blocking(move || (work(), permit).0).await.map_err(Error::internal)
    }
}

fn hash(password: &Secret) -> Result<Secret, Error> {
    let hash = Argon2::default().hash_password(password.expose().as_bytes()).map_err(Error::internal)?;
    Ok(hash.to_string().into())
}

fn matches(password: &Secret, stored: Option<&Secret>) -> bool {
    let Some(stored) = stored else {
        _ = hash(password);
        return false;
    };
    let verify =
        |hash: PasswordHash| Argon2::default().verify_password(password.expose().as_bytes(), &hash).is_ok();
    PasswordHash::new(stored.expose()).is_ok_and(verify)
}
