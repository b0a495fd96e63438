//! Seeded operations, on the store and on plain maps.

use super::{HOUR, Subject};
use staunch_core::store::{Draft, Expect, Record, Table, Written};
use std::collections::BTreeMap;
use std::time::Duration;

/// A value, its tag, and in how many hours it is due.
type Row = (Vec<u8>, u64, Option<u32>);

fn row(record: &Record) -> Row {
    let hours = record.due_in.map(|left| left.div_duration_f64(HOUR).round() as u32);
    (record.value.to_vec(), record.tag, hours)
}

fn rows(records: &[(String, Record)]) -> Vec<(String, Row)> {
    records.iter().map(|(key, record)| (key.clone(), row(record))).collect()
}

/// Every answer in a long run is the model's.
pub async fn agrees_with_a_model(store: Subject) {
    let mut random = fastrand::Rng::with_seed(7);
    let tables = [Table::durable("a"), Table::durable("ab"), Table::disposable("b")];
    let mut models = tables.map(|table| (table, BTreeMap::<String, Row>::new()));
    for step in 0..1000_u32 {
        let (table, model) = &mut models[random.usize(..3)];
        let (key, limit) = (random.u8(..12).to_string(), random.usize(..8));
        match random.u8(..100) {
            0 => {
                store.clear(table).await;
                model.clear();
            }
            1..50 => {
                let expect =
                    [Expect::Any, Expect::Absent, Expect::Tag(random.u64(..3))][random.usize(..3)];
                // No two records are due in the same hour, since the order of a tie is open.
                let hours = random.bool().then_some(step * 389 % 1000 + 1);
                let new = (step.to_le_bytes().to_vec(), random.u64(..3), hours);
                let mut draft = Draft::new(new.0.clone()).tagged(new.1);
                draft.due_in = hours.map(|hours| HOUR * hours);
                draft.expires_in =
                    [None, None, Some(HOUR), Some(Duration::ZERO)][random.usize(..4)];
                let draft = (random.u8(..5) > 0).then_some(draft);
                let stays = draft.as_ref().is_some_and(|it| it.expires_in != Some(Duration::ZERO));
                let old = model.get(&key).cloned();
                let met = expect.is_met(old.as_ref().map(|old| old.1));
                match store.write(table, &key, expect, draft).await {
                    Written::Done if met && stays => drop(model.insert(key, new)),
                    Written::Done if met => drop(model.remove(&key)),
                    Written::Conflict(found) if !met => {
                        assert_eq!(found.as_ref().map(row), old, "step {step}");
                    }
                    other => panic!("step {step}: {other:?}"),
                }
            }
            50..65 if table.is_durable() => {
                let after = random.bool().then_some(key.as_str());
                let later = model.clone().into_iter().filter(|(key, _)| Some(key.as_str()) > after);
                let found = store.0.list(table, after, limit).await.expect("list");
                assert_eq!(rows(&found), later.take(limit).collect::<Vec<_>>(), "step {step}");
            }
            65..80 if table.is_durable() => {
                let mut due: Vec<_> =
                    model.clone().into_iter().filter(|(_, row)| row.2.is_some()).collect();
                let count = (model.len() as u64, due.len() as u64);
                assert_eq!(store.count(table).await, count, "step {step}");
                due.sort_by_key(|(_, row)| row.2);
                due.truncate(limit);
                let found = store.0.scheduled(table, limit).await.expect("scheduled");
                assert_eq!(rows(&found), due, "step {step}");
            }
            _ => {
                let found = store.get(table, &key).await;
                assert_eq!(found.as_ref().map(row).as_ref(), model.get(&key), "step {step}");
            }
        }
    }
}
