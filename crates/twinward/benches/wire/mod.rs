//! HTTP on plain sockets and one thread, so that the client's own cost hides as little as it can.

use std::cell::{Cell, RefCell};
use std::time::Instant;

use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::runtime::{Builder, Runtime};

pub(crate) struct Connection {
    stream: TcpStream,
    buffer: Vec<u8>,
}

pub(crate) struct Answer<'a> {
    head: &'a str,
    pub(crate) body: &'a [u8],
}

pub(crate) fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

/// `line` is the method and the path. An empty key or body is left out.
pub(crate) fn request(line: &str, key: &str, body: &str) -> Vec<u8> {
    let mut text = format!("{line} HTTP/1.1\r\nHost: localhost\r\n");
    if !key.is_empty() {
        text += &format!("Authorization: Bearer {key}\r\n");
    }
    if !body.is_empty() {
        text += &format!("Content-Type: application/json\r\nContent-Length: {}\r\n", body.len());
    }
    format!("{text}\r\n{body}").into_bytes()
}

impl Answer<'_> {
    pub(crate) fn number(&self, header: &str) -> Option<usize> {
        let mut headers = self.head.split('\n').filter_map(|line| line.split_at_checked(header.len() + 1));
        let is_named = |name: &str| name.strip_suffix(':').is_some_and(|it| it.eq_ignore_ascii_case(header));
        headers.find(|(name, _)| is_named(name))?.1.trim().parse().ok()
    }
}

impl Connection {
    pub(crate) async fn to(url: &str) -> Self {
        let stream = TcpStream::connect(url.trim_start_matches("http://")).await.unwrap();
        stream.set_nodelay(true).unwrap();
        Self { stream, buffer: Vec::with_capacity(128 << 10) }
    }

    /// The answer, which must be a success.
    pub(crate) async fn ask(&mut self, request: &[u8]) -> Answer<'_> {
        self.stream.write_all(request).await.unwrap();
        self.buffer.clear();
        let start = loop {
            self.receive().await;
            if let Some(end) = self.buffer.windows(4).position(|it| it == b"\r\n\r\n") {
                break end + 4;
            }
        };
        let length = self.answer(start).number("content-length").unwrap_or(0);
        while self.buffer.len() < start + length {
            self.receive().await;
        }
        assert!(self.buffer.starts_with(b"HTTP/1.1 2"), "{}", String::from_utf8_lossy(&self.buffer));
        self.answer(start)
    }

    async fn receive(&mut self) {
        assert!(self.stream.read_buf(&mut self.buffer).await.unwrap() > 0, "the connection was closed");
    }

    fn answer(&self, start: usize) -> Answer<'_> {
        let (head, body) = self.buffer.split_at(start);
        Answer { head: str::from_utf8(head).unwrap(), body }
    }
}

/// Sends each request once, shows `check` its number and the answer's body, and returns the requests a second.
pub(crate) fn rate(
    url: &str,
    connections: usize,
    requests: &[Vec<u8>],
    mut check: impl FnMut(usize, &[u8]),
) -> f64 {
    let (next, check) = (Cell::new(0), RefCell::new(&mut check));
    let work = async |mut connection: Connection| {
        loop {
            let number = next.replace(next.get() + 1);
            let Some(request) = requests.get(number) else { break };
            let answer = connection.ask(request).await;
            check.borrow_mut()(number, answer.body);
        }
    };
    runtime().block_on(async {
        let connections = join_all((0..connections).map(|_| Connection::to(url))).await;
        let started = Instant::now();
        join_all(connections.into_iter().map(&work)).await;
        requests.len() as f64 / started.elapsed().as_secs_f64()
    })
}
