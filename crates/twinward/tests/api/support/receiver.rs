//! The far end of notifications: a web server on loopback, and a reader of event streams.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Lines, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex};

use reqwest::blocking::Response;
use serde_json::Value;

use super::eventually;

#[derive(Debug, Clone)]
pub(crate) struct Call {
    pub(crate) path: String,
    /// By their names in lower case.
    pub(crate) headers: BTreeMap<String, String>,
    pub(crate) body: Value,
    status: u16,
}

#[derive(Clone)]
pub(crate) struct Receiver {
    pub(crate) url: String,
    status: Arc<AtomicU16>,
    calls: Arc<Mutex<Vec<Call>>>,
    pages: Arc<Pages>,
}

type Pages = Mutex<BTreeMap<String, String>>;

impl Receiver {
    /// The status with which a receiver never answers.
    pub(crate) const SILENCE: u16 = 0;

    pub(crate) fn start() -> Self {
        Self::answering(204)
    }

    pub(crate) fn answering(status: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let receiver = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            status: Arc::new(status.into()),
            calls: Arc::default(),
            pages: Arc::default(),
        };
        let shared = receiver.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().take(10_000).flatten() {
                let shared = shared.clone();
                std::thread::spawn(move || serve(&stream, &shared));
            }
        });
        receiver
    }

    pub(crate) fn answer(&self, status: u16) {
        self.status.store(status, Ordering::SeqCst);
    }

    /// Answers calls to `path` with this body.
    pub(crate) fn publish(&self, path: &str, body: Value) {
        self.pages.lock().unwrap().insert(path.to_owned(), body.to_string());
    }

    pub(crate) fn at(&self, path: &str) -> String {
        format!("{}/{path}", self.url)
    }

    /// Every call so far, accepted or not.
    pub(crate) fn attempts(&self) -> Vec<Call> {
        self.calls.lock().unwrap().clone()
    }

    /// The calls that were accepted.
    pub(crate) fn calls(&self) -> Vec<Call> {
        self.attempts().into_iter().filter(|call| call.status == 204).collect()
    }

    #[track_caller]
    pub(crate) fn await_calls(&self, count: usize) -> Vec<Call> {
        eventually("the calls arrive", || self.calls().len() >= count);
        self.calls()
    }

    /// One part of the body of each accepted call to a path.
    pub(crate) fn got(&self, path: &str, pointer: &str) -> Value {
        let calls = self.calls().into_iter().filter(|call| call.path == path);
        calls.map(|call| call.body.pointer(pointer).cloned().unwrap_or_default()).collect()
    }
}

fn serve(mut stream: &TcpStream, Receiver { status, calls, pages, .. }: &Receiver) -> Option<()> {
    let mut reader = BufReader::new(stream);
    loop {
        let mut head = reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
        let path = head.next()?.split(' ').nth(1)?.trim_start_matches('/').to_owned();
        let headers: BTreeMap<_, _> = head
            .filter_map(|line| {
                line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()))
            })
            .collect();
        let mut body = vec![0; headers.get("content-length").map_or(0, |length| length.parse().unwrap())];
        reader.read_exact(&mut body).ok()?;
        let status = status.load(Ordering::SeqCst);
        let page = pages.lock().unwrap().get(&path).cloned().unwrap_or_default();
        calls.lock().unwrap().push(Call {
            path,
            headers,
            body: serde_json::from_slice(&body).unwrap_or_default(),
            status,
        });
        if status != Receiver::SILENCE {
            stream
                .write_all(
                    format!(
                        "HTTP/1.1 {status} X\r\nLocation: /elsewhere\r\nContent-Length: {}\r\n\r\n{page}",
                        page.len()
                    )
                    .as_bytes(),
                )
                .ok()?;
        }
    }
}

/// The names and the data of Server-Sent Events.
pub(crate) struct Events(Lines<BufReader<Response>>);

impl Events {
    #[track_caller]
    pub(super) fn of(response: Response) -> Self {
        assert_eq!(response.status(), 200, "{:?}", response.text());
        assert_eq!(response.headers()["Content-Type"], "text/event-stream");
        let mut events = Self(BufReader::new(response).lines());
        assert_eq!(events.next().unwrap().0, "ready");
        events
    }
}

impl Iterator for Events {
    type Item = (String, Value);

    fn next(&mut self) -> Option<Self::Item> {
        // Comments keep a quiet stream open; after a few of them, nothing is coming.
        let mut field = |name| {
            self.0.by_ref().take(6).find_map(|line| line.unwrap().strip_prefix(name).map(str::to_owned))
        };
        Some((field("event: ")?, field("data: ")?.parse().unwrap()))
    }
}
