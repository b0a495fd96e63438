//! Listing and counting.

use super::{HOUR, Subject, durable, pass_brief};
use staunch_core::store::{Draft, Expect, Written};
use std::time::Duration;

/// Those that are overdue keep their order too.
pub async fn scheduled_records_come_earliest_first(store: Subject) {
    let table = durable();
    for key in ["z", "y"] {
        store.put(&table, key, Draft::new(key).due(Duration::ZERO)).await;
        pass_brief().await;
    }
    for (key, hours) in [("a", 100), ("b", 9), ("c", 10)] {
        store.put(&table, key, Draft::new(key).tagged(hours.into()).due(HOUR * hours)).await;
    }
    store.put(&table, "never", Draft::new("v")).await;
    assert_eq!(store.scheduled(&table, usize::MAX).await, ["z", "y", "b", "c", "a"]);
    assert_eq!(store.scheduled(&table, 3).await, ["z", "y", "b"]);
    assert!(store.scheduled(&table, 0).await.is_empty());

    store.put(&table, "z", Draft::new("z").due(HOUR * 50)).await;
    store.put(&table, "y", Draft::new("y")).await;
    store.remove(&table, "c").await;
    assert_eq!(store.scheduled(&table, 10).await, ["b", "z", "a"]);
    let (_, first) = store.0.scheduled(&table, 1).await.expect("scheduled").remove(0);
    assert_eq!((&first.value[..], first.tag), (&b"b"[..], 9));
    assert!((Some(HOUR * 8)..=Some(HOUR * 9)).contains(&first.due_in), "{:?}", first.due_in);
}

/// The order is not that of numbers, of a locale, or of UTF-16.
pub async fn pages_follow_byte_order(store: Subject) {
    let table = durable();
    let sorted = ["", "\0", "10", "9", "B", "a", "a\0", "a b", "aa", "é", "\u{ffff}", "😀"];
    for key in sorted.iter().rev() {
        store.put(&table, key, Draft::new(*key)).await;
    }
    for size in [1, 5, sorted.len(), usize::MAX] {
        let mut after = None;
        for page in sorted.chunks(size) {
            assert_eq!(store.keys(&table, after, size).await, page);
            after = page.last().copied();
        }
        assert!(store.keys(&table, after, size).await.is_empty());
    }
    assert_eq!(store.keys(&table, Some("C"), 2).await, ["a", "a\0"], "after an absent key");
    assert!(store.keys(&table, None, 0).await.is_empty());
    for (key, record) in store.0.list(&table, None, 100).await.expect("list") {
        assert_eq!(record.value, key);
    }
}

/// A replacement counts once, and a write that did not happen not at all.
pub async fn counts_follow_every_write(store: Subject) {
    let (table, plain, due) = (durable(), Draft::new("v"), Draft::new("v").due(HOUR));
    let steps = [
        ("a", Expect::Any, Some(&plain), (1, 0)),
        ("a", Expect::Any, Some(&plain), (1, 0)),
        ("b", Expect::Absent, Some(&due), (2, 1)),
        ("b", Expect::Any, Some(&due), (2, 1)),
        ("a", Expect::Absent, Some(&due), (2, 1)),
        ("c", Expect::Tag(1), Some(&due), (2, 1)),
        ("a", Expect::Any, Some(&due), (2, 2)),
        ("b", Expect::Any, Some(&plain), (2, 1)),
        ("a", Expect::Any, None, (1, 0)),
        ("a", Expect::Any, None, (1, 0)),
        ("b", Expect::Any, None, (0, 0)),
    ];
    for (step, (key, expect, draft, count)) in steps.into_iter().enumerate() {
        assert!(!matches!(store.write(&table, key, expect, draft.cloned()).await, Written::Full));
        assert_eq!(store.count(&table).await, count, "step {step}");
    }
}
