use crate::{is_full, one_permit, unread};
use staunch_bulkhead::{Bulkhead, BulkheadBuilder, BulkheadHandle};
use staunch_mock::*;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use tower::Layer;

fn steered(builder: BulkheadBuilder) -> (Bulkhead<Mock>, BulkheadHandle) {
    let layer = builder.build().unwrap();
    (layer.layer(Mock::new([unread()])), layer.handle())
}

fn load(handle: &BulkheadHandle) -> (usize, usize, usize) {
    let status = handle.status();
    (status.limit, status.in_flight, status.queued)
}

#[tokio::test(start_paused = true)]
async fn growing_admits_waiters_at_once_and_in_order() {
    let (service, handle) = steered(one_permit().queue(9));
    let mut calls = Vec::new();
    for _ in 0..4 {
        calls.push(start(send(&service, get())).await);
    }
    assert_eq!(load(&handle), (1, 1, 3));
    handle.clone().resize(3).unwrap();
    settle().await;
    assert_eq!(load(&handle), (3, 3, 1));
    cancel(calls.pop().unwrap()).await;
    assert!(calls.iter().all(|call| call.is_finished()));
    drop(calls);
    assert_eq!(load(&handle), (3, 0, 0));
}

#[tokio::test(start_paused = true)]
async fn shrinking_cuts_no_call_short_and_admits_none_until_under_the_limit() {
    let (service, handle) = steered(one_permit().limit(2).queue(1));
    let first = send(&service, get()).await.unwrap();
    let second = send(&service, get()).await.unwrap();
    handle.resize(1).unwrap();
    let waiter = start(send(&service, get())).await;
    assert_eq!(load(&handle), (1, 2, 1));
    assert_eq!(read(first).await.text(), "hello");
    assert_eq!(load(&handle), (1, 1, 1));
    drop(second);
    assert_eq!(waiter.await.unwrap().unwrap().status(), 200);
}

#[tokio::test(start_paused = true)]
async fn resizing_a_layer_reaches_every_key_and_no_named_pool() {
    let (service, handle) = steered(one_permit().per_origin().pool("bulk", 7));
    let _held = send(&service, get()).await.unwrap();
    handle.resize(2).unwrap();
    assert!(!is_full(&service, "b.test").await);
    let pools = handle.statuses().into_iter();
    let mut all: Vec<_> =
        pools.map(|it| format!("{} {}/{}", it.key.unwrap(), it.in_flight, it.limit)).collect();
    all.sort();
    assert_eq!(all, ["bulk 0/7", "http://a.test:80 1/2", "http://b.test:80 0/2"]);
    assert!(handle.for_key("no such pool").is_none());
}

#[tokio::test(start_paused = true)]
async fn a_key_resized_alone_keeps_its_limit_when_room_is_short() {
    let (service, handle) = steered(one_permit().per_origin().max_keys(2));
    handle.for_key("http://a.test").unwrap().resize(5).unwrap();
    for host in 0..50 {
        assert!(!is_full(&service, &format!("h{host}.test")).await);
    }
    let limit = |origin| handle.for_key(origin).unwrap().status().limit;
    assert_eq!(["http://A.test:80", "http://b.test"].map(limit), [5, 1]);
}

#[tokio::test(start_paused = true)]
async fn a_waiter_that_a_resize_wakes_may_resize_at_once() {
    struct Resizing(BulkheadHandle);
    impl Wake for Resizing {
        fn wake(self: Arc<Self>) {
            self.0.resize(5).unwrap();
        }
    }
    let (service, handle) = steered(one_permit().queue(1));
    let _held = send(&service, get()).await.unwrap();
    let waker = Waker::from(Arc::new(Resizing(handle.clone())));
    let mut waiter = pin!(send(&service, get()));
    assert!(waiter.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    handle.resize(2).unwrap();
    assert_eq!(load(&handle), (5, 2, 0));
}
