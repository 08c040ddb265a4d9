//! What the fuzzer does, briefly and from a fixed seed: each parser gets mutations of its examples.
#![expect(clippy::unwrap_used, clippy::expect_used, reason = "a test fails by panicking")]

mod targets;

use fastrand::Rng;

const PIECES: [&str; 24] = [
    "(", ")", "[", "]", "{", "}", "\"", "\\", "é", "\0", ",", ";", "|", "..", "-", "$", "/", "#", "*", "0",
    "1e999", "null", "[]", "{}",
];

fn mutated(rng: &mut Rng, seed: &str) -> String {
    let mut text: Vec<char> = seed.chars().collect();
    for _ in 0..rng.u8(1..4) {
        let (start, from) = (rng.usize(..=text.len()), rng.usize(..=text.len()));
        let inserted: Vec<char> = match rng.bool() {
            true => rng.choice(PIECES).unwrap().chars().collect(),
            false => text.iter().skip(from).take(rng.usize(..12)).copied().collect(),
        };
        text.splice(start..text.len().min(start + rng.usize(..4)), inserted);
    }
    text.into_iter().collect()
}

#[test]
fn a_mutated_input_is_used_or_refused_with_a_short_message() {
    for (name, target) in targets::ALL {
        let mut outcomes = [0, 0];
        for file in
            std::fs::read_dir(format!("{}/../../fuzz/seeds/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
        {
            let (seed, mut rng) = (std::fs::read_to_string(file.unwrap().path()).unwrap(), Rng::with_seed(1));
            assert_eq!(target(&seed), Ok(()), "{seed}");
            for text in (0..1500).map(|_| mutated(&mut rng, &seed)) {
                let outcome = std::panic::catch_unwind(|| target(&text));
                assert!(outcome.is_ok(), "{name} panics on {text:?}");
                match outcome.unwrap() {
                    Ok(()) => outcomes[0] += 1,
                    Err(fault) => {
                        assert!((1..1000).contains(&fault.to_string().len()), "{text:?}: {fault}");
                        outcomes[1] += 1;
                    }
                }
            }
        }
        assert!(outcomes.iter().all(|count| *count > 10), "{name}: {outcomes:?}");
    }
}
