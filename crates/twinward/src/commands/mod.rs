//! The commands of an operator.
pub(crate) mod audit;
pub(crate) mod backup;
pub(crate) mod check;
pub(crate) mod device;
pub(crate) mod federation;
pub(crate) mod policy;
pub(crate) mod reset_password;

use std::fs::File;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, ensure};
use clap::CommandFactory;
use twinward_hub::{Hub, Options};

use crate::cli::{Command, Storage};

pub(crate) fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "twinward", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

/// Data that has been set up.
fn existing(options: &Storage) -> anyhow::Result<twinward_hub::Storage> {
    let (storage, folder) = (options.in_folder(options.folder())?, options.folder().display().to_string());
    let place = if options.database.is_some() { "that database" } else { &folder };
    ensure!(
        storage.has_data()?,
        "{place} holds no Twinward data; name the folder with --data, or use --database"
    );
    Ok(storage)
}

async fn open(options: &Storage) -> anyhow::Result<Hub> {
    let opened = Hub::open(&existing(options)?, Options::default()).await;
    let hint = if options.database.is_some() {
        "cannot open the data"
    } else {
        "the server must be stopped, and its data readable"
    };
    Ok(opened.context(hint)?.0)
}

#[cfg_attr(not(unix), expect(unused_variables, reason = "only Unix has modes"))]
fn create(path: &Path, text: &str, mode: u32) -> anyhow::Result<()> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
    let file = options.write(true).create_new(true).open(path);
    let written = file.and_then(|mut file| file.write_all(text.as_bytes()).and_then(|()| file.sync_all()));
    written.with_context(|| format!("cannot write {}", path.display()))
}
