//! Encrypts the records that hold secrets, under a key that is kept outside the database.

use std::fs::File;
use std::io::{self, Write as _};
use std::path::Path;
use std::sync::Arc;

use aws_lc_rs::aead::{AES_256_GCM, Aad, NONCE_LEN, Nonce, RandomizedNonceKey};
use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use serde::{Deserialize, Serialize};
use twinward_model::{TenantName, Twin};
use twinward_store::{Archive, Error, Record, RecordKey, Store, Write};

use crate::OpenError;
use crate::identity::random_bytes;
use crate::state::holds_secrets;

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
    /// Reads the key from `key_file`, or makes that file if nothing has been sealed yet.
    pub(crate) fn open(mut store: Box<dyn Store>, key_file: &Path) -> Result<Self, OpenError> {
        let fault = |cause: &str| OpenError::SecretKey(key_file.to_owned(), cause.to_owned());
        let secret = store.records()?.into_iter().filter(|record| holds_secrets(&record.key.kind));
        let (sealed, bare): (Vec<_>, Vec<_>) = secret.partition(|record| envelope(record).is_some());
        let text = match std::fs::read(key_file) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(fault(&error.to_string())),
            Err(_) if !sealed.is_empty() => {
                return Err(fault("it is missing, and the database's secrets are encrypted with it"));
            }
            Err(_) => {
                let text = BASE64.encode(random_bytes::<32>()?);
                write_durably(key_file, &text).map_err(|error| fault(&error.to_string()))?;
                text
            }
            Ok(bytes) => twinward_model::decode_text(&bytes).into_owned(),
        };
        let bytes = BASE64.decode(text.trim()).unwrap_or_default();
        let key = RandomizedNonceKey::new(&AES_256_GCM, &bytes);
        let mut vault = Self { store, key: key.map_err(|_| fault("it must hold 32 bytes in Base64"))? };
        if sealed.into_iter().next().is_some_and(|record| vault.unseal(record).is_err()) {
            return Err(fault("the database's secrets are encrypted with another key"));
        }
        // Format 1 kept them in the clear.
        if !bare.is_empty() {
            vault.commit(&bare.into_iter().map(Write::PutRecord).collect::<Vec<_>>())?;
            vault.scrub()?;
        }
        Ok(vault)
    }

    fn seal(&self, Record { key, body }: &Record) -> Result<Record, Error> {
        let failed = || Error::Database("a secret could not be encrypted".to_owned());
        let mut bytes = body.clone().into_bytes();
        let nonce = self.key.seal_in_place_append_tag(place_of(key), &mut bytes).map_err(|_| failed())?;
        let envelope = Envelope { sealed: BASE64.encode([nonce.as_ref().as_slice(), &bytes].concat()) };
        Ok(Record { key: key.clone(), body: serde_json::to_string(&envelope).map_err(|_| failed())? })
    }

    fn unseal(&self, record: Record) -> Result<Record, Error> {
        let opened = envelope(&record).and_then(|envelope| {
            let mut bytes = BASE64.decode(envelope.sealed).ok()?;
            let (nonce, rest) = bytes.split_first_chunk_mut::<NONCE_LEN>()?;
            let clear = self.key.open_in_place(Nonce::from(&*nonce), place_of(&record.key), rest).ok()?;
            String::from_utf8(clear.to_vec()).ok()
        });
        let RecordKey { kind, id, .. } = &record.key;
        let body = opened.ok_or_else(|| Error::damaged(format!("{kind} {id}"), "it does not decrypt"))?;
        Ok(Record { body, ..record })
    }
}

fn envelope(record: &Record) -> Option<Envelope> {
    serde_json::from_str(&record.body).ok()
}

/// Binds a ciphertext to its row, so that it cannot be moved to another.
fn place_of(key: &RecordKey) -> Aad<String> {
    Aad::from(format!("{} {} {}", key.tenant.as_ref().map_or("", TenantName::as_str), key.kind, key.id))
}

/// The key must be whole and on disk before anything that it seals is.
fn write_durably(path: &Path, text: &str) -> io::Result<()> {
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    // Only its owner can read such a file.
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(file, "{text}")?;
    file.as_file().sync_all()?;
    file.persist_noclobber(path)?;
    if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
}

impl Store for Vault {
    fn records(&mut self) -> Result<Vec<Record>, Error> {
        let records = self.store.records()?.into_iter();
        records.map(|it| if holds_secrets(&it.key.kind) { self.unseal(it) } else { Ok(it) }).collect()
    }

    fn twins(&mut self, receive: &mut dyn FnMut(TenantName, Twin)) -> Result<(), Error> {
        self.store.twins(receive)
    }

    fn archive(&self) -> Arc<dyn Archive> {
        self.store.archive()
    }

    fn commit(&mut self, writes: &[Write]) -> Result<(), Error> {
        if !writes.iter().any(|write| secret_record(write).is_some()) {
            return self.store.commit(writes);
        }
        let sealed = writes.iter().map(|write| match secret_record(write) {
            Some(record) => self.seal(record).map(Write::PutRecord),
            None => Ok(write.clone()),
        });
        let sealed: Vec<_> = sealed.collect::<Result<_, _>>()?;
        self.store.commit(&sealed)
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
