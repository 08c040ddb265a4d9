//! Twinward beside its peers, on data made from a seed. It fails if any two answers differ.
//!
//! `docs/performance.md` has the method and the results.
#![expect(
    clippy::unwrap_used,
    clippy::panic,
    clippy::indexing_slicing,
    reason = "a benchmark fails by panicking"
)]

mod authzen;
mod cedar;
mod city;
mod deployment;
mod listing;
#[path = "../memory/mod.rs"]
mod memory;
mod peer;
mod postgres;
mod reading;
mod report;
#[expect(dead_code, unused_imports, reason = "the benchmark needs only part of the tests' support")]
#[path = "../../tests/api/support/mod.rs"]
mod support;
#[path = "../wire/mod.rs"]
mod wire;
mod writing;

use std::process::ExitCode;

use city::City;
use deployment::Deployment;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Part = (&'static str, fn(&Deployment, &City));

/// In the order of running: the later ones change what the earlier ones expect.
const ON_SERVER: [Part; 4] = [
    ("listing", listing::run),
    ("authzen", authzen::run),
    ("reading", reading::run),
    ("writing", writing::run),
];

fn setting(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |text| text.parse().unwrap_or_else(|_| panic!("{name} is no number")))
}

fn main() -> ExitCode {
    let wanted: Vec<_> = std::env::args().skip(1).filter(|it| it != "--bench").collect();
    if let [role, port, answers] = wanted.as_slice()
        && role == reading::BARE_SERVER
    {
        reading::serve_bare(port, answers);
        return ExitCode::SUCCESS;
    }
    let known = [&["decision"][..], &ON_SERVER.map(|(name, _)| name)].concat();
    assert!(wanted.iter().all(|it| known.contains(&it.as_str())), "the parts are {}", known.join(", "));
    let is_wanted = |name: &str| wanted.is_empty() || wanted.iter().any(|it| it == name);
    let seed = setting("TWINWARD_BENCH_SEED", 1) as u64;

    report::begin(seed);
    if is_wanted("decision") {
        cedar::run(&City::new(seed, 10_000, 100_000));
    }
    let parts: Vec<_> = ON_SERVER.into_iter().filter(|(name, _)| is_wanted(name)).collect();
    if !parts.is_empty() {
        let twins = setting("TWINWARD_BENCH_TWINS", 1_000_000);
        assert!(twins >= 100_000, "TWINWARD_BENCH_TWINS is below 100000");
        let city = City::new(seed, 1000, twins);
        let deployment = Deployment::of(&city);
        parts.iter().for_each(|(_, run)| run(&deployment, &city));
        deployment.report_memory("after all of the above");
    }
    report::outcome()
}
