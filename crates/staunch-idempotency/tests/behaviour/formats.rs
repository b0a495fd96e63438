//! Each line of a fixture is a table, a key and a value in hexadecimal.

use super::*;
use staunch_core::store::{Draft, Expect, MemoryStore, Store, StoreError, Table, Written};
use staunch_idempotency::{IdempotencyKeyLayer, OperationId};
use staunch_mock::{extended, post, secs};

const FIXTURE: &str = include_str!("../fixtures/records-v1.txt");

async fn load(change: impl Fn(&mut Vec<u8>)) -> MemoryStore {
    let store = MemoryStore::new();
    for line in FIXTURE.lines() {
        let [table, key, hex] = line.split(' ').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).expect("hexadecimal");
        let mut value = (0..hex.len()).step_by(2).map(byte).collect();
        change(&mut value);
        let (table, draft) = (Table::durable(table), Draft::new(value).tagged(1).due(secs(0)));
        let written = store.write(&table, key, Expect::Absent, Some(draft)).await;
        assert!(matches!(written, Ok(Written::Done)));
    }
    store
}

fn signed(key: &str) -> Request<TestBody> {
    keyed_with(key, &[("authorization", "Bearer t")])
}

#[tokio::test(start_paused = true)]
async fn records_of_version_1_are_read() {
    let store = load(|_| ()).await;
    let (server, mock, layer) =
        serve(IdempotencyLayer::builder().store(store.clone()), [charged()]);
    let done = ask(&server, signed("done")).await;
    assert_eq!((done.status().as_u16(), done.body().text()), (201, "charged"));
    assert_eq!(done.headers()["location"], "/charges/1");
    assert_eq!(done.body().trailers["x-sum"], "7");
    assert_eq!(outcome(&server, signed("large")).await, "410 answer-not-kept replayed");
    assert_eq!(outcome(&server, signed("unknown")).await, "409 outcome-unknown");
    let unknown = layer.handle().unresolved(10).await.unwrap().remove(0).1.unwrap();
    assert_eq!((unknown.key(), unknown.path(), mock.count()), ("unknown", "/charges", 0));

    let client = IdempotencyKeyLayer::builder().store(store).build().unwrap().derived();
    let client = client.layer(mock.clone());
    ask(&client, extended(post(), OperationId::new("order 1"))).await;
    ask(&client, post().map(|_| TestBody::full("amount=5"))).await;
    assert_eq!(
        mock.sent("idempotency-key"),
        ["80a084e6-d15f-44c7-ba8c-eddec1cbff81", "80e6c326-eb65-8739-a471-400f748f3d4f"]
    );
}

#[tokio::test(start_paused = true)]
async fn an_unreadable_record_is_an_error_for_its_key_and_is_left_alone() {
    type Change = fn(&mut Vec<u8>);
    let changes: [(Change, _); 3] = [
        (
            |value| value[0] = 9,
            "the idempotency record is of version 9, which this release cannot read",
        ),
        (|value| value[5] ^= 1, "the idempotency record is damaged"),
        (Vec::clear, "the idempotency record is damaged"),
    ];
    for (change, message) in changes {
        let store = load(change).await;
        let builder = IdempotencyLayer::builder().store(store.clone()).rerun_unknown(true);
        let (server, _, layer) = serve(builder, [charged()]);
        assert_eq!(outcome(&server, signed("done")).await, "503");
        assert_eq!(outcome(&server, signed("unknown")).await, "503");
        layer.handle().idle().await;

        let error = layer.handle().unresolved(1).await.unwrap().remove(0).1.unwrap_err();
        assert_eq!(error.find::<StoreError>().unwrap().to_string(), message);
        let records =
            store.list(&Table::durable("idempotency/idempotency"), None, 10).await.unwrap();
        assert_eq!(records.iter().map(|(_, record)| record.tag).collect::<Vec<_>>(), [1; 3]);
        assert_eq!(outcome(&server, signed("new")).await, "201");
    }
}
