//! Where the data is, and the key to the secrets in it.
use std::fs::File;
use std::io::{self, Write as _};
use std::path::{Path, PathBuf};

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use twinward_store::{Export, Postgres, Sqlite, Store};

use crate::identity::random_bytes;
use crate::{OpenError, Secret};

/// A database, with the key that is kept outside it.
#[derive(Debug, Clone)]
pub struct Storage {
    /// The database.
    pub database: Database,
    /// The key.
    pub secret_key: SecretKey,
}

/// A database.
#[derive(Debug, Clone)]
pub enum Database {
    /// SQLite in this folder, for one node.
    Embedded(PathBuf),
    /// PostgreSQL at this URL, for any number.
    Shared(Secret),
}

/// 32 bytes in Base64.
#[derive(Debug, Clone)]
pub enum SecretKey {
    /// In a file, which is made for a new database.
    File(PathBuf),
    /// As it is.
    Given(Secret),
}

impl Storage {
    /// Whether there is a database that has been set up.
    pub fn has_data(&self) -> Result<bool, OpenError> {
        Ok(match &self.database {
            Database::Embedded(folder) => Sqlite::exists(folder),
            Database::Shared(url) => Postgres::exists(url.expose())?,
        })
    }

    pub(crate) fn open(&self) -> Result<Box<dyn Store>, OpenError> {
        Ok(match &self.database {
            Database::Embedded(folder) => Box::new(Sqlite::open(folder)?),
            Database::Shared(url) => Box::new(Postgres::open(url.expose())?),
        })
    }

    pub(crate) fn export(&self, receive: &mut Export<'_>) -> Result<(), twinward_store::Error> {
        match &self.database {
            Database::Embedded(folder) => Sqlite::export(folder, receive),
            Database::Shared(url) => Postgres::export(url.expose(), receive),
        }
    }
}

impl SecretKey {
    pub(crate) fn fault(&self, cause: impl ToString) -> OpenError {
        let name = match self {
            Self::File(path) => format!("the secret key file {}", path.display()),
            Self::Given(_) => "the secret key".to_owned(),
        };
        OpenError::SecretKey(name, cause.to_string())
    }

    /// Reads the key. If `may_make`, a file that is missing is made.
    pub(crate) fn read(&self, may_make: bool) -> Result<[u8; 32], OpenError> {
        let text = match self {
            Self::Given(text) => text.expose().to_owned(),
            Self::File(path) => match std::fs::read(path) {
                Ok(bytes) => twinward_model::decode_text(&bytes).into_owned(),
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(self.fault(error)),
                Err(_) if !may_make => {
                    return Err(self.fault("it is missing, and the database's secrets are encrypted with it"));
                }
                Err(_) => {
                    write_durably(path, &BASE64.encode(random_bytes::<32>()?))
                        .map_err(|error| self.fault(error))?;
                    return self.read(false);
                }
            },
        };
        let bytes = BASE64.decode(text.trim()).unwrap_or_default();
        bytes.try_into().map_err(|_| self.fault("it must hold 32 bytes in Base64"))
    }
}

/// The key must be whole and on disk before anything that it seals is.
fn write_durably(path: &Path, text: &str) -> io::Result<()> {
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder)?;
    // Only its owner can read such a file.
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(file, "{text}")?;
    file.as_file().sync_all()?;
    file.persist_noclobber(path)?;
    if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
}
