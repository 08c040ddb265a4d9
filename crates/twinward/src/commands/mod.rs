//! The commands of an operator.
pub(crate) mod check;
pub(crate) mod device;
pub(crate) mod federation;
pub(crate) mod reset_password;

use std::fs::File;
use std::io::Write;
use std::path::Path;

use anyhow::{Context, ensure};
use twinward_hub::{Hub, Options};

use crate::cli::Storage;

/// Opens data that exists, and that no server holds.
async fn open(storage: &Storage) -> anyhow::Result<Hub> {
    let folder = storage.folder();
    ensure!(
        Hub::has_data(folder),
        "{} holds no Twinward data; name the folder with --data",
        folder.display()
    );
    let options = Options { secret_key_file: storage.secret_key_file.clone(), ..Options::default() };
    Ok(Hub::open(folder, options).await.context("the server must be stopped, and its data readable")?.0)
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
