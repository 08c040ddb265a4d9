//! Encrypts the records that hold secrets, under a key that is kept outside the database.

use std::sync::Arc;

use aws_lc_rs::aead::{AES_256_GCM, Aad, NONCE_LEN, Nonce, RandomizedNonceKey};
use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use serde::{Deserialize, Serialize};
use twinward_model::{TenantName, Timestamp, Twin};
use twinward_store::{
    Archive, Batches, Cluster, Error, Position, Record, RecordKey, Revision, Snapshot, Store, Write,
};

use crate::state::holds_secrets;
use crate::{OpenError, SecretKey};

/// A store whose secret records are sealed as they are written and opened as they are read.
pub(crate) struct Vault {
    store: Box<dyn Store>,
    key: RandomizedNonceKey,
}

/// The stored body of a secret record.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Envelope {
    /// The nonce, the ciphertext and the tag.
    sealed: String,
}

impl Vault {
    /// Reads the key, or makes its file if nothing has been sealed yet. Also tells whether the store is empty.
    pub(crate) fn open(mut store: Box<dyn Store>, source: &SecretKey) -> Result<(Self, bool), OpenError> {
        let Snapshot { position, records, .. } = store.snapshot()?;
        let is_empty = records.is_empty();
        let secret = records.into_iter().filter(|record| holds_secrets(&record.key.kind));
        let (sealed, bare): (Vec<_>, Vec<_>) = secret.partition(|record| envelope(record).is_some());
        let key = RandomizedNonceKey::new(&AES_256_GCM, &source.read(sealed.is_empty())?);
        let mut vault = Self { store, key: key.map_err(|cause| source.fault(cause))? };
        if sealed.into_iter().next().is_some_and(|record| vault.unseal(record).is_err()) {
            return Err(source.fault("the database's secrets are encrypted with another key"));
        }
        // Format 1 kept them in the clear.
        if !bare.is_empty() {
            vault.commit(&bare.into_iter().map(Write::PutRecord).collect::<Vec<_>>(), position.at)?;
            vault.scrub()?;
        }
        Ok((vault, is_empty))
    }

    fn seal(&self, Record { key, body }: &Record) -> Result<Record, Error> {
        let failed = || Error::Database("a secret could not be encrypted".to_owned());
        let mut bytes = body.clone().into_bytes();
        let nonce = self.key.seal_in_place_append_tag(place_of(key), &mut bytes).map_err(|_| failed())?;
        let envelope = Envelope { sealed: BASE64.encode([nonce.as_ref().as_slice(), &bytes].concat()) };
        Ok(Record { key: key.clone(), body: serde_json::to_string(&envelope).map_err(|_| failed())? })
    }

    fn unseal(&self, record: Record) -> Result<Record, Error> {
        if !holds_secrets(&record.key.kind) {
            return Ok(record);
        }
        let RecordKey { kind, id, .. } = &record.key;
        let body = clear_text(&self.key, &record)
            .ok_or_else(|| Error::damaged(format!("{kind} {id}"), "it does not decrypt"))?;
        Ok(Record { body, ..record })
    }
}

fn clear_text(key: &RandomizedNonceKey, record: &Record) -> Option<String> {
    let mut bytes = BASE64.decode(envelope(record)?.sealed).ok()?;
    let (nonce, rest) = bytes.split_first_chunk_mut::<NONCE_LEN>()?;
    String::from_utf8(key.open_in_place(Nonce::from(&*nonce), place_of(&record.key), rest).ok()?.to_vec())
        .ok()
}

/// Whether the record is sealed under this key.
pub(crate) fn opens(secret_key: &[u8], record: &Record) -> bool {
    RandomizedNonceKey::new(&AES_256_GCM, secret_key).is_ok_and(|key| clear_text(&key, record).is_some())
}

fn envelope(record: &Record) -> Option<Envelope> {
    serde_json::from_str(&record.body).ok()
}

/// Binds a ciphertext to its row, so that it cannot be moved to another.
fn place_of(key: &RecordKey) -> Aad<String> {
    Aad::from(format!("{} {} {}", key.tenant.as_ref().map_or("", TenantName::as_str), key.kind, key.id))
}

impl Store for Vault {
    fn snapshot(&mut self) -> Result<Snapshot, Error> {
        let snapshot = self.store.snapshot()?;
        Ok(Snapshot {
            records: snapshot.records.into_iter().map(|it| self.unseal(it)).collect::<Result<_, _>>()?,
            ..snapshot
        })
    }

    fn revisions(&mut self, after: Position) -> Result<Option<Vec<Revision>>, Error> {
        let mut revisions = self.store.revisions(after)?;
        for write in revisions.iter_mut().flatten().flat_map(|revision| &mut revision.writes) {
            if let Some(record) = secret_record(write) {
                *write = Write::PutRecord(self.unseal(record.clone())?);
            }
        }
        Ok(revisions)
    }

    /// What was exported is sealed already.
    fn import(&mut self, next: &mut Batches<'_>, at: Timestamp) -> Result<(), Error> {
        self.store.import(next, at)
    }

    fn cluster(&self) -> Option<Cluster> {
        self.store.cluster()
    }

    fn lock(&mut self) -> Result<(), Error> {
        self.store.lock()
    }

    fn unlock(&mut self) {
        self.store.unlock();
    }

    fn twins(&mut self, receive: &mut dyn FnMut(TenantName, Twin)) -> Result<(), Error> {
        self.store.twins(receive)
    }

    fn archive(&self) -> Arc<dyn Archive> {
        self.store.archive()
    }

    fn commit(&mut self, writes: &[Write], at: Timestamp) -> Result<(), Error> {
        if !writes.iter().any(|write| secret_record(write).is_some()) {
            return self.store.commit(writes, at);
        }
        let sealed = writes.iter().map(|write| match secret_record(write) {
            Some(record) => self.seal(record).map(Write::PutRecord),
            None => Ok(write.clone()),
        });
        let sealed: Vec<_> = sealed.collect::<Result<_, _>>()?;
        self.store.commit(&sealed, at)
    }

    fn scrub(&mut self) -> Result<(), Error> {
        self.store.scrub()
    }
}

fn secret_record(write: &Write) -> Option<&Record> {
    match write {
        Write::PutRecord(record) if holds_secrets(&record.key.kind) => Some(record),
        _ => None,
    }
}
