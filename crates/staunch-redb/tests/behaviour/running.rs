use crate::{Place, unit};
use staunch_core::store::{Draft, Expect, Store, Table};
use staunch_mock::{ms, paused, secs, timed};
use staunch_redb::RedbStore;
use std::task::{Context, Waker};
use tokio::time::advance;

#[tokio::test(start_paused = true)]
async fn a_paused_clock_waits_for_the_disk_and_drives_the_records() {
    let (place, table) = (Place::new(), Table::durable("t"));
    let store = place.open();
    let ((), took) = timed(store.put(&table, "a", unit().expiring(secs(60)).due(secs(70)))).await;
    assert_eq!(took, ms(0));
    advance(secs(60) - ms(1)).await;
    let (record, took) = timed(store.get(&table, "a")).await;
    assert_eq!((record.unwrap().due_in, took), (Some(ms(10_001)), ms(0)));
    advance(ms(1)).await;
    assert!(store.get(&table, "a").await.is_none());
}

#[tokio::test(start_paused = true)]
async fn time_passes_while_the_file_is_closed() {
    let (place, table) = (Place::new(), Table::durable("t"));
    place.open().put(&table, "a", unit().expiring(secs(600))).await;
    advance(secs(300)).await;
    assert!(place.open().get(&table, "a").await.is_some());
    advance(secs(330)).await;
    assert!(place.open().get(&table, "a").await.is_none());
}

#[tokio::test]
async fn more_writes_than_the_queue_holds_all_finish() {
    let (place, table) = (Place::new(), Table::durable("t"));
    let (store, mut writes) = (place.open(), tokio::task::JoinSet::new());
    for n in 0..1500 {
        let (store, table) = (store.clone(), table.clone());
        writes.spawn(async move { store.put(&table, &n.to_string(), unit()).await });
    }
    writes.join_all().await;
    assert_eq!(store.count(&table).await, (1500, 0));
}

#[tokio::test]
async fn more_than_8_reads_at_once_each_get_their_record() {
    let (place, table) = (Place::new(), Table::durable("t"));
    let (store, keys) = (place.open(), (0..100).map(|n| n.to_string()));
    store.put_all(&table, keys.clone().map(|key| (key.clone(), Draft::new(key)))).await;
    let read = |key: String| {
        let (store, table) = (store.clone(), table.clone());
        tokio::spawn(async move { store.text(&table, &key).await })
    };
    let reads: Vec<_> = keys.clone().map(read).collect();
    for (key, read) in keys.zip(reads) {
        assert_eq!(read.await.unwrap(), Some(key));
    }
}

#[tokio::test]
async fn abandoned_operations_do_not_keep_the_file_locked() {
    let (place, table) = (Place::new(), Table::durable("t"));
    for _ in 0..5 {
        let store = RedbStore::open(&place.path).unwrap();
        let mut context = Context::from_waker(Waker::noop());
        for key in ["a", "b", "c"] {
            let _ = store.write(&table, key, Expect::Any, Some(unit())).as_mut().poll(&mut context);
            let _ = store.get(&table, key).as_mut().poll(&mut context);
        }
    }
    let store = place.open();
    assert_eq!(store.count(&table).await.0, store.keys(&table, None, 9).await.len() as u64);
}

#[test]
fn a_store_outlives_a_runtime() {
    let (place, table) = (Place::new(), Table::durable("t"));
    let store = RedbStore::open(&place.path).unwrap();
    let gone = paused(async { tokio::runtime::Handle::current() });
    let error = gone.block_on(store.count(&table)).unwrap_err();
    assert_eq!(error.to_string(), "the runtime is shutting down");
    assert_eq!(paused(store.count(&table)).unwrap().records, 0);
}
