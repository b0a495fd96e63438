use crate::{around, is_full, one_permit, unread};
use staunch_core::ErrorKind;
use staunch_mock::*;
use std::pin::Pin;
use std::task::{Context, Waker};
use tower::{Layer, limit::ConcurrencyLimit};

fn hosts(mock: &Mock) -> String {
    mock.calls().iter().filter_map(|call| call.head.uri.host()).collect()
}

#[tokio::test(start_paused = true)]
async fn waiters_are_served_in_order_and_the_queue_is_bounded() {
    let (service, mock) =
        around(one_permit().queue(3).max_wait(secs(9)), [Reply::status(200).after(secs(1))]);
    let mut calls = Vec::new();
    for host in ["a", "b", "c", "d"] {
        calls.push(start(send(&service, get_from(host))).await);
    }
    assert_eq!(timed(is_full(&service, "e")).await, (true, ms(0)));
    for call in calls {
        call.await.unwrap().unwrap();
    }
    assert_eq!((hosts(&mock), mock.gaps()), ("abcd".into(), vec![secs(1); 3]));
}

#[tokio::test(start_paused = true)]
async fn a_newcomer_does_not_overtake_a_waiter() {
    let (service, mock) = around(one_permit().queue(2), [unread(), 200.into()]);
    let held = send(&service, get_from("a")).await.unwrap();
    let _waiter = start(send(&service, get_from("b"))).await;
    drop(held);
    send(&service, get_from("c")).await.unwrap();
    assert_eq!(hosts(&mock), "abc");
}

#[tokio::test(start_paused = true)]
async fn a_waiter_that_leaves_or_waits_too_long_frees_its_place() {
    let (service, mock) = around(one_permit().queue(1).max_wait(secs(2)), [unread()]);
    let held = send(&service, get_from("a")).await.unwrap();
    cancel(start(send(&service, get_from("b"))).await).await;
    for host in ["c", "d"] {
        assert_eq!(timed(is_full(&service, host)).await, (true, secs(2)));
    }
    drop(held);
    assert_eq!(timed(is_full(&service, "e")).await, (false, ms(0)));
    assert_eq!(hosts(&mock), "ae");
}

#[tokio::test(start_paused = true)]
async fn a_waiter_dropped_as_it_is_woken_passes_the_permit_on() {
    let (service, mock) = around(one_permit().queue(2), [unread()]);
    let held = send(&service, get_from("a")).await.unwrap();
    let mut woken = Box::pin(send(&service, get_from("b")));
    assert!(Pin::as_mut(&mut woken).poll(&mut Context::from_waker(Waker::noop())).is_pending());
    let next = start(send(&service, get_from("c"))).await;
    drop(held);
    drop(woken);
    let (response, took) = timed(next).await;
    let _held = response.unwrap().unwrap();
    assert_eq!((hosts(&mock), took), ("ac".into(), ms(0)));
    assert!(is_full(&service, "d").await);
}

#[tokio::test(start_paused = true)]
async fn a_waiter_whose_service_fails_to_be_ready_frees_the_permit() {
    let (service, mock) = around(one_permit().queue(1), [unread()]);
    let held = send(&service, get()).await.unwrap();
    let waiter = start(send(&service, get())).await;
    mock.fail_ready_once();
    drop(held);
    assert_eq!(waiter.await.unwrap().unwrap_err().kind(), ErrorKind::Inner);
    assert!(!is_full(&service, "a.test").await);
}

#[tokio::test(start_paused = true)]
async fn a_waiter_holds_no_capacity_of_the_inner_service() {
    let inner = ConcurrencyLimit::new(Mock::new([unread()]), 1);
    let service = one_permit().queue(1).per_origin().build().unwrap().layer(inner);
    let _held = send(&service, get()).await.unwrap();
    let _waiter = start(send(&service, get())).await;
    let (result, took) = timed(send(&service, get_from("b.test"))).await;
    assert_eq!((result.is_ok(), took), (true, ms(0)));
}
