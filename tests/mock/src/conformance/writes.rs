//! Reads and conditional writes.

use super::{HOUR, Subject, both_kinds, durable, together};
use staunch_core::store::{Draft, Expect, Written};

/// A table needs no creating.
pub async fn an_unused_table_is_empty(store: Subject) {
    assert!(store.keys(&durable(), None, 10).await.is_empty());
    assert!(store.scheduled(&durable(), 10).await.is_empty());
    assert_eq!(store.count(&durable()).await, (0, 0));
    for table in both_kinds() {
        assert!(store.get(&table, "key").await.is_none());
        store.clear(&table).await;
        store.remove(&table, "key").await;
    }
}

/// Values are any bytes, and all 64 bits of a tag count.
pub async fn values_and_tags_come_back_exactly(store: Subject) {
    let large = (0..=255).cycle().take((1 << 20) + 1).collect();
    let cases = [(vec![], 0), (vec![0, 0xff, b'\r', b'\n'], u64::MAX), (large, (1 << 53) + 1)];
    for table in both_kinds() {
        for (value, tag) in &cases {
            store.put(&table, "key", Draft::new(value.clone()).tagged(*tag)).await;
            let record = store.get(&table, "key").await.expect("the record");
            assert!(record.value == value, "a value of {} bytes changed", value.len());
            assert_eq!((record.tag, record.due_in, record.orphaned), (*tag, None, false));
            let near = store.write(&table, "key", Expect::Tag(tag ^ 1), None).await;
            assert!(matches!(near, Written::Conflict(Some(_))), "{near:?}");
            let exact = store.write(&table, "key", Expect::Tag(*tag), None).await;
            assert!(matches!(exact, Written::Done), "{exact:?}");
        }
    }
}

/// Every expectation, against a record and against none, for a write and for a removal.
pub async fn a_write_happens_only_if_its_expectation_is_met(store: Subject) {
    let cases = [
        (None, Expect::Any, true),
        (None, Expect::Absent, true),
        (None, Expect::Tag(0), false),
        (Some("old"), Expect::Any, true),
        (Some("old"), Expect::Absent, false),
        (Some("old"), Expect::Tag(1), true),
        (Some("old"), Expect::Tag(2), false),
    ];
    for table in both_kinds() {
        for (old, expect, met) in cases {
            for new in [Some("new"), None] {
                let case = format!("{old:?} to {new:?} expecting {expect:?} in {table:?}");
                match old {
                    Some(old) => store.put(&table, "k", Draft::new(old).tagged(1).due(HOUR)).await,
                    None => store.remove(&table, "k").await,
                }
                let draft = new.map(|new| Draft::new(new).tagged(2));
                match store.write(&table, "k", expect, draft).await {
                    Written::Done => assert!(met, "{case}"),
                    Written::Conflict(found) => {
                        assert!(!met, "{case}");
                        let found = found.map(|it| (it.is_held(), it.tag, it.value));
                        assert_eq!(found, old.map(|old| (true, 1, old.into())), "{case}");
                    }
                    Written::Full => panic!("full: {case}"),
                }
                let left = if met { new } else { old };
                assert_eq!(store.text(&table, "k").await.as_deref(), left, "{case}");
            }
        }
    }
}

/// Of concurrent writes that expect no record, one is done and the others are shown it.
pub async fn one_of_many_claims_wins(store: Subject) {
    for table in both_kinds() {
        for key in ["a", "b", "c", "d"] {
            let claims = (0..32).map(|tag| {
                let (store, table, draft) = (store.clone(), table.clone(), Draft::new("claim"));
                async move {
                    (tag, store.write(&table, key, Expect::Absent, Some(draft.tagged(tag))).await)
                }
            });
            let claims = together(claims).await;
            let winner = store.get(&table, key).await.expect("a claim").tag;
            for (tag, written) in claims {
                match written {
                    Written::Done => assert_eq!(tag, winner),
                    Written::Conflict(Some(found)) => assert!(found.tag == winner && tag != winner),
                    other => panic!("{other:?}"),
                }
            }
        }
    }
}

/// Tasks that each add to one counter, by comparing and swapping, arrive at the sum.
pub async fn concurrent_updates_lose_nothing(store: Subject) {
    for table in both_kinds() {
        store.put(&table, "sum", Draft::new("0").tagged(0)).await;
        let adders = (0..8).map(|_| {
            let (store, table) = (store.clone(), table.clone());
            async move {
                let mut added = 0;
                while added < 5 {
                    let seen = store.get(&table, "sum").await.expect("the counter").tag;
                    tokio::task::yield_now().await;
                    let next = Draft::new((seen + 1).to_string()).tagged(seen + 1);
                    let written = store.write(&table, "sum", Expect::Tag(seen), Some(next)).await;
                    added += u32::from(matches!(written, Written::Done));
                }
            }
        });
        together(adders).await;
        assert_eq!(store.text(&table, "sum").await.as_deref(), Some("40"));
    }
}
