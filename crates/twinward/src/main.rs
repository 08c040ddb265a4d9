//! The `twinward` command: the server with its APIs, and a client that imports files.

mod avatars;
mod cli;
mod demo;
mod http;
mod import;
mod management;
mod ngsi_ld;
mod operations;
mod serve;
mod target;

use std::process::ExitCode;

use cli::Command;

/// Twins are many small allocations, for which this allocator is both faster and tighter than the system's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let outcome = cli::parse().and_then(|command| match command {
        Command::Serve(options) => serve::run(&options),
        Command::Import(options) => import::run(&options),
    });
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("twinward: {error:#}");
            ExitCode::FAILURE
        }
    }
}
