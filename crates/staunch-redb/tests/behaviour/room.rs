use crate::{Place, unit};
use staunch_core::store::{Draft, Expect, Table, Written};
use staunch_mock::conformance::Subject;
use staunch_mock::{paused, secs};
use staunch_redb::RedbStore;
use tokio::time::advance;

async fn present(store: &Subject, table: &Table) -> String {
    let mut found = String::new();
    for key in ["a", "b", "c", "d"] {
        found.extend(store.get(table, key).await.map(|_| key));
    }
    found
}

#[tokio::test(start_paused = true)]
async fn the_oldest_disposable_record_goes_first_also_after_a_restart() {
    let (place, cache) = (Place::new(), Table::disposable("cache"));
    for key in ["a", "b", "c", "a", "d"] {
        place.open_for(3).put(&cache, key, unit()).await;
    }
    let store = place.open_for(3);
    assert_eq!(present(&store, &cache).await, "acd");
    store.put(&Table::durable("t"), "a", unit()).await;
    assert_eq!(present(&store, &cache).await, "ad");
    let written = store.write(&cache, "b", Expect::Any, Some(Draft::new(vec![0; 5000]))).await;
    assert!(matches!(written, Written::Full));
    assert_eq!(present(&store, &cache).await, "ad", "what cannot fit evicts nothing");
}

#[tokio::test(start_paused = true)]
async fn a_large_record_displaces_any_number_of_expired_ones_before_a_live_one() {
    let (place, cache, table) = (Place::new(), Table::disposable("cache"), Table::durable("t"));
    let (store, brief) = (place.open_for(100), Draft::new("").expiring(secs(1)));
    store.put(&cache, "a", unit()).await;
    store.put_all(&table, (0..800).map(|n| (n.to_string(), brief.clone()))).await;
    advance(secs(1)).await;
    store.put(&cache, "b", Draft::new(vec![0; 220_000])).await;
    assert_eq!(present(&store, &cache).await, "ab");
}

#[tokio::test(start_paused = true)]
async fn the_file_stops_growing_when_records_expire_as_fast_as_they_come() {
    let (place, table) = (Place::new(), Table::durable("t"));
    let (store, mut sizes) = (place.open(), Vec::new());
    for round in 0..20 {
        let drafts = (0..50).map(|n| (format!("{round}/{n}"), unit().expiring(secs(1))));
        store.put_all(&table, drafts).await;
        advance(secs(1)).await;
        sizes.push(place.path.metadata().unwrap().len());
    }
    assert!(sizes[19] < 20 * 50 * 2000, "{sizes:?}");
}

#[tokio::test(start_paused = true)]
async fn a_value_above_1_gib_is_refused_however_much_room_there_is() {
    let (place, table) = (Place::new(), Table::durable("t"));
    let store = Subject::new(RedbStore::builder().max_bytes(4 << 30).open(&place.path).unwrap());
    store.put(&table, "a", Draft::new("old")).await;
    // Zeroed pages that nobody touches take no memory.
    let huge = Draft::new(vec![0_u8; (1 << 30) + 1]);
    assert!(matches!(store.write(&table, "a", Expect::Any, Some(huge)).await, Written::Full));
    assert_eq!(store.text(&table, "a").await.unwrap(), "old");
}

#[test]
fn a_write_sweeps_2_rows_of_its_table_and_its_transaction_16_of_the_next_in_turn() {
    let (place, tables) = (Place::new(), [Table::durable("next"), Table::durable("written")]);
    paused(async {
        for table in &tables {
            let drafts = (0..20).map(|n| (n.to_string(), Draft::new("").expiring(secs(3600))));
            place.open().put_all(table, drafts).await;
        }
        advance(secs(7200)).await;
        place.open().put(&tables[1], "new", Draft::new("")).await;
    });
    // A new runtime's clock is back before the expiry, so the rows that were not swept show again.
    paused(async {
        let store = place.open();
        assert_eq!(store.count(&tables[0]).await.0, 20 - 16);
        assert_eq!(store.count(&tables[1]).await.0, 20 - 2 + 1);
    });
}
