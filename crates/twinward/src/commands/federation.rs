//! `twinward federation`: the work of a federator.

use std::fs;

use anyhow::{Context, ensure};
use twinward_hub::Federator;

use super::create;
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
