//! A table at its limit, and a Redis out of memory.

use crate::support::*;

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
