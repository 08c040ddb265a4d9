//! A peer that serves HTTP in a process of its own.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command};

use crate::support::eventually;

pub(crate) struct Peer {
    pub(crate) url: String,
    process: Child,
}

pub(crate) fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

impl Peer {
    /// Returns once the command listens on that port of loopback.
    pub(crate) fn start(command: &mut Command, port: u16) -> Self {
        let peer = Self { url: format!("http://127.0.0.1:{port}"), process: command.spawn().unwrap() };
        eventually("the peer listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
        peer
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        _ = (self.process.kill(), self.process.wait());
    }
}
