//! Fuzzes the parser that `PARSER` names. `docs/development.md` has the command.
#![no_main]

#[path = "../crates/policy/tests/parsers/targets.rs"]
mod targets;

use std::sync::LazyLock;

static TARGET: LazyLock<targets::Target> = LazyLock::new(|| {
    let wanted = std::env::var("PARSER").unwrap_or_default();
    targets::ALL.into_iter().find(|(name, _)| *name == wanted).expect("PARSER names a folder in fuzz/seeds").1
});

libfuzzer_sys::fuzz_target!(|text: &str| drop(TARGET(text)));
