//! Several nodes on one PostgreSQL, which each test starts for itself.

mod connecting;
mod faults;
mod freshness;
mod tenants;

use crate::support::{PostgresServer, Server};

/// Starts that many nodes at the same moment, on a new database.
fn cluster<const NODES: usize>(flags: &[&str]) -> (PostgresServer, String, [Server; NODES]) {
    let postgres = PostgresServer::with("", &[]);
    let url = postgres.new_schema();
    let nodes = std::thread::scope(|scope| {
        [(); NODES].map(|()| scope.spawn(|| Server::node(&url, flags))).map(|node| node.join().unwrap())
    });
    (postgres, url, nodes)
}
