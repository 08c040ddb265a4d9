//! `twinward check`: finds, and on request repairs, what is inconsistent in the data.
use anyhow::ensure;

use crate::cli::Check;

pub(crate) fn run(options: &Check) -> anyhow::Result<()> {
    let check = async { anyhow::Ok(super::open(&options.storage).await?.check_all(options.fix).await?) };
    let findings = tokio::runtime::Runtime::new()?.block_on(check)?;
    findings.iter().for_each(|finding| println!("{finding}"));
    if findings.is_empty() {
        println!("Nothing is wrong.");
    }
    let left = findings.iter().filter(|finding| !finding.is_repaired).count();
    ensure!(
        left == 0,
        "faults that remain: {left}{}",
        if options.fix { "" } else { "; --fix repairs what can be" }
    );
    Ok(())
}
