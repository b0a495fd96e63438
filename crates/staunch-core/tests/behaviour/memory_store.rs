use staunch_core::store::{Draft, Expect, MemoryStore, Table, Written};
use staunch_mock::conformance::{Room, Subject};
use staunch_mock::{conformance, ms, paused, secs};
use tokio::time::advance;

async fn in_memory(room: Room) -> (MemoryStore, ()) {
    match room {
        Room::Ample => (MemoryStore::new(), ()),
        Room::Tight => (MemoryStore::with_max_bytes(512 << 10), ()),
    }
}

conformance!(in_memory, start_paused = true);

/// A store for so many records of [`unit`] size, under keys of one byte.
fn holding(records: usize) -> Subject {
    Subject::new(MemoryStore::with_max_bytes(records * (256 + 1 + 2000)))
}

fn unit() -> Draft {
    Draft::new(vec![0; 2000])
}

async fn present(store: &Subject, table: &Table) -> String {
    let mut found = String::new();
    for key in ["a", "b", "c", "d"] {
        found.extend(store.get(table, key).await.map(|_| key));
    }
    found
}

#[tokio::test(start_paused = true)]
async fn it_holds_64_mebibytes_by_default() {
    let (store, table) = (Subject::new(MemoryStore::new()), Table::durable("t"));
    let weighing = |bytes: usize| Draft::new(vec![0; bytes - 256 - "a".len()]);
    let written = store.write(&table, "a", Expect::Any, Some(weighing((64 << 20) + 1))).await;
    assert!(matches!(written, Written::Full));
    store.put(&table, "a", weighing(64 << 20)).await;
}

#[tokio::test(start_paused = true)]
async fn times_are_exact_on_tokios_clock() {
    let (store, table) = (holding(1), Table::durable("t"));
    store.put(&table, "a", unit().expiring(secs(60)).due(secs(70))).await;
    advance(secs(60) - ms(1)).await;
    assert_eq!(store.get(&table, "a").await.unwrap().due_in, Some(ms(10_001)));
    advance(ms(1)).await;
    assert!(store.get(&table, "a").await.is_none());
}

#[tokio::test(start_paused = true)]
async fn the_disposable_record_written_longest_ago_goes_first() {
    let (store, cache) = (holding(3), Table::disposable("cache"));
    for key in ["a", "b", "c", "a", "d"] {
        store.put(&cache, key, unit()).await;
    }
    assert_eq!(present(&store, &cache).await, "acd");
    store.put(&Table::durable("t"), "a", unit()).await;
    assert_eq!(present(&store, &cache).await, "ad");
}

#[tokio::test(start_paused = true)]
async fn the_largest_disposable_table_gives_way() {
    let (store, quiet, busy) = (holding(3), Table::disposable("quiet"), Table::disposable("busy"));
    store.put(&quiet, "a", unit()).await;
    for key in ["a", "b", "c", "d"] {
        store.put(&busy, key, unit()).await;
    }
    assert_eq!(present(&store, &quiet).await, "a");
    assert_eq!(present(&store, &busy).await, "cd");
}

#[tokio::test(start_paused = true)]
async fn a_write_that_cannot_fit_evicts_nothing() {
    let (store, cache) = (holding(2), Table::disposable("cache"));
    store.put(&cache, "a", unit()).await;
    let written = store.write(&cache, "b", Expect::Any, Some(Draft::new(vec![0; 5000]))).await;
    assert!(matches!(written, Written::Full));
    assert_eq!(present(&store, &cache).await, "a");
}

#[tokio::test(start_paused = true)]
async fn expired_records_of_any_table_make_room_before_live_ones_do() {
    let (store, cache) = (holding(2), Table::disposable("cache"));
    store.put(&cache, "a", unit()).await;
    store.put(&Table::durable("t"), "a", unit().expiring(secs(1))).await;
    advance(secs(1)).await;
    store.put(&cache, "b", unit()).await;
    assert_eq!(present(&store, &cache).await, "ab");
}

#[test]
fn threads_share_one_store() {
    let (store, table) = (Subject::new(MemoryStore::new()), Table::durable("t"));
    let claim_all = || {
        let mut won = 0;
        paused(async {
            for key in (0..2000).map(|n| n.to_string()) {
                let written = store.write(&table, &key, Expect::Absent, Some(unit())).await;
                won += usize::from(matches!(written, Written::Done));
            }
        });
        won
    };
    let (first, second) = std::thread::scope(|scope| {
        let other = scope.spawn(claim_all);
        (claim_all(), other.join().unwrap())
    });
    assert_eq!(first + second, 2000);
}
