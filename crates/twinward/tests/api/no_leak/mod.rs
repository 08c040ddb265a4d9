//! **No leak**: two stores that differ only in what a caller cannot see give that caller identical answers.
//!
//! Both start as copies of one data folder. Each round changes their hidden parts in different ways, and
//! then sends both the same random requests, and compares the answers and all that the caller is told
//! unasked. An API joins the test by adding its function to [`APIS`].

mod listening;
mod requests;
mod world;

use std::ops::RangeInclusive;

use fastrand::Rng;
use listening::Listening;
use regex::{Captures, Regex};
use requests::Request;
use twinward_model::Timestamp;
use world::World;

use crate::support::Reply;

const APIS: [fn(&mut Rng) -> Request; 7] = [
    requests::history_read,
    requests::history_write,
    requests::ngsi_ld_read,
    requests::ngsi_ld_write,
    requests::avatar_read,
    requests::avatar_write,
    requests::management,
];
const SEEDS: u64 = 4;
const ROUNDS: usize = 3;
const REQUESTS_PER_ROUND: usize = 280;

/// Hides what must differ: the port, and the times of the caller's own writes. A time from a spell of
/// hidden changes stays as it is, and so gives itself away.
struct Normaliser {
    times: Regex,
    /// Ids that are random, or made of a time that is shown beside them.
    ids: Regex,
    /// The spells in which the caller's requests ran, in milliseconds.
    own_spells: Vec<RangeInclusive<i64>>,
}

impl Normaliser {
    fn answer(&self, world: &World, reply: &Reply) -> String {
        let headers = ["Content-Type", "Link", "Location", "NGSILD-Results-Count", "Content-Range"]
            .map(|name| reply.header(name));
        self.text(&format!("{} {headers:?} {}", reply.status, reply.text).replace(&world.server.url, ""))
    }

    fn text(&self, text: &str) -> String {
        let text = self.ids.replace_all(text, "$1");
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
    let (mut answered, mut refused, mut told) = (0, 0, 0);
    let times = Regex::new(r"\d{4}-\d\d-\d\dT[\d:.]+Z|\b\d{13}\b").unwrap();
    let ids = Regex::new(r#"(Instance:|Notification:|"(?:trigger_)?uuid":")[0-9a-f-]{36}"#).unwrap();
    for seed in 0..SEEDS {
        // Turtle names the hidden attributes, which is a stated exception. So either they or Turtle stay fixed.
        let with_turtle = seed % 2 == 0;
        let mut rng = Rng::with_seed(seed);
        let worlds = World::pair(&mut rng);
        let mut listeners = worlds.each_ref().map(Listening::start);
        let mut normaliser = Normaliser { times: times.clone(), ids: ids.clone(), own_spells: Vec::new() };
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
                // What is sent depends on the rules at that moment, so both must have sent before the next write.
                if replies[0].status < 300 && request.may_write() {
                    worlds.iter().for_each(|world| world.spy.settle());
                }
                answered += usize::from(replies[0].status < 300);
                refused += usize::from([403, 404].contains(&replies[0].status));
            }
            let heard = [0, 1].map(|side| listeners[side].heard(&worlds[side], round));
            told += heard[0].len();
            let [first, second] =
                heard.map(|messages| messages.iter().map(|it| normaliser.text(it)).collect::<Vec<_>>());
            assert_eq!(first, second, "seed {seed}, round {round}");
            normaliser.own_spells[round] = *normaliser.own_spells[round].start()..=worlds[0].now();
        }
    }
    assert!(answered > 800 && refused > 400, "{answered} answers and {refused} refusals prove too little");
    assert!(told > 300, "{told} messages prove too little");
}
