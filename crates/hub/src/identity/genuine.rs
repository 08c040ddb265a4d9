//! The access keys whose signatures have been checked lately. A check costs more than all the rest of a read.
//!
//! Only what a key says is remembered. Whether it has expired or been revoked is looked up at each use.

use aws_lc_rs::digest::{SHA256, digest};
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::Session;
use crate::Secret;

/// Of the keys' texts together.
const CAPACITY: usize = 16 << 20;
const USUAL_BYTES: usize = 512;

/// By the digest of the key, so that neither memory nor the time of a look-up gives one away.
pub(super) struct Genuine(Cache<[u8; 32], (Session, usize), ByLength>);

#[derive(Clone)]
struct ByLength;

impl Weighter<[u8; 32], (Session, usize)> for ByLength {
    fn weight(&self, _: &[u8; 32], (_, bytes): &(Session, usize)) -> u64 {
        *bytes as u64
    }
}

impl Genuine {
    pub(super) fn new() -> Self {
        Self(Cache::with_weighter(CAPACITY / USUAL_BYTES, CAPACITY as u64, ByLength))
    }

    /// The key's session in its own tenant.
    pub(super) fn recall(&self, key: &Secret) -> Option<Session> {
        self.0.get(&fingerprint(key)?).map(|(session, _)| session)
    }

    pub(super) fn remember(&self, key: &Secret, session: &Session) {
        if let Some(fingerprint) = fingerprint(key) {
            self.0.insert(fingerprint, (session.clone(), key.expose().len()));
        }
    }
}

fn fingerprint(key: &Secret) -> Option<[u8; 32]> {
    digest(&SHA256, key.expose().as_bytes()).as_ref().try_into().ok()
}
