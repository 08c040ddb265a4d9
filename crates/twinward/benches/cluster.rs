//! What it costs a reader that a node confirms the newest commit before each answer.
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
mod wire;

use serde_json::json;
use support::{PostgresServer, Server};

const CONNECTIONS: usize = 32;
const TWINS: usize = 1000;
const REQUESTS: usize = 32_000;
const ROUNDS: usize = 7;
const LEAST_RATIO: f64 = 0.5;

fn rate((server, key): &(Server, String)) -> usize {
    let read =
        |number| wire::request(&format!("GET /ngsi-ld/v1/entities/urn:{}", number * 31 % TWINS), key, "");
    wire::rate(&server.url, CONNECTIONS, &Vec::from_iter((0..REQUESTS).map(read)), |_, _| {}) as usize
}

fn main() {
    let (postgres, flags) = (PostgresServer::with("", &[]), ["--log-level", "warn"]);
    let sides = [Server::with(&flags), Server::node(&postgres.new_schema(), &flags)].map(|server| {
        let (admin, reader) = (server.admin(), server.user("reader", "USER"));
        let meter =
            |number| json!({"id": format!("urn:{number}"), "type": "Meter", "power": number, "state": "on"});
        admin.post("entityOperations/create", (0..TWINS).map(meter).collect()).is(201);
        admin.grant(&reader.uuid, "read", json!({"types": ["Meter"]}));
        (server, reader.get("/auth").is(200).text)
    });
    let rounds = [(); ROUNDS].map(|()| sides.each_ref().map(rate));
    let [embedded, shared] = [0, 1].map(|side| *rounds.map(|it| it[side]).select_nth_unstable(ROUNDS / 2).1);
    let ratio = shared as f64 / embedded as f64;
    println!("Reads a second | SQLite {embedded} | PostgreSQL {shared} | ratio {ratio:.2}");
    assert!(ratio >= LEAST_RATIO, "that is less than {LEAST_RATIO}");
}
