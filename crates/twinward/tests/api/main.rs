//! The `twinward` binary, tested as its users meet it: over HTTP on loopback, and on the command line.
#![expect(clippy::unwrap_used, clippy::panic, clippy::indexing_slicing, reason = "a test fails by panicking")]

mod acls;
mod avatars;
mod batches;
mod contexts;
mod durability;
mod find;
mod identity;
mod import;
mod lifecycle;
mod limits;
mod masks;
mod no_leak;
mod queries;
mod real_data;
mod representations;
mod stellio;
mod stored_format;
mod support;
mod turtle;
mod writes;
