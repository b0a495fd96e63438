//! Real nodes of a Redis Cluster, and a fake one for what they cannot be made to do on cue.

use crate::fake_node::FakeNode;
use crate::support::*;
use futures_util::future::join_all;
use std::collections::HashSet;

const AWKWARD: [&str; 9] = ["", "{", "}", "{}", "}{", "{a}", "a}:due", "*", "%7B"];

/// A cluster whose nodes have these ranges of slots.
async fn cluster<const N: usize>(ranges: [[&str; 2]; N]) -> [RedisServer; N] {
    let nodes = ranges.map(|[first, last]| {
        let node = RedisServer::start_with(&[
            "--cluster-enabled",
            "yes",
            "--cluster-port",
            "SPARE",
            "--cluster-announce-ip",
            "127.0.0.1",
        ]);
        assert_eq!(node.cli(&["CLUSTER", "ADDSLOTSRANGE", first, last]), "OK");
        node
    });
    let (port, bus) = (nodes[0].addr().port().to_string(), nodes[0].spare_port().to_string());
    for node in &nodes[1..] {
        assert_eq!(node.cli(&["CLUSTER", "MEET", "127.0.0.1", &port, &bus]), "OK");
    }
    let is_up = |node: &RedisServer| node.cli(&["CLUSTER", "INFO"]).contains("cluster_state:ok");
    until(async || nodes.iter().all(is_up)).await;
    nodes
}

async fn two_nodes() -> ([RedisServer; 2], RedisStore) {
    let nodes = cluster([["0", "8191"], ["8192", "16383"]]).await;
    let store = patient(&nodes[0]).cluster_node(nodes[1].url()).build().unwrap();
    (nodes, store)
}

