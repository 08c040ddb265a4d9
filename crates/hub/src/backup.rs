//! A backup: lines of JSON that fill an empty database of either kind. `docs/storage.md` has the format.
use std::io::{BufRead, Read, Seek, Write as Output};

use aws_lc_rs::{constant_time, digest, hmac};
use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use serde::{Deserialize, Serialize};
use twinward_model::Timestamp;
use twinward_store::{Error, FORMAT, Write};

use crate::state::is_lease;
use crate::{OpenError, Storage, clock};

const NAME: &str = "twinward-backup";
/// The first format of which there are backups.
const FIRST_FORMAT: usize = 5;
const LINE_BYTES: u64 = 512 << 20;
const BATCH_BYTES: usize = 1 << 20;
const END: &str = r#"{"end":"#;

#[derive(Serialize, Deserialize)]
struct Header {
    name: String,
    format: usize,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
enum Trailer {
    End {
        /// No earlier than any time that the server stamped.
        at: Timestamp,
        /// Of all the lines before. It tells damage from a wrong key.
        sha256: String,
        /// Of that hash and the time. Without the secret key nobody can alter a backup and make this fit.
        hmac: String,
    },
}

fn transfer(cause: impl std::fmt::Display) -> Error {
    Error::Transfer(cause.to_string())
}

fn refusal(reason: &str) -> Error {
    transfer(format!("the backup is refused: {reason}"))
}

fn signature(secret_key: &[u8], hash: &str, at: Timestamp) -> String {
    let own_key = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret_key), NAME.as_bytes());
    BASE64.encode(hmac::sign(
        &hmac::Key::new(hmac::HMAC_SHA256, own_key.as_ref()),
        format!("{hash} {}", at.0).as_bytes(),
    ))
}

impl Storage {
    /// Writes all that the database holds as of one commit, while it is being served. Returns the number of rows.
    pub fn back_up(&self, output: &mut dyn Output) -> Result<u64, OpenError> {
        let (secret_key, mut hash) = (self.secret_key.read(false)?, digest::Context::new(&digest::SHA256));
        let mut write_line = |line: String| {
            let line = line + "\n";
            hash.update(line.as_bytes());
            output.write_all(line.as_bytes()).map_err(transfer)
        };
        write_line(
            serde_json::to_string(&Header { name: NAME.to_owned(), format: FORMAT }).map_err(transfer)?,
        )?;
        let (mut rows, mut at, mut is_key_right) = (0, clock::now(), false);
        self.export(&mut |write| {
            match &write {
                // The nodes that they name will not be there.
                Write::PutRecord(record) if is_lease(&record.key) => return Ok(()),
                Write::PutRecord(record) => {
                    is_key_right = is_key_right || crate::vault::opens(&secret_key, record)
                }
                Write::PutTwin(_, twin) => at = at.max(twin.modified_at),
                Write::AddEntry(.., entry) => at = at.max(entry.stamp.recorded_at),
                _ => {}
            }
            rows += 1;
            write_line(write.to_line()?)
        })?;
        if !is_key_right {
            return Err(self.secret_key.fault("the database's secrets are encrypted with another key"));
        }
        let (sha256, at) = (BASE64.encode(hash.finish()), at.max(clock::now()));
        let trailer = Trailer::End { at, hmac: signature(&secret_key, &sha256, at), sha256 };
        writeln!(output, "{}", serde_json::to_string(&trailer).map_err(transfer)?).map_err(transfer)?;
        Ok(rows)
    }

    /// Fills an empty database. The whole backup is checked before anything is touched. Returns the number of rows.
    pub fn restore(&self, mut input: impl BufRead + Seek) -> Result<u64, OpenError> {
        let secret_key = self.secret_key.read(false)?;
        let mut lines = Lines::start(&mut input, &secret_key)?;
        while lines.next_row()?.is_some() {}
        let (rows, at) = (lines.rows, lines.at.unwrap_or_default());
        input.rewind().map_err(transfer)?;
        // It is checked again, in case the file changes in between.
        let mut lines = Lines::start(&mut input, &secret_key)?;
        self.open()?.import(&mut || lines.batch(), at)?;
        Ok(rows)
    }
}

/// Gives the rows of a backup, and ends only if they were all there.
struct Lines<'a, R> {
    input: R,
    secret_key: &'a [u8],
    hash: digest::Context,
    rows: u64,
    /// Known once the end has been checked.
    at: Option<Timestamp>,
}

impl<'a, R: BufRead> Lines<'a, R> {
    fn start(input: R, secret_key: &'a [u8]) -> Result<Self, Error> {
        let mut lines =
            Self { input, secret_key, hash: digest::Context::new(&digest::SHA256), rows: 0, at: None };
        let first = lines.line(1024).unwrap_or_default();
        lines.hash.update(first.as_bytes());
        match serde_json::from_str::<Header>(&first)
            .ok()
            .filter(|header| header.name == NAME)
            .map(|it| it.format)
        {
            Some(FIRST_FORMAT..=FORMAT) => Ok(lines),
            Some(found) if found > FORMAT => Err(Error::NewerFormat { found, known: FORMAT }),
            _ => Err(refusal("it does not start like one; if it is compressed, unpack it first")),
        }
    }

    fn line(&mut self, longest: u64) -> Result<String, Error> {
        let mut bytes = Vec::new();
        self.input.by_ref().take(longest).read_until(b'\n', &mut bytes).map_err(transfer)?;
        match String::from_utf8(bytes) {
            Ok(line) if line.ends_with('\n') => Ok(line),
            Err(fault) if fault.as_bytes().ends_with(b"\n") => Err(refusal("it has been altered")),
            _ => Err(refusal("it is cut short")),
        }
    }

    fn next_row(&mut self) -> Result<Option<String>, Error> {
        if self.at.is_some() {
            return Ok(None);
        }
        let line = self.line(LINE_BYTES)?;
        if !line.starts_with(END) {
            self.hash.update(line.as_bytes());
            self.rows += 1;
            return Ok(Some(line));
        }
        let Trailer::End { at, sha256, hmac } =
            serde_json::from_str(&line).map_err(|_| refusal("it has been altered"))?;
        if sha256 != BASE64.encode(self.hash.clone().finish())
            || !self.input.fill_buf().map_err(transfer)?.is_empty()
        {
            return Err(refusal("it has been altered"));
        }
        constant_time::verify_slices_are_equal(
            hmac.as_bytes(),
            signature(self.secret_key, &sha256, at).as_bytes(),
        )
        .map_err(|_| refusal("it was made with another secret key, or has been altered"))?;
        self.at = Some(at);
        Ok(None)
    }

    fn batch(&mut self) -> Result<Vec<Write>, Error> {
        let (mut writes, mut bytes) = (Vec::new(), 0);
        while bytes < BATCH_BYTES
            && let Some(line) = self.next_row()?
        {
            bytes += line.len();
            writes.push(Write::from_line(&line)?);
        }
        Ok(writes)
    }
}
