//! What the tests of `RedisStore` share.

pub(crate) use staunch::RedisStore;
pub(crate) use staunch::store::{Draft, Expect, RateStore, Store, StoreError, Table, Written};
pub(crate) use staunch_mock::conformance::Subject;
pub(crate) use staunch_mock::{ms, secs, settle, timed};
pub(crate) use staunch_tests::RedisServer;
pub(crate) use tokio::time::advance;

use staunch::redis::RedisStoreBuilder;
use std::sync::mpsc;
use std::time::Duration;

pub(crate) const HOUR: Duration = secs(3600);

/// The settings for `server`, with a timeout that a busy machine does not reach.
pub(crate) fn patient(server: &RedisServer) -> RedisStoreBuilder {
    RedisStore::builder(server.url()).timeout(secs(20))
}

pub(crate) fn store_on(server: &RedisServer) -> Subject {
    Subject::new(patient(server).build().unwrap())
}

pub(crate) fn both_kinds() -> [Table; 2] {
    [Table::durable("kept"), Table::disposable("cached")]
}

/// Waits for `holds` to come true.
pub(crate) async fn until(mut holds: impl AsyncFnMut() -> bool) {
    let waiting = async {
        while !holds().await {
            tokio::time::sleep(ms(10)).await;
        }
    };
    tokio::time::timeout(secs(60), waiting).await.expect("it never came true");
}

/// Keeps a paused clock from running ahead of the sockets: until this is dropped, only `advance`
/// moves it. After a real minute it lets go, so that a test that hangs meets its timeouts.
pub(crate) fn hold_clock() -> mpsc::Sender<()> {
    let (hold, held) = mpsc::channel();
    tokio::task::spawn_blocking(move || held.recv_timeout(secs(60)));
    hold
}

/// The number after `name` in the server's `INFO`, or zero.
pub(crate) fn info(server: &RedisServer, name: &str) -> u64 {
    let info = server.cli(&["INFO", "everything"]);
    let rest = info.lines().find_map(|line| line.strip_prefix(name)).unwrap_or("0");
    rest.split(|c: char| !c.is_ascii_digit()).next().unwrap().parse().unwrap()
}

/// Lets `server` use `bytes` more than it does now.
pub(crate) fn leave_room(server: &RedisServer, bytes: u64) {
    // It takes half a megabyte as commands are first used. Before Redis 7 there is none.
    server.cli(&["CONFIG", "SET", "latency-tracking", "no"]);
    let limit = info(server, "used_memory:") + bytes;
    assert_eq!(server.cli(&["CONFIG", "SET", "maxmemory", &limit.to_string()]), "OK");
}

pub(crate) fn keys_in(server: &RedisServer) -> Vec<String> {
    let mut keys: Vec<_> = server.cli(&["KEYS", "*"]).lines().map(String::from).collect();
    keys.sort();
    keys
}