async fn use_every_operation(store: RedisStore) {
    let subject = Subject::new(store.clone());
    for name in AWKWARD {
        let (kept, cached) = (Table::durable(name), Table::disposable(&format!("{name} ")));
        for table in [&kept, &cached] {
            for key in AWKWARD {
                let draft = Draft::new(key).expiring(HOUR).due(HOUR);
                let written = subject.write(table, key, Expect::Absent, Some(draft)).await;
                assert!(matches!(written, Written::Done), "{name:?} {key:?}");
                assert_eq!(subject.text(table, key).await.unwrap(), key);
            }
            subject.remove(table, "{}").await;
        }
        assert_eq!(subject.count(&kept).await, (8, 8));
        assert_eq!(subject.keys(&kept, None, 99).await.len(), 8);
        assert_eq!(subject.scheduled(&kept, 99).await.len(), 8);
        assert!(store.advance(name, HOUR, HOUR).await.unwrap().is_zero());
        for table in [&kept, &cached] {
            subject.clear(table).await;
            for key in AWKWARD {
                assert!(subject.get(table, key).await.is_none());
            }
        }
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn no_name_makes_an_operation_cross_slots() {
    let [node] = cluster([["0", "16383"]]).await;
    use_every_operation(patient(&node).build().unwrap()).await;
    assert_eq!(info(&node, "errorstat_CROSSSLOT:count="), 0);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_disposable_table_spreads_over_slots_and_is_cleared_on_every_node() {
    let (nodes, store) = two_nodes().await;
    let (subject, table) = (Subject::new(store.clone()), Table::disposable("{cache}"));
    subject.put_all(&table, (0..60).map(|n| (format!("{{same}}{n}"), Draft::new("v")))).await;
    let keys = nodes.each_ref().map(keys_in);
    assert!(keys.iter().all(|keys| keys.len() > 15), "{keys:?}");
    let slot = |key: &String| nodes[0].cli(&["CLUSTER", "KEYSLOT", key]);
    assert!(keys.iter().flatten().map(slot).collect::<HashSet<_>>().len() > 50);

    subject.clear(&table).await;
    assert!(nodes.iter().all(|node| keys_in(node).is_empty()));
    use_every_operation(store).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn calls_follow_a_slot_while_it_moves_and_after() {
    let (nodes, store) = two_nodes().await;
    let (store, table) = (Subject::new(store), Table::durable("moving"));
    store.put(&table, "before", Draft::new("v").due(HOUR)).await;
    let [mut from, mut to] = nodes.each_ref();
    if keys_in(from).is_empty() {
        (from, to) = (to, from);
    }
    let keys = keys_in(from);
    let slot = from.cli(&["CLUSTER", "KEYSLOT", &keys[0]]);
    let set = |node: &RedisServer, state, other: &RedisServer| {
        let id = other.cli(&["CLUSTER", "MYID"]);
        assert_eq!(node.cli(&["CLUSTER", "SETSLOT", &slot, state, &id]), "OK");
    };
    set(to, "IMPORTING", from);
    set(from, "MIGRATING", to);
    for key in &keys {
        let port = to.addr().port().to_string();
        assert_eq!(from.cli(&["MIGRATE", "127.0.0.1", &port, key, "0", "20000"]), "OK");
    }
    store.put(&table, "during", Draft::new("v")).await;

    set(to, "NODE", to);
    set(from, "NODE", to);
    store.put(&table, "after", Draft::new("v")).await;
    assert_eq!(store.keys(&table, None, 9).await, ["after", "before", "during"]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn one_node_serves_while_the_other_hangs_or_restarts() {
    let (mut nodes, _) = two_nodes().await;
    let store = patient(&nodes[0]).cluster_node(nodes[1].url()).timeout(ms(1_000)).build().unwrap();
    let table = Table::disposable("cache");
    let answered = async || {
        let gets = (0..20).map(async |key: u8| store.get(&table, &key.to_string()).await);
        join_all(gets).await.iter().flatten().count()
    };
    until(async || answered().await == 20).await;

    nodes[0].freeze();
    // Also when the connection has been idle, and is checked first.
    tokio::time::sleep(ms(1_100)).await;
    assert!((5..20).contains(&answered().await));
    // And on the connections that are made after the timeouts.
    for _ in 0..4 {
        until(async || (5..20).contains(&answered().await)).await;
    }
    nodes[0].kill();
    until(async || (5..20).contains(&answered().await)).await;
    nodes[0].restart();
    until(async || answered().await == 20).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_call_fails_after_16_redirects() {
    let (nodes, store) = two_nodes().await;
    let slot = nodes[0].cli(&["CLUSTER", "KEYSLOT", "staunch:(disposable:cache):k"]);
    let owner = slot.parse::<usize>().unwrap() / 8192;
    // The other node is not told to import the slot, so each sends the call to the other.
    let other = nodes[1 - owner].cli(&["CLUSTER", "MYID"]);
    assert_eq!(nodes[owner].cli(&["CLUSTER", "SETSLOT", &slot, "MIGRATING", &other]), "OK");
    store.get(&Table::disposable("cache"), "k").await.unwrap_err();
    let refused = |node| info(node, "errorstat_ASK:count=") + info(node, "errorstat_MOVED:count=");
    assert_eq!(nodes.iter().map(refused).sum::<u64>(), 1 + 16);
}

#[tokio::test(start_paused = true)]
async fn a_clusters_connection_is_renewed_at_most_once_a_second() {
    let (_clock, table) = (hold_clock(), Table::disposable("cache"));
    let (node, store) = FakeNode::start("-READONLY this node was demoted").await;
    for (wait, connections) in [(0, 1), (999, 1), (1, 2), (999, 2), (1, 3)] {
        advance(ms(wait)).await;
        for _ in 0..2 {
            store.get(&table, "k").await.unwrap_err();
        }
        assert_eq!(node.connections(), connections);
    }
}

#[tokio::test(start_paused = true)]
async fn a_node_has_a_quarter_of_the_timeout_to_connect() {
    let (node, store) = FakeNode::start("+OK").await;
    node.mute();
    let (got, took) = timed(store.get(&Table::disposable("cache"), "k")).await;
    assert_eq!((got.is_err(), took), (true, FakeNode::TIMEOUT / 4));
}

#[tokio::test(start_paused = true)]
async fn after_an_idle_second_a_ping_goes_first_and_has_a_quarter_of_the_timeout() {
    let (_clock, table) = (hold_clock(), Table::disposable("cache"));
    let (mut node, store) = FakeNode::start("*1\r\n$6\r\nabsent").await;
    store.get(&table, "k").await.unwrap();
    node.heard().await;
    advance(ms(999)).await;
    store.get(&table, "k").await.unwrap();
    assert_eq!(node.heard().await, ["EVALSHA"]);

    node.mute();
    advance(secs(1)).await;
    tokio::spawn(async move { store.get(&table, "k").await });
    assert_eq!(node.next().await, "PING");
    advance(FakeNode::TIMEOUT / 4 - ms(1)).await;
    assert_eq!(node.heard().await, [""; 0]);
    advance(ms(1)).await;
    assert_eq!(timed(node.next()).await, ("EVALSHA".into(), ms(0)));
}
