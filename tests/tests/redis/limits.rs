//! A table at its limit, a Redis out of memory, and the limits on times and sweeps.

use crate::support::*;
use std::time::Duration;

const RECORDS: &str = "staunch:{durable:kept}:records";
const EXPIRIES: &str = "staunch:{durable:kept}:expiry";

fn sized(bytes: usize) -> Draft {
    Draft::new(vec![b'v'; bytes])
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn out_of_memory_is_full_but_claims_are_still_settled() {
    let server = RedisServer::start();
    let store = store_on(&server);
    for table in &both_kinds() {
        store.put(table, "claim", sized(1)).await;
        store.put(table, "large", sized(5000)).await;
    }
    server.cli(&["CONFIG", "SET", "maxmemory", "1"]);
    for table in &both_kinds() {
        for (key, size) in [("new", 1), ("claim", Draft::SMALL + 1), ("large", 5001)] {
            let written = store.write(table, key, Expect::Any, Some(sized(size))).await;
            assert!(matches!(written, Written::Full), "{key}: {written:?}");
        }
        assert!(store.get(table, "new").await.is_none());
        assert_eq!(store.text(table, "claim").await.unwrap(), "v");
        store.put(table, "claim", sized(Draft::SMALL).due(HOUR)).await;
        store.put(table, "large", sized(5000)).await;
        store.remove(table, "large").await;
    }
    assert_eq!(store.scheduled(&both_kinds()[0], 9).await, ["claim"]);
    for table in &both_kinds() {
        store.clear(table).await;
    }
    assert_eq!(keys_in(&server), [""; 0]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_limit_is_for_one_table_and_expired_records_do_not_count() {
    let server = RedisServer::start();
    let store = Subject::new(patient(&server).max_table_bytes(10_000).build().unwrap());
    let (table, other) = (Table::durable("one"), Table::durable("other"));
    store.put(&table, "kept", sized(1)).await;
    store.put(&table, "brief", sized(6000).expiring(ms(50))).await;
    tokio::time::sleep(ms(70)).await;
    store.put(&table, "next", sized(6000)).await;
    let written = store.write(&table, "more", Expect::Any, Some(sized(6000))).await;
    assert!(matches!(written, Written::Full), "{written:?}");
    store.put(&other, "more", sized(6000)).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_durable_table_holds_one_gibibyte_by_default() {
    let server = RedisServer::start();
    let (store, table) = (store_on(&server), Table::durable("kept"));
    // Adds to the size that the table has on record, and gives the sum.
    let grow = |bytes: i64| -> i64 {
        let script = r"return redis.call('HINCRBY', KEYS[1], '\255size', ARGV[1])";
        server.cli(&["EVAL", script, "1", RECORDS, &bytes.to_string()]).parse().unwrap()
    };
    store.put(&table, "a", sized(1)).await;
    let one_record = grow(0);
    grow((1 << 30) - 2 * one_record + 1);
    assert!(matches!(store.write(&table, "b", Expect::Any, Some(sized(1))).await, Written::Full));
    grow(-1);
    store.put(&table, "b", sized(1)).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn an_expiry_and_a_due_time_are_cut_to_100_years() {
    let server = RedisServer::start();
    let (store, table) = (store_on(&server), Table::durable("kept"));
    store.put(&table, "a", sized(1).expiring(Duration::MAX).due(Duration::MAX)).await;
    let due = store.get(&table, "a").await.unwrap().due_in.unwrap().as_secs();
    let expiry = server.cli(&["TTL", RECORDS]).parse().unwrap();
    assert_eq!([due, expiry].map(|seconds| (seconds + 43_200) / 86_400), [36_500; 2]);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_write_sweeps_8_records_and_any_other_call_200() {
    // A call that sweeps all it may is followed by another.
    for (left, calls) in [(199, 1), (200, 2)] {
        let server = RedisServer::start();
        let (store, table) = (store_on(&server), Table::durable("kept"));
        let keys: Vec<_> = (0..left + 8).map(|n| n.to_string()).collect();
        store.put_all(&table, keys.iter().map(|key| (key.clone(), sized(1)))).await;
        let mut expire = vec!["ZADD", EXPIRIES];
        expire.extend(keys.iter().flat_map(|key| ["0", key.as_str()]));
        assert_eq!(server.cli(&expire), "0");

        store.put(&table, "new", sized(1)).await;
        assert_eq!(server.cli(&["ZCOUNT", EXPIRIES, "0", "0"]), left.to_string());
        server.cli(&["CONFIG", "RESETSTAT"]);
        assert_eq!(store.count(&table).await, (1, 0));
        assert_eq!(info(&server, "cmdstat_evalsha:calls="), calls);
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_disposable_table_is_cleared_in_scans_of_500_keys() {
    let server = RedisServer::start_with(&["--slowlog-log-slower-than", "0"]);
    store_on(&server).clear(&Table::disposable("cached")).await;
    let commands = server.cli(&["SLOWLOG", "GET"]);
    assert!(commands.contains("\nCOUNT\n500\n"), "{commands}");
}
