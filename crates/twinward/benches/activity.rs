//! What subscriptions cost a writer, and what a long history costs a reader.
//!
//! It drives the release binary over HTTP on loopback. `docs/performance.md` has the method and results.

#![expect(
    clippy::unwrap_used,
    clippy::panic,
    clippy::indexing_slicing,
    reason = "a benchmark fails by panicking"
)]

#[expect(dead_code, unused_imports, reason = "the benchmark needs only part of the tests' support")]
#[path = "../tests/api/support/mod.rs"]
mod support;
mod timing;

use serde_json::{Value, json};
use support::{Client, Receiver, Server, blur, rule};
use timing::compare;
use twinward_model::DateTime;

const TWINS: usize = 1000;
const SUBSCRIPTIONS: usize = 10_000;
const SLOWDOWN_LIMIT: f64 = 1.2;
const HISTORY_COST_LIMIT: f64 = 2.0;

fn meter(number: usize, reading: usize) -> Value {
    json!({
        "id": format!("urn:ngsi-ld:Meter:{number}"), "type": "Meter", "scope": format!("/City/D{}", number % 10),
        "power": {"value": reading, "observedAt": DateTime::whole_seconds(1_700_000_000 + reading as i64)},
        "state": "operational", "location": {"type": "Point", "coordinates": [4.0 + number as f64 / 1e4, 47.0]}
    })
}

/// Eight ways not to match, the last of which is to have no right to the twins.
fn subscribe_in_vain(server: &Server, owner: &Client, receiver: &Receiver) {
    let strangers: Vec<_> = (0..50).map(|number| server.user(&format!("stranger{number}"), "USER")).collect();
    for number in 0..SUBSCRIPTIONS {
        let elsewhere = json!([5.0, 40.0 + number as f64 / 1e3]);
        let ways = [
            json!({"entities": [{"type": format!("Kind{number}")}]}),
            json!({"entities": [{"type": "Meter", "id": format!("urn:other:{number}")}]}),
            json!({"scopeQ": format!("/City/E{number}/#")}),
            json!({"watchedAttributes": [format!("alarm{number}")]}),
            json!({"q": format!("power>{}", 1_000_000 + number)}),
            json!({"q": format!("state==\"fault{number}\"")}),
            json!({"geoQ": {"georel": "near;maxDistance==500", "geometry": "Point", "coordinates": elsewhere}}),
            json!({}),
        ];
        let (mut members, is_stranger) =
            (ways[number % ways.len()].clone(), number % ways.len() == ways.len() - 1);
        members.as_object_mut().unwrap().entry("entities").or_insert(json!([{"type": "Meter"}]));
        if is_stranger { &strangers[number / ways.len() % strangers.len()] } else { owner }
            .subscribe(&receiver.url, members);
    }
}

fn pair() -> ([Server; 2], [Client; 2]) {
    let servers = [(); 2].map(|()| Server::with(&["--log-level", "warn"]));
    let owners = servers.each_ref().map(|server| server.user("owner", "PROVIDER"));
    for owner in &owners {
        owner.post("entityOperations/create", (0..TWINS).map(|number| meter(number, 0)).collect()).is(201);
    }
    (servers, owners)
}

fn writes() {
    let ((servers, owners), receiver) = (pair(), Receiver::start());
    subscribe_in_vain(&servers[1], &owners[1], &receiver);
    // An ACL governs every other twin.
    let rules = json!([blur(".power", json!({"step": 10})), rule("Deny", "Read", ".state")]);
    for owner in &owners {
        let (acl, governed) = (owner.acl(json!([{"condition": {}, "rules": rules}])), (1..TWINS).step_by(2));
        owner
            .post(
                &format!("/acl/{acl}/avatars"),
                json!({"avatar_iri": governed.map(|it| meter(it, 0)["id"].take()).collect::<Value>()}),
            )
            .is(204);
    }
    println!("Write | no subscriptions | {SUBSCRIPTIONS} that do not match | ratio");
    compare("One attribute", 5001, SLOWDOWN_LIMIT, |side, round| {
        let change = json!({"power": meter(0, round + 1)["power"]});
        owners[side].patch(&format!("entities/urn:ngsi-ld:Meter:{}/attrs", round % TWINS), change).is(204);
    });
    compare("A batch of 100 twins", 501, SLOWDOWN_LIMIT, |side, round| {
        let batch = (0..100).map(|number| meter((round * 100 + number) % TWINS, 10_000 + round));
        owners[side].post("entityOperations/upsert", batch.collect()).is(204);
    });
    servers[1].admin().settle();
    assert_eq!(receiver.attempts().len(), 0, "a subscription matched");
    owners[1].patch("entities/urn:ngsi-ld:Meter:0", json!({"state": "fault5"})).is(204);
    receiver.await_calls(1);
}

fn history() {
    let (_servers, owners) = pair();
    let lengths = [10_000, 100_000];
    for (owner, length) in owners.iter().zip(lengths) {
        // Ten twins take turns, so that the one that is read has its entries spread over the file.
        for first in (1..=length).step_by(500) {
            let readings =
                (first..first + 500).flat_map(|reading| (0..10).map(move |number| meter(number, reading)));
            owner.post("entityOperations/upsert", readings.collect()).is(204);
        }
        let last = owner.history("urn:ngsi-ld:Meter:0", "power", "attrs=power&lastN=100");
        assert_eq!(last, (length - 99..=length).rev().collect::<Value>());
    }
    println!("\nRead | {} values a twin | {} | ratio", lengths[0], lengths[1]);
    compare("The last 100 values", 2001, HISTORY_COST_LIMIT, |side, _| {
        owners[side].get("temporal/entities/urn:ngsi-ld:Meter:0?attrs=power&lastN=100").is(200);
    });
}

fn main() {
    writes();
    history();
}
