use super::outages::{Flaky, Mood};
use super::*;
use http_body_util::Full;
use staunch_core::ErrorKind;
use staunch_core::store::MemoryStore;
use staunch_idempotency::{IdempotencyKeyLayer, OperationId};
use staunch_mock::{extended, post, secs, send};
use staunch_retry::RetryLayer;
use tokio::time::sleep;

/// For each key that `mock` saw, the place where it first saw it.
fn pattern(mock: &Mock) -> Vec<usize> {
    let keys = mock.sent("idempotency-key");
    keys.iter().filter_map(|key| keys.iter().position(|other| other == key)).collect()
}

#[tokio::test(start_paused = true)]
async fn every_attempt_of_a_call_has_the_same_key_and_the_next_call_another() {
    let mock = Mock::new([500, 500, 200]);
    let client = (IdempotencyKeyLayer::new(), RetryLayer::new()).layer(mock.clone());
    for _ in 0..2 {
        assert_eq!(outcome(&client, post()).await, "200");
    }
    assert_eq!(pattern(&mock), [0, 0, 0, 3]);
    let groups: Vec<_> = mock.sent("idempotency-key")[0].split('-').map(str::len).collect();
    assert_eq!(groups, [8, 4, 4, 4, 12]);
}

#[tokio::test(start_paused = true)]
async fn only_a_write_that_lacks_a_key_gets_one() {
    let mock = Mock::new([200]);
    let client = IdempotencyKeyLayer::builder().quoted(true).build().unwrap().layer(mock.clone());
    for request in [
        request("GET", "/", &[]),
        request("PUT", "/", &[]),
        keyed("mine"),
        keyed(""),
        request("PATCH", "/", &[]),
    ] {
        ask(&client, request).await;
    }
    let keys = mock.sent("idempotency-key");
    assert_eq!(keys[..3], ["", "", "mine"]);
    assert!(keys[3..].iter().all(|key| key.len() == 38 && key.starts_with('"')), "{keys:?}");
}

#[tokio::test(start_paused = true)]
async fn an_operation_keeps_its_key_for_a_day_wherever_the_store_is_shared() {
    let (mock, store) = (Mock::new([200]), MemoryStore::new());
    let charge = async |id: &str, uri: &str| {
        let layer = IdempotencyKeyLayer::builder().store(store.clone()).build().unwrap();
        ask(&layer.layer(mock.clone()), extended(request("POST", uri, &[]), OperationId::new(id)))
            .await;
    };
    charge("a", "/charges").await;
    charge("b", "/charges").await;
    charge("a", "/receipts").await;
    sleep(secs(86_399)).await;
    charge("a", "/charges").await;
    sleep(secs(1)).await;
    charge("a", "/charges").await;
    assert_eq!(pattern(&mock), [0, 1, 2, 0, 4]);
}

#[tokio::test(start_paused = true)]
async fn an_operation_is_not_sent_if_its_key_cannot_be_remembered() {
    let (mock, store) = (Mock::new([200]), Flaky::default());
    store.set(Mood::Down);
    let client = IdempotencyKeyLayer::builder().store(store).build().unwrap().layer(mock.clone());
    let error = send(&client, extended(post(), OperationId::new("a"))).await.unwrap_err();
    assert_eq!((error.kind(), mock.count()), (ErrorKind::Store, 0));
    assert_eq!(
        format!("{error:#}"),
        "the store failed (layer idempotency_key): it is unavailable: down"
    );
}

#[tokio::test(start_paused = true)]
async fn a_derived_key_follows_the_request_and_not_its_framing_or_token() {
    let mock = Mock::new([200]);
    let builder = IdempotencyKeyLayer::builder().derive_from_header("x-account".parse().unwrap());
    let client = builder.build().unwrap().derived().layer(mock.clone());
    for (uri, header, body) in [
        ("/a", ("authorization", "old"), ["1", "23"]),
        ("/a", ("authorization", "new"), ["12", "3"]),
        ("/a", ("authorization", "old"), ["12", "4"]),
        ("/b", ("authorization", "old"), ["12", "3"]),
        ("/a", ("x-account", "other"), ["12", "3"]),
    ] {
        ask(&client, request("POST", uri, &[header]).map(|_| TestBody::chunks(body))).await;
    }
    assert_eq!(pattern(&mock), [0, 0, 2, 3, 4]);
    assert_eq!(mock.calls()[0].body.text(), "123");
}

#[tokio::test(start_paused = true)]
async fn a_body_too_large_to_derive_from_is_not_sent_unless_it_can_be_cloned() {
    let mock = Mock::new([200]);
    let layer = IdempotencyKeyLayer::builder().max_body(4).build().unwrap().derived();
    let client = layer.layer(mock.clone());
    for body in [TestBody::full("12345"), TestBody::chunks(["123", "45"])] {
        let error = send(&client, post().map(|_| body)).await.unwrap_err();
        assert!(format!("{error:#}").contains("`max_body` is too small"), "{error:#}");
    }
    ask(&client, post().map(|_| TestBody::chunks(["12", "34"]))).await;
    ask(&client, staunch_mock::put(TestBody::full("123456"))).await;
    let cloning = layer.clone_body().layer(mock.clone());
    send(&cloning, post().map(|_| Full::<Bytes>::from("12345"))).await.unwrap();
    let bodies: Vec<_> = mock.calls().iter().map(|call| call.body.text().to_owned()).collect();
    assert_eq!(bodies, ["1234", "123456", "12345"]);
}
