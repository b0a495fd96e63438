//! What needs a real Redis. Run it with `cargo test -p staunch-tests --test redis -- --ignored`.

#![allow(
    clippy::unwrap_used,
    reason = "clippy exempts tests, but not the functions that they call"
)]

mod access;
mod cluster;
mod conformance;
mod fake_node;
mod layers;
mod layout;
mod limits;
mod outage;
mod rate_limit;
mod server;
mod support;
