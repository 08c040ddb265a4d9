//! `twinward federation`: the work of a federator.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use anyhow::{Context, ensure};
use twinward_hub::Federator;

use crate::cli::{Federation, read_text};

const KEY_FILE: &str = "federator.key";
const CERTIFICATE_FILE: &str = "federator.pem";

pub(crate) fn run(command: &Federation) -> anyhow::Result<()> {
    match command {
        Federation::Init { root, name, days } => {
            let (key, certificate) = (root.join(KEY_FILE), root.join(CERTIFICATE_FILE));
            ensure!(!key.exists() && !certificate.exists(), "{} already holds a federator", root.display());
            let federator = Federator::generate(name, *days)?;
            fs::create_dir_all(root).with_context(|| format!("cannot make {}", root.display()))?;
            create(&key, federator.key.expose(), 0o600)?;
            create(&certificate, &federator.certificate, 0o644)?;
            println!("Give {} to the deployments. Keep {} secret.", certificate.display(), key.display());
        }
        Federation::Issue { root, name, public_key, days } => {
            let federator = Federator {
                key: read_text(&root.join(KEY_FILE))?.into(),
                certificate: read_text(&root.join(CERTIFICATE_FILE))?,
            };
            print!("{}", federator.certify(name, &read_text(public_key)?, *days)?);
        }
    }
    Ok(())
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
