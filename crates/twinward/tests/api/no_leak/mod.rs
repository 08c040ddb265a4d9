//! **No leak**: two stores that differ only in what a caller cannot see give that caller identical answers.
//!
//! Both start as copies of one data folder. Each round changes their hidden parts in different ways, and
//! then sends both the same random requests. An API joins the test by adding its function to [`APIS`].

mod requests;
mod world;

use std::ops::RangeInclusive;

use fastrand::Rng;
use regex::{Captures, Regex};
use requests::Request;
use twinward_model::Timestamp;
use world::World;

use crate::support::Reply;

const APIS: [fn(&mut Rng) -> Request; 5] = [
    requests::ngsi_ld_read,
    requests::ngsi_ld_write,
    requests::avatar_read,
    requests::avatar_write,
    requests::management,
];
const SEEDS: u64 = 4;
const ROUNDS: usize = 3;
const REQUESTS_PER_ROUND: usize = 200;

/// Hides what must differ: the port, and the times of the caller's own writes. A time from a spell of
/// hidden changes stays as it is, and so gives itself away.
struct Normaliser {
    times: Regex,
    /// The spells in which the caller's requests ran, in milliseconds.
    own_spells: Vec<RangeInclusive<i64>>,
}

impl Normaliser {
    fn answer(&self, world: &World, reply: &Reply) -> String {
        let headers =
            ["Content-Type", "Link", "Location", "NGSILD-Results-Count"].map(|name| reply.header(name));
        let text = format!("{} {headers:?} {}", reply.status, reply.text).replace(&world.server.url, "");
        let hide_own = |found: &Captures<'_>| {
            let time = found[0]
                .parse()
                .unwrap_or_else(|_| Timestamp::parse_leniently(&found[0]).unwrap().milliseconds());
            self.own_spells
                .iter()
                .position(|spell| spell.contains(&time))
                .map_or(found[0].to_owned(), |round| format!("round {round}"))
        };
        self.times.replace_all(&text, hide_own).into_owned()
    }
}

#[test]
fn hidden_differences_change_no_answer() {
    let (mut answered, mut refused) = (0, 0);
    let times = Regex::new(r"\d{4}-\d\d-\d\dT[\d:.]+Z|\b\d{13}\b").unwrap();
    for seed in 0..SEEDS {
        // Turtle names the hidden attributes, which is a stated exception. So either they or Turtle stay fixed.
        let with_turtle = seed % 2 == 0;
        let mut rng = Rng::with_seed(seed);
        let worlds = World::pair(&mut rng);
        let mut normaliser = Normaliser { times: times.clone(), own_spells: Vec::new() };
        for round in 0..ROUNDS {
            worlds.iter().for_each(|world| world.change_hidden_parts(&mut rng, !with_turtle));
            assert_ne!(worlds[0].everything(), worlds[1].everything());
            normaliser.own_spells.push(worlds[0].now()..=i64::MAX);
            for _ in 0..REQUESTS_PER_ROUND {
                let request = APIS[rng.usize(..APIS.len())](&mut rng);
                let replies = worlds.each_ref().map(|world| request.send(&world.spy, with_turtle));
                let [first, second] = [0, 1].map(|side| normaliser.answer(&worlds[side], &replies[side]));
                assert_eq!(first, second, "seed {seed}, round {round}: {request:?}");
                assert!(replies[0].status < 500, "{request:?}: {first}");
                answered += usize::from(replies[0].status < 300);
                refused += usize::from([403, 404].contains(&replies[0].status));
            }
            normaliser.own_spells[round] = *normaliser.own_spells[round].start()..=worlds[0].now();
        }
    }
    assert!(answered > 800 && refused > 400, "{answered} answers and {refused} refusals prove too little");
}
