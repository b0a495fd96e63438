//! Keys and table names are only text.

use super::{HOUR, Subject, both_kinds, durable};
use staunch_core::store::{Draft, Table};

/// Text that means something to a pattern, a path, a protocol or a careless join.
const AWKWARD: [&str; 24] = [
    "", " ", "a", "A", "a:", ":a", "a:a", "a/", "a/a", "a\0", "\0a", "a*", "*", "?", "[a]", "{a}",
    "}", "{}", "%7D", "\\", "\r\n", "-", "é", "e\u{301}",
];

/// No two keys are taken for one.
pub async fn any_text_is_a_key(store: Subject) {
    let longest = ["x".repeat(512), "x".repeat(511) + "y", "😀".repeat(128)];
    let mut keys: Vec<_> = AWKWARD.map(String::from).into_iter().chain(longest).collect();
    keys.sort();
    for table in both_kinds() {
        let draft = |key: &String| (key.clone(), Draft::new(key.clone()).due(HOUR).expiring(HOUR));
        store.put_all(&table, keys.iter().map(draft)).await;
        for key in &keys {
            assert_eq!(store.text(&table, key).await.as_ref(), Some(key));
        }
    }
    assert_eq!(store.keys(&durable(), None, 100).await, keys);
    let mut scheduled = store.scheduled(&durable(), 100).await;
    scheduled.sort();
    assert_eq!(scheduled, keys);
}

/// No name and key are taken for another name and key, and no name for a pattern.
pub async fn tables_do_not_meet(store: Subject) {
    let keys = ["", "\0a", "/a", ":a", "a"];
    let long = "n".repeat(1000);
    for kind in [Table::durable as fn(&str) -> Table, Table::disposable] {
        // One name is not used for both kinds.
        let prefix = if kind("").is_durable() { "" } else { "disposable" };
        let names = AWKWARD.into_iter().chain([long.as_str()]);
        let tables: Vec<_> = names.map(|name| kind(&format!("{prefix}{name}"))).collect();
        let value = |table: &Table, key: &str| format!("{:?}", (table.name(), key));
        for table in &tables {
            let draft = |key: &str| (key.to_owned(), Draft::new(value(table, key)).due(HOUR));
            store.put_all(table, keys.map(draft)).await;
        }
        // Each is checked after those before it were cleared, and patterns come before their matches.
        for table in tables.iter().rev() {
            for key in keys {
                assert_eq!(store.text(table, key).await, Some(value(table, key)));
            }
            if table.is_durable() {
                assert_eq!(store.keys(table, None, 100).await, keys, "{table:?}");
                assert_eq!(store.scheduled(table, 100).await.len(), keys.len(), "{table:?}");
                assert_eq!(store.count(table).await, (5, 5), "{table:?}");
            }
            store.clear(table).await;
            assert!(store.get(table, "a").await.is_none(), "{table:?}");
        }
    }
}

/// It takes every record, spares a table whose name starts alike, and leaves the table usable.
pub async fn clearing_empties_one_table(store: Subject) {
    let draft = Draft::new("v").due(HOUR).expiring(HOUR);
    let neighbours = [Table::durable("durable2"), Table::disposable("disposable2")];
    for (table, neighbour) in both_kinds().iter().zip(&neighbours) {
        store.put(neighbour, "0", draft.clone()).await;
        store.put_all(table, (0..600).map(|n| (n.to_string(), draft.clone()))).await;
        store.clear(table).await;
        for n in 0..600 {
            assert!(store.get(table, &n.to_string()).await.is_none(), "{n} in {table:?}");
        }
        assert!(store.get(neighbour, "0").await.is_some());
        store.put(table, "0", Draft::new("again")).await;
        assert_eq!(store.text(table, "0").await.as_deref(), Some("again"));
    }
    assert_eq!(store.keys(&durable(), None, 10).await, ["0"]);
    assert!(store.scheduled(&durable(), 10).await.is_empty());
    assert_eq!(store.count(&durable()).await, (1, 0));
}
