//! `twinward backup` and `twinward restore`.
use std::fs::File;
use std::io::{BufReader, BufWriter, Write};
use std::path::Path;

use anyhow::{Context, ensure};

use crate::cli::Backup;

pub(crate) fn save(Backup { file, storage }: &Backup) -> anyhow::Result<()> {
    let storage = super::existing(storage)?;
    if file == Path::new("-") {
        let mut output = BufWriter::new(std::io::stdout().lock());
        storage.back_up(&mut output)?;
        return Ok(output.flush()?);
    }
    ensure!(!file.exists(), "{} exists already", file.display());
    let (folder, failed) =
        (file.parent().filter(|it| *it != Path::new("")).unwrap_or(Path::new(".")), || {
            format!("cannot write {}", file.display())
        });
    // Only its owner can read it, and it gets its name once it is whole and on disk.
    let mut output = BufWriter::new(tempfile::NamedTempFile::new_in(folder).with_context(failed)?);
    let rows = storage.back_up(&mut output)?;
    let whole = output.into_inner().map_err(|error| error.into_error()).with_context(failed)?;
    whole.as_file().sync_all().with_context(failed)?;
    whole.persist_noclobber(file).with_context(failed)?;
    if cfg!(unix) {
        File::open(folder)?.sync_all()?;
    }
    println!(
        "Saved {rows} rows in {}. Restoring them needs the secret key, which is not in it.",
        file.display()
    );
    Ok(())
}

pub(crate) fn restore(Backup { file, storage }: &Backup) -> anyhow::Result<()> {
    let input = File::open(file).with_context(|| format!("cannot read {}", file.display()))?;
    let rows = storage.in_folder(storage.folder())?.restore(BufReader::new(input))?;
    println!("Restored {rows} rows.");
    Ok(())
}
