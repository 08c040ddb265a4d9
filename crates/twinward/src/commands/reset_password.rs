//! `twinward reset-password`: the way back in for whoever holds the data.

use twinward_hub::Secret;

use crate::cli::{ResetPassword, password_from};

pub(crate) fn run(options: &ResetPassword) -> anyhow::Result<()> {
    let chosen = password_from("TWINWARD_NEW_PASSWORD")?;
    let password = chosen.clone().map_or_else(Secret::random, Ok)?;
    tokio::runtime::Runtime::new()?.block_on(async {
        let hub = super::open(&options.storage).await?;
        anyhow::Ok(hub.reset_password(&options.login, &password, options.keep_keys).await?)
    })?;
    match chosen {
        Some(_) => println!("The password of `{}` is set.", options.login),
        None => println!("The password of `{}`, shown only now: {}", options.login, password.expose()),
    }
    Ok(())
}
