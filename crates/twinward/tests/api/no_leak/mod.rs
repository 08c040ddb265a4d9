//! **No leak**: two stores that differ only in what a caller cannot see give that caller identical answers.
//!
//! Both start as copies of one data folder. Each round changes their hidden parts in different ways, and
//! then sends both the same random requests, and compares the answers and all that the caller is told
//! unasked. An API joins the test by adding its function to [`APIS`].

mod listening;
mod requests;
mod world;

use std::ops::{Range, RangeInclusive};

use fastrand::Rng;
use listening::Listening;
use regex::{Captures, Regex};
use requests::Request;
use twinward_model::Timestamp;
use world::{Spy, World};

use crate::support::Reply;

const APIS: [fn(&mut Rng) -> Request; 10] = [
    requests::tree_read,
    requests::tree_write,
    requests::history_read,
    requests::history_write,
    requests::ngsi_ld_read,
    requests::ngsi_ld_write,
    requests::avatar_read,
    requests::avatar_write,
    requests::management,
    requests::insight,
];
const ROUNDS: usize = 3;
const REQUESTS_PER_ROUND: usize = 400;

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
    let (answered, refused, told) = spy_on(Spy::Provider, 0..4, Through::Apis);
    assert!(answered > 800 && refused > 400, "{answered} answers and {refused} refusals prove too little");
    assert!(told > 300, "{told} messages prove too little");
}

#[test]
fn hidden_differences_change_no_answer_to_a_follower() {
    let (answered, refused, told) = spy_on(Spy::Follower, 4..5, Through::Apis);
    assert!(
        answered > 200 && refused > 100 && told > 75,
        "{answered}, {refused} and {told} prove too little"
    );
}

#[test]
fn hidden_differences_change_no_answer_to_a_holder_of_capabilities() {
    let (answered, refused, told) = spy_on(Spy::Holder, 6..8, Through::Apis);
    assert!(
        answered > 400 && refused > 200 && told > 150,
        "{answered}, {refused} and {told} prove too little"
    );
}

#[test]
fn hidden_differences_change_no_answer_to_a_guest_who_is_admin_at_home() {
    let (answered, refused, _) = spy_on(Spy::Guest, 5..6, Through::Apis);
    assert!(answered > 200 && refused > 100, "{answered} answers and {refused} refusals prove too little");
}

#[test]
fn hidden_differences_change_no_page_of_the_console() {
    let (answered, refused, _) = spy_on(Spy::Provider, 9..10, Through::Console);
    assert!(answered > 400 && refused > 100, "{answered} pages and {refused} refusals prove too little");
}

#[derive(PartialEq)]
enum Through {
    Apis,
    /// It shows times to the second, which [`Normaliser`] cannot place. So nothing visible is written meanwhile.
    Console,
}

/// Returns how many requests were answered, how many refused, and how many messages were sent.
fn spy_on(spy: Spy, seeds: Range<u64>, through: Through) -> (usize, usize, usize) {
    // A guest can start no subscription, and only a guest has anything shared with them.
    let is_guest = spy == Spy::Guest;
    let mut apis = if through == Through::Apis { APIS.to_vec() } else { vec![requests::console as _] };
    if is_guest {
        apis.push(requests::shared);
    }
    let (mut answered, mut refused, mut told) = (0, 0, 0);
    let times = Regex::new(r"\d{4}-\d\d-\d\dT[\d:.]+Z|\b\d{13}\b").unwrap();
    let ids = Regex::new(r#"(Instance:|Notification:|"(?:trigger_)?uuid":")[0-9a-f-]{36}"#).unwrap();
    for seed in seeds {
        // Turtle names the hidden attributes, which is a stated exception. So either they or Turtle stay fixed.
        let with_turtle = seed % 2 == 0;
        let mut rng = Rng::with_seed(seed);
        let worlds = World::pair(&mut rng, spy);
        let mut listeners =
            (!is_guest && through == Through::Apis).then(|| worlds.each_ref().map(Listening::start));
        let mut normaliser = Normaliser { times: times.clone(), ids: ids.clone(), own_spells: Vec::new() };
        for round in 0..ROUNDS {
            worlds.iter().for_each(|world| world.change_hidden_parts(&mut rng, !with_turtle));
            assert_ne!(worlds[0].everything(), worlds[1].everything());
            normaliser.own_spells.push(worlds[0].now()..=i64::MAX);
            for _ in 0..REQUESTS_PER_ROUND {
                let request = apis[rng.usize(..apis.len())](&mut rng);
                let replies = worlds.each_ref().map(|world| request.send(&world.spy, with_turtle));
                let [first, second] = [0, 1].map(|side| normaliser.answer(&worlds[side], &replies[side]));
                assert_eq!(first, second, "seed {seed}, round {round}: {request:?}");
                assert!(replies[0].status < 500, "{request:?}: {first}");
                // What is sent depends on the rules at that moment, so both must have sent before the next write.
                if replies[0].status < 300 && request.may_write() && !is_guest {
                    worlds.iter().for_each(|world| world.spy.settle());
                }
                answered += usize::from(replies[0].status < 300);
                refused += usize::from([401, 403, 404].contains(&replies[0].status));
            }
            let heard = [0, 1].map(|side| {
                listeners.as_mut().map(|it| it[side].heard(&worlds[side], round)).unwrap_or_default()
            });
            told += heard[0].len();
            let [first, second] =
                heard.map(|messages| messages.iter().map(|it| normaliser.text(it)).collect::<Vec<_>>());
            assert_eq!(first, second, "seed {seed}, round {round}");
            normaliser.own_spells[round] = *normaliser.own_spells[round].start()..=worlds[0].now();
        }
    }
    (answered, refused, told)
}
