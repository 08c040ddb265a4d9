//! The `twinward` command: the server with its APIs, a client that imports files, and the tools of an operator.

mod authzen;
mod avatars;
mod cli;
mod commands;
mod console;
mod delegation;
mod demo;
mod http;
mod identity;
mod igor;
mod import;
mod insight;
mod management;
mod metrics;
mod ngsi_ld;
mod operations;
mod remote;
mod serve;
mod target;
mod teams;

use std::process::ExitCode;

use cli::Command;

/// Twins are many small allocations, for which this allocator is both faster and tighter than the system's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let outcome = cli::parse().and_then(|command| match command {
        Command::Serve(options) => serve::run(&options),
        Command::Import(options) => import::run(&options),
        Command::ResetPassword(options) => commands::reset_password::run(&options),
        Command::Backup(options) => commands::backup::save(&options),
        Command::Restore(options) => commands::backup::restore(&options),
        Command::Completions { shell } => commands::print_completions(shell),
        Command::Check(options) => commands::check::run(&options),
        Command::Policy(command) => commands::policy::run(&command),
        Command::Audit(cli::Audit::Verify(storage)) => commands::audit::verify(&storage),
        Command::Device(command) => commands::device::run(&command),
        Command::Federation(command) => commands::federation::run(&command),
    });
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("twinward: {error:#}");
            ExitCode::FAILURE
        }
    }
}
