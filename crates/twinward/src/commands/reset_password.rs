//! `twinward reset-password`: the way back in for whoever holds the data.

use anyhow::{Context, ensure};
use twinward_hub::{Hub, Options, Secret};

use crate::cli::{ResetPassword, password_from};

pub(crate) fn run(options: &ResetPassword) -> anyhow::Result<()> {
    let folder = options.storage.folder();
    ensure!(
        Hub::has_data(folder),
        "{} holds no Twinward data; name the folder with --data",
        folder.display()
    );
    let chosen = password_from("TWINWARD_NEW_PASSWORD")?;
    let password = chosen.clone().map_or_else(Secret::random, Ok)?;
    tokio::runtime::Runtime::new()?.block_on(async {
        let opening =
            Options { secret_key_file: options.storage.secret_key_file.clone(), ..Options::default() };
        let (hub, _) =
            Hub::open(folder, opening).await.context("the server must be stopped, and its data readable")?;
        anyhow::Ok(hub.reset_password(&options.login, &password, options.keep_keys).await?)
    })?;
    match chosen {
        Some(_) => println!("The password of `{}` is set.", options.login),
        None => println!("The password of `{}`, shown only now: {}", options.login, password.expose()),
    }
    Ok(())
}
