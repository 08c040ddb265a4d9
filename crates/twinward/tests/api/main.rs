//! The `twinward` binary, tested as its users meet it: over HTTP on loopback, and on the command line.
#![expect(clippy::unwrap_used, clippy::panic, clippy::indexing_slicing, reason = "a test fails by panicking")]

mod acls;
mod aspects;
mod avatars;
mod batches;
mod clients;
mod contexts;
mod delivery;
mod durability;
mod events;
mod find;
mod history;
mod identity;
mod import;
mod lifecycle;
mod limits;
mod masks;
mod metrics;
mod mqtt;
mod never_wider;
mod no_leak;
mod notification_access;
mod queries;
mod random;
mod real_data;
mod representations;
mod route_rules;
mod stellio;
mod stored_format;
mod subscriptions;
mod support;
mod tasks;
mod transport;
mod triggers;
mod turtle;
mod writes;
