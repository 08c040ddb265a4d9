//! Slow clients and too many requests hold only a bounded share of the server.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use crate::support::{Server, eventually};

fn sending(server: &Server, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(server.url.trim_start_matches("http://")).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    stream.write_all(text.as_bytes()).unwrap();
    stream
}

/// The start of a request whose body has `sent` bytes, and lacks one.
fn unfinished(key: &str, sent: usize) -> String {
    let head = format!("Authorization: Bearer {key}\r\nContent-Length: {}", sent + 1);
    format!("POST /ngsi-ld/v1/entities HTTP/1.1\r\nHost: test\r\n{head}\r\n\r\n{}", " ".repeat(sent))
}

fn until_closed(mut stream: TcpStream) -> String {
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    answer
}

#[test]
fn a_client_that_stalls_loses_its_connection_to_the_next() {
    let server = Server::with(&["--client-timeout", "1s", "--max-connections", "3"]);
    let key = server.admin().get("/auth").text;
    let [silent, in_head, in_body] =
        ["", "GET /health HT", &unfinished(&key, 10)].map(|it| sending(&server, it));
    server.anonymous().get("/health").is(200);
    assert_eq!([silent, in_head].map(until_closed), ["", ""]);
    assert!(until_closed(in_body).starts_with("HTTP/1.1 408"));
}

#[test]
fn a_refusal_reaches_a_client_that_is_still_sending() {
    let server = Server::start();
    let key = server.admin().get("/auth").text;
    for (key, sent, status) in [("forged", 12 << 20, "401"), (&key, 17 << 20, "413")] {
        let answer = until_closed(sending(&server, &(unfinished(key, sent) + " ")));
        assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{answer}");
        assert!(answer.contains("connection: close\r\n"), "{answer}");
    }
}

#[test]
fn requests_and_large_bodies_beyond_the_capacity_are_shed_until_there_is_room() {
    for (flags, sent, cause) in
        [(&["--max-requests", "3"][..], 1, "too many requests"), (&[], (16 << 20) - 1, "large bodies")]
    {
        let server = Server::with(flags);
        let (admin, key) = (server.admin(), server.admin().get("/auth").text);
        let holders = [(); 3].map(|()| sending(&server, &unfinished(&key, sent)));
        let probe = || admin.send("POST", "entities", " ".repeat(1 << 20));
        // A probe could take the place of a holder that is still being read.
        std::thread::sleep(Duration::from_secs(1));
        eventually("the capacity is taken", || probe().status == 503);
        assert_eq!(probe().fails(503, cause).header("Retry-After"), "1");
        drop(holders);
        eventually("there is room again", || probe().status == 400);
    }
}
