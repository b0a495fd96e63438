//! The clock is paused, so that nothing is saved just because a second has passed.

use crate::{Place, unit};
use staunch_core::store::{Draft, Table};
use staunch_mock::secs;

#[tokio::test(start_paused = true)]
async fn every_acknowledged_durable_write_survives() {
    let (place, table) = (Place::new(), Table::durable("t"));
    let store = place.open();
    store.put_all(&table, (0..200).map(|n| (n.to_string(), Draft::new("v").due(secs(9))))).await;
    assert_eq!(place.crashed().open().count(&table).await, (200, 200));
    store.put(&table, "0", Draft::new("new")).await;
    assert_eq!(place.crashed().open().text(&table, "0").await.unwrap(), "new");
    store.remove(&table, "1").await;
    assert_eq!(place.crashed().open().count(&table).await, (199, 198));
    store.clear(&table).await;
    assert_eq!(place.crashed().open().count(&table).await, (0, 0));
}

#[tokio::test(start_paused = true)]
async fn a_disposable_record_that_was_replaced_removed_or_cleared_never_returns() {
    let (place, cache) = (Place::new(), Table::disposable("cache"));
    place.open().put_all(&cache, ["a", "b", "c"].map(|key| (key.into(), Draft::new("old")))).await;
    let store = place.open();
    store.put(&cache, "first", unit()).await;
    store.put(&cache, "a", Draft::new("new")).await;
    assert_ne!(place.crashed().open().text(&cache, "a").await.as_deref(), Some("old"));
    store.remove(&cache, "b").await;
    assert!(place.crashed().open().get(&cache, "b").await.is_none());
    store.clear(&cache).await;
    assert!(place.crashed().open().get(&cache, "c").await.is_none());
}

#[tokio::test(start_paused = true)]
async fn nor_does_one_that_had_just_been_evicted() {
    for replace in [false, true] {
        let (place, cache) = (Place::new(), Table::disposable("cache"));
        let store = place.open_for(1);
        store.put(&cache, "a", unit().tagged(1)).await;
        store.put(&cache, "b", unit()).await;
        assert!(store.get(&cache, "a").await.is_none());
        assert!(place.crashed().open().get(&cache, "a").await.is_some(), "eviction is not saved");
        match replace {
            true => store.put(&cache, "a", unit().tagged(2)).await,
            false => store.remove(&cache, "a").await,
        }
        assert!(place.crashed().open().get(&cache, "a").await.is_none_or(|it| it.tag == 2));
    }
}

#[tokio::test(start_paused = true)]
async fn new_disposable_records_are_saved_once_a_second_and_at_the_end() {
    let (place, cache) = (Place::new(), Table::disposable("cache"));
    let store = place.open();
    store.put(&cache, "a", unit()).await;
    store.put(&cache, "b", unit()).await;
    assert!(place.crashed().open().get(&cache, "b").await.is_none());
    tokio::time::advance(secs(1)).await;
    store.put(&cache, "c", unit()).await;
    assert!(place.crashed().open().get(&cache, "c").await.is_some());
    store.put(&cache, "d", unit()).await;
    drop(store);
    assert!(place.open().get(&cache, "d").await.is_some());
}

#[tokio::test(start_paused = true)]
async fn the_4096th_unsaved_change_saves_them_all() {
    let (place, cache) = (Place::new(), Table::disposable("cache"));
    let store = place.open();
    // A durable write leaves nothing unsaved.
    store.put(&Table::durable("t"), "a", unit()).await;
    store.put_all(&cache, (1..4096).map(|n| (n.to_string(), Draft::new("v")))).await;
    assert!(place.crashed().open().get(&cache, "1").await.is_none());
    store.put(&cache, "4096", Draft::new("v")).await;
    for key in ["1", "4096"] {
        assert!(place.crashed().open().get(&cache, key).await.is_some(), "{key}");
    }
}

#[tokio::test(start_paused = true)]
async fn what_was_written_before_this_opening_is_orphaned() {
    let (place, table) = (Place::new(), Table::durable("t"));
    let store = place.open();
    store.put(&table, "claim", Draft::new("v").due(secs(60))).await;
    let crashed = place.crashed();
    drop(store);
    for place in [place, crashed] {
        let store = place.open();
        let claim = store.get(&table, "claim").await.unwrap();
        assert!(claim.orphaned && !claim.is_held());
        store.put(&table, "claim", Draft::new("v").due(secs(60))).await;
        assert!(store.get(&table, "claim").await.unwrap().is_held());
    }
}

#[tokio::test]
async fn a_creation_that_was_cut_off_starts_again() {
    for length in [20, 4096, 50_000] {
        let mut bytes = b"staunch store\n\x01begun".to_vec();
        bytes.resize(length, 0);
        let (place, table) = (Place::holding(&bytes), Table::durable("t"));
        place.open().put(&table, "a", unit()).await;
        assert_eq!(place.open().count(&table).await, (1, 0));
    }
}
