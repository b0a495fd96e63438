use super::*;
use staunch_core::store::MemoryStore;
use staunch_core::{ErrorKind, RespondLayer};
use staunch_mock::{Events, secs, send, settle, start};
use staunch_timeout::TimeoutLayer;
use std::io::ErrorKind::ConnectionReset;
use tokio::time::sleep;

#[tokio::test(start_paused = true)]
async fn an_error_or_a_panic_leaves_the_outcome_unknown() {
    let events = Events::default();
    let builder = IdempotencyLayer::builder().on_event(events.listener());
    let (server, mock, _) = serve(builder, [Reply::io(ConnectionReset), Reply::panic()]);
    send(&server, keyed("error")).await.unwrap_err();
    assert!(start(send(&server, keyed("panic"))).await.await.unwrap_err().is_panic());
    settle().await;
    assert_eq!(events.names(), ["outcome_unknown"; 2]);

    for key in ["error", "panic"] {
        assert_eq!(outcome(&server, keyed(key)).await, "409 outcome-unknown");
        assert!(!ask(&server, keyed(key)).await.headers().contains_key("retry-after"));
    }
    assert_eq!(mock.count(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_timeout_inside_ends_the_handler_and_one_outside_does_not() {
    let slow = || Mock::new([charged().after(secs(5))]);
    let timeout = TimeoutLayer::new(secs(1));
    let inside = (IdempotencyLayer::new(), RespondLayer::new(), timeout.clone()).layer(slow());
    let outside = (timeout, IdempotencyLayer::new()).layer(slow());
    assert_eq!(outcome(&inside, keyed("k")).await, "504");
    assert_eq!(send(&outside, keyed("k")).await.unwrap_err().kind(), ErrorKind::Timeout);

    sleep(secs(5)).await;
    assert_eq!(outcome(&inside, keyed("k")).await, "409 outcome-unknown");
    assert_eq!(outcome(&outside, keyed("k")).await, "201 replayed");
}

#[tokio::test(start_paused = true)]
async fn an_operator_lists_releases_and_resolves() {
    let script = [Reply::io(ConnectionReset), Reply::io(ConnectionReset), charged()];
    let (server, _, layer) = serve(IdempotencyLayer::builder(), script);
    for key in ["lost", "paid"] {
        send(&server, keyed(key)).await.unwrap_err();
        sleep(secs(1)).await;
    }
    let handle = layer.handle();
    let unknown: Vec<_> =
        handle.unresolved(10).await.unwrap().into_iter().flat_map(|(_, request)| request).collect();
    let [lost, paid] = &unknown[..] else { panic!("{unknown:?}") };
    assert_eq!(
        (lost.key(), lost.method(), lost.path(), paid.key()),
        ("lost", "POST", "/charges", "paid")
    );
    assert!(ask(&server, keyed("lost")).await.body().text().contains(lost.id()));

    assert!(handle.release(lost.id()).await.unwrap());
    assert!(handle.resolve(paid.id(), Response::new("by hand")).await.unwrap());
    assert_eq!(outcome(&server, keyed("lost")).await, "201");
    assert_eq!(ask(&server, keyed("paid")).await.body().text(), "by hand");

    for id in [lost.id(), paid.id(), "no such id"] {
        assert!(!handle.release(id).await.unwrap());
    }
    assert!(handle.unresolved(10).await.unwrap().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_rerun_is_opt_in_and_goes_to_one_repeat() {
    let store = MemoryStore::new();
    let builder = IdempotencyLayer::builder().store(store).rerun_unknown(true);
    let (server, mock, _) = serve(builder, [Reply::io(ConnectionReset), charged().after(secs(1))]);
    send(&server, keyed("k")).await.unwrap_err();

    let both = tokio::join!(outcome(&server, keyed("k")), outcome(&server, keyed("k")));
    assert_eq!((&*both.0, &*both.1), ("201", "409 in-flight"));
    assert_eq!(outcome(&server, keyed("k")).await, "201 replayed");
    assert_eq!(mock.count(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_claim_notes_512_bytes_of_a_method_and_of_a_path() {
    let (server, _, layer) = serve(IdempotencyLayer::builder(), [Reply::io(ConnectionReset)]);
    let (method, path) = ("M".repeat(513), format!("/{}", "p".repeat(512)));
    send(&server, request(&method, &path, &[("idempotency-key", "k")])).await.unwrap_err();
    sleep(secs(1)).await;
    let handle = layer.handle();
    let unknown: Vec<_> =
        handle.unresolved(10).await.unwrap().into_iter().flat_map(|(_, request)| request).collect();
    let [noted] = &unknown[..] else { panic!("{unknown:?}") };
    assert_eq!((noted.method(), noted.path()), (&method[..512], &path[..512]));
}
