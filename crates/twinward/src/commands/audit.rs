//! `twinward audit verify`.

use anyhow::ensure;

use crate::cli::Storage;

pub(crate) fn verify(storage: &Storage) -> anyhow::Result<()> {
    let check = async { anyhow::Ok(super::open(storage).await?.verify_all_audits().await?) };
    let logs = tokio::runtime::Runtime::new()?.block_on(check)?;
    for log in &logs {
        match (&log.fault, &log.newest) {
            (Some(fault), _) => println!("{}: {fault}", log.tenant),
            (None, Some((number, seal))) => println!(
                "{}: {} entries are intact; entry {number} has the seal {seal}",
                log.tenant, log.entries
            ),
            (None, None) => println!("{}: no entries", log.tenant),
        }
    }
    ensure!(logs.iter().all(|log| log.fault.is_none()), "the audit log has been altered");
    Ok(())
}
