//! The promise **Never wider**: whatever is given to someone lets them do only what its giver can do.
//!
//! Nothing here knows the rules. What a credential can do is found by trying.

mod capabilities;
mod roles;
mod teams;

use std::collections::{BTreeMap, BTreeSet};

type Powers = BTreeSet<String>;
/// How often each kind of gift was made, and how often refused.
type Tally = BTreeMap<(&'static str, bool), usize>;

/// Asserts that each of that many kinds was both made and refused a few times.
fn assert_tells(tallies: impl Iterator<Item = Tally>, kinds: usize) {
    let mut sum = Tally::new();
    tallies.flatten().for_each(|(outcome, count)| *sum.entry(outcome).or_default() += count);
    assert!(sum.len() == 2 * kinds && sum.values().all(|count| *count >= 3), "{sum:?}");
}
