//! The times of a record.

use super::{BRIEF, HOUR, Subject, both_kinds, durable, pass_brief};
use staunch_core::store::{Draft, Expect, Table, Written};
use std::time::Duration;

/// Each question is the first to be asked of its table, so none relies on another's tidying.
pub async fn an_expired_record_is_absent_from_every_answer(store: Subject) {
    let [get, list, due, count, absent, tag] = ["1", "2", "3", "4", "5", "6"].map(Table::durable);
    let disposable = Table::disposable("7");
    for table in [&get, &list, &due, &count, &absent, &tag, &disposable] {
        store.put(table, "live", Draft::new("v").expiring(HOUR).due(HOUR)).await;
        store.put(table, "gone", Draft::new("v").tagged(1).expiring(BRIEF).due(BRIEF)).await;
        store.put(table, "at once", Draft::new("v").expiring(Duration::ZERO)).await;
        assert!(store.get(table, "at once").await.is_none());
    }
    pass_brief().await;
    for table in [&get, &disposable] {
        assert!(store.get(table, "gone").await.is_none());
        assert!(store.get(table, "live").await.is_some());
    }
    assert_eq!(store.keys(&list, None, 1).await, ["live"]);
    assert_eq!(store.scheduled(&due, 1).await, ["live"]);
    assert_eq!(store.count(&count).await, (1, 1));
    let written = store.write(&absent, "gone", Expect::Absent, Some(Draft::new("new"))).await;
    assert!(matches!(written, Written::Done), "{written:?}");
    assert_eq!(store.count(&absent).await, (2, 1));
    let written = store.write(&tag, "gone", Expect::Tag(1), Some(Draft::new("new"))).await;
    assert!(matches!(written, Written::Conflict(None)), "{written:?}");
}

/// A store that tidies in steps still gives whole answers.
pub async fn many_expired_records_hide_no_live_one(store: Subject) {
    let tables = ["list", "scheduled", "count"].map(Table::durable);
    let brief = Draft::new("v").expiring(BRIEF * 5).due(Duration::ZERO);
    for table in &tables {
        store.put_all(table, (0..600).map(|n| (n.to_string(), brief.clone()))).await;
        store.put(table, "live", Draft::new("v").due(HOUR)).await;
    }
    tokio::time::sleep(BRIEF * 4).await;
    pass_brief().await;
    assert_eq!(store.count(&tables[2]).await, (1, 1));
    assert_eq!(store.keys(&tables[0], None, 2).await, ["live"]);
    assert_eq!(store.scheduled(&tables[1], 2).await, ["live"]);
}

/// Neither the expiry nor the due time of an earlier record lingers.
pub async fn a_replacement_has_its_own_times(store: Subject) {
    let (plain, brief) = (Draft::new("v"), Draft::new("v").expiring(BRIEF).due(BRIEF));
    for table in both_kinds() {
        for key in ["kept", "longer", "removed"] {
            store.put(&table, key, brief.clone()).await;
        }
        store.put(&table, "kept", plain.clone()).await;
        store.put(&table, "longer", plain.clone().expiring(HOUR)).await;
        store.remove(&table, "removed").await;
        store.put(&table, "removed", plain.clone()).await;
        store.put(&table, "shorter", plain.clone()).await;
        store.put(&table, "shorter", brief.clone()).await;
    }
    pass_brief().await;
    assert_eq!(store.count(&durable()).await, (3, 0));
    for table in both_kinds() {
        for key in ["kept", "longer", "removed"] {
            assert_eq!(store.get(&table, key).await.expect(key).due_in, None);
        }
        assert!(store.get(&table, "shorter").await.is_none());
    }
}

/// Arithmetic on time saturates.
pub async fn the_longest_times_are_accepted(store: Subject) {
    for table in both_kinds() {
        store.put(&table, "a", Draft::new("v").expiring(Duration::MAX).due(Duration::MAX)).await;
        let due_in = store.get(&table, "a").await.expect("the record").due_in;
        assert!(due_in > Some(HOUR * 24 * 365), "{due_in:?}");
    }
    store.put(&durable(), "b", Draft::new("v").due(HOUR)).await;
    assert_eq!(store.scheduled(&durable(), 2).await, ["b", "a"]);
}

/// A record that has come due stays, and is no longer held.
pub async fn a_due_time_counts_down_to_zero(store: Subject) {
    for table in both_kinds() {
        store.put(&table, "soon", Draft::new("v").due(BRIEF)).await;
        store.put(&table, "late", Draft::new("v").due(HOUR)).await;
        pass_brief().await;
        let soon = store.get(&table, "soon").await.expect("the record");
        assert_eq!((soon.due_in, soon.is_held()), (Some(Duration::ZERO), false));
        let late = store.get(&table, "late").await.expect("the record");
        assert!((Some(HOUR / 2)..=Some(HOUR - BRIEF)).contains(&late.due_in), "{:?}", late.due_in);
        assert!(late.is_held());
    }
}
