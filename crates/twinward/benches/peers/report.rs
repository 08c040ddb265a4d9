//! Prints the results as the rows of one Markdown table.

use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

static IS_OUT_OF_BOUNDS: AtomicBool = AtomicBool::new(false);

pub(crate) enum Target {
    /// An aim beside a peer. A miss is reported.
    AtLeast(f64),
    /// A bound on Twinward itself. Passing it fails the run, once the table is complete.
    AtMost(f64),
}

pub(crate) fn begin(seed: u64) {
    println!("Seed {seed}\n\n| Work | Twinward | Beside | Ratio | Target |\n|---|---|---|---|---|");
}

pub(crate) fn outcome() -> ExitCode {
    if IS_OUT_OF_BOUNDS.load(Ordering::Relaxed) { ExitCode::FAILURE } else { ExitCode::SUCCESS }
}

pub(crate) fn row(work: &str, [own, other]: [String; 2], ratio: f64, target: Target) {
    let (is_met, bound) = match target {
        Target::AtLeast(bound) => (ratio >= bound, format!("≥ {bound}")),
        Target::AtMost(bound) => (ratio <= bound, format!("≤ {bound}")),
    };
    IS_OUT_OF_BOUNDS.fetch_or(!is_met && matches!(target, Target::AtMost(_)), Ordering::Relaxed);
    println!(
        "| {work} | {own} | {other} | {ratio:.2} | {bound}{} |",
        if is_met { "" } else { ", **missed**" }
    );
}

/// Twinward's time, and the peer's.
pub(crate) fn times(work: &str, peer: &str, [own, other]: [Duration; 2], faster: f64) {
    let texts = [time(own), format!("{peer}: {}", time(other))];
    row(work, texts, other.div_duration_f64(own), Target::AtLeast(faster));
}

pub(crate) fn rates(work: &str, peer: &str, [own, other]: [f64; 2], faster: f64) {
    row(work, [format!("{own:.0}/s"), format!("{peer}: {other:.0}/s")], own / other, Target::AtLeast(faster));
}

pub(crate) fn time(time: Duration) -> String {
    match time.as_secs_f64() {
        seconds @ ..1e-4 => format!("{:.2} µs", seconds * 1e6),
        seconds @ ..1.0 => format!("{:.2} ms", seconds * 1e3),
        seconds => format!("{seconds:.1} s"),
    }
}

pub(crate) fn median<T: PartialOrd>(values: impl IntoIterator<Item = T>) -> T {
    let mut values = Vec::from_iter(values);
    values.sort_by(|first, second| first.partial_cmp(second).unwrap());
    values.swap_remove(values.len() / 2)
}

/// The median on each of two sides, which take turns so that noise hits both.
pub(crate) fn in_turns<T: PartialOrd + Copy>(
    rounds: usize,
    mut measure: impl FnMut(usize, usize) -> T,
) -> [T; 2] {
    let pairs: Vec<_> = (0..rounds).map(|round| [0, 1].map(|side| measure(side, round))).collect();
    [0, 1].map(|side| median(pairs.iter().map(|pair| pair[side])))
}
