use std::time::{Duration, Instant};

fn time(work: impl FnOnce()) -> Duration {
    let started = Instant::now();
    work();
    started.elapsed()
}

/// The median time on each of two sides, which take turns request by request so that noise hits both.
pub(crate) fn compare(what: &str, rounds: usize, limit: f64, work: impl Fn(usize, usize)) {
    let times: Vec<_> = (0..rounds).map(|round| [0, 1].map(|side| time(|| work(side, round)))).collect();
    let [first, second] = [0, 1].map(|side| {
        let mut own: Vec<_> = times.iter().map(|pair| pair[side]).collect();
        own.sort();
        own[rounds / 2]
    });
    let ratio = second.as_secs_f64() / first.as_secs_f64();
    println!("{what} | {first:.2?} | {second:.2?} | {ratio:.2}");
    assert!(ratio < limit, "that is {limit} times or more");
}
