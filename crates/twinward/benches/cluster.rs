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

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Instant;

use serde_json::json;
use support::{PostgresServer, Server};

const CONNECTIONS: usize = 32;
const TWINS: usize = 1000;
const REQUESTS: usize = 1000;
const ROUNDS: usize = 7;
const LEAST_RATIO: f64 = 0.5;

/// Plain sockets, so that the client's own cost does not hide the difference.
fn read_on(server: &Server, key: &str, offset: usize) {
    let mut stream = BufReader::new(TcpStream::connect(server.url.trim_start_matches("http://")).unwrap());
    for number in (offset..).take(REQUESTS).map(|it| it % TWINS) {
        let request = format!(
            "GET /ngsi-ld/v1/entities/urn:{number} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {key}\r\n\r\n"
        );
        stream.get_mut().write_all(request.as_bytes()).unwrap();
        let head: Vec<_> =
            stream.by_ref().lines().map(Result::unwrap).take_while(|it| !it.is_empty()).collect();
        assert_eq!(head[0], "HTTP/1.1 200 OK");
        let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")).unwrap();
        stream.read_exact(&mut vec![0; length.parse().unwrap()]).unwrap();
    }
}

fn rate((server, key): &(Server, String)) -> usize {
    let started = Instant::now();
    std::thread::scope(|scope| {
        (0..CONNECTIONS).for_each(|it| _ = scope.spawn(move || read_on(server, key, it * 31)))
    });
    ((CONNECTIONS * REQUESTS) as f64 / started.elapsed().as_secs_f64()) as usize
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
