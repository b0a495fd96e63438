//! A store at its limit.

use super::{HOUR, Subject, both_kinds, durable};
use staunch_core::store::{Draft, Expect, Written};

const LARGE: usize = 32 << 10;

fn sized(bytes: usize) -> Draft {
    Draft::new(vec![b'v'; bytes]).expiring(HOUR)
}

/// Writes durable records, large and then small, until one is refused. Returns the keys taken.
async fn fill(store: &Subject) -> Vec<String> {
    let mut keys = Vec::new();
    for size in [LARGE, 2 * Draft::SMALL] {
        loop {
            assert!(keys.len() < 1024, "the store never became full");
            let key = format!("{:04}", keys.len());
            match store.write(&durable(), &key, Expect::Absent, Some(sized(size))).await {
                Written::Done => keys.push(key),
                Written::Full => break,
                conflict => panic!("{conflict:?}"),
            }
        }
    }
    assert!(keys.len() >= 4, "the store was full after {} records", keys.len());
    keys
}

/// A refused write changes nothing, and a conflict is still reported as one.
pub async fn a_full_store_refuses_and_keeps_what_it_has(store: Subject) {
    let (table, keys) = (durable(), fill(&store).await);
    for key in ["new", "0000"] {
        let written = store.write(&table, key, Expect::Any, Some(sized(LARGE * 8))).await;
        assert!(matches!(written, Written::Full), "{key}: {written:?}");
    }
    let written = store.write(&table, "0000", Expect::Absent, Some(sized(LARGE * 8))).await;
    assert!(matches!(written, Written::Conflict(Some(_))), "{written:?}");
    assert_eq!(store.get(&table, "0000").await.expect("the record").value.len(), LARGE);
    assert_eq!(store.count(&table).await, (keys.len() as u64, 0));
    assert_eq!(store.keys(&table, None, usize::MAX).await, keys);
}

/// So a claim can always be renewed and completed.
pub async fn a_full_store_takes_small_replacements(store: Subject) {
    let (table, claims) = (durable(), (0..32).map(|n| format!("claim {n}")));
    store.put_all(&table, claims.clone().map(|key| (key, sized(0)))).await;
    fill(&store).await;
    for key in claims {
        store.put(&table, &key, sized(Draft::SMALL).due(HOUR)).await;
        assert_eq!(store.get(&table, &key).await.expect("the record").value.len(), Draft::SMALL);
    }
    store.put(&table, "0000", sized(LARGE).tagged(7)).await;
    assert_eq!(store.get(&table, "0000").await.expect("the record").tag, 7);
    store.put(&table, "0000", sized(LARGE - 1)).await;
}

/// A full store can be emptied, record by record or all at once.
pub async fn removal_makes_room(store: Subject) {
    for key in fill(&store).await {
        store.remove(&durable(), &key).await;
    }
    fill(&store).await;
    store.clear(&durable()).await;
    store.put(&durable(), "new", sized(LARGE)).await;
}

/// However many there are, and whether the store evicts them or refuses them.
pub async fn disposable_records_never_push_out_durable_ones(store: Subject) {
    let ([table, disposable], keys) = (both_kinds(), fill(&store).await);
    let (freed, kept) = keys.split_at(keys.len() / 2);
    for key in freed {
        store.remove(&table, key).await;
    }
    let flood: Vec<_> = (0..keys.len() * 2).map(|n| n.to_string()).collect();
    for key in &flood {
        let written = store.write(&disposable, key, Expect::Absent, Some(sized(LARGE))).await;
        assert!(matches!(written, Written::Done | Written::Full), "{written:?}");
    }
    let mut left = 0;
    for key in &flood {
        left += usize::from(store.get(&disposable, key).await.is_some());
    }
    assert!(left < flood.len(), "the limit does not cover disposable records");
    assert_eq!(store.keys(&table, None, usize::MAX).await, kept);
    assert_eq!(store.count(&table).await, (kept.len() as u64, 0));
}
