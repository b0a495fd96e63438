//! Nested timeouts share a timer, and each still fires at its own time.

use futures_util::stream::{FuturesUnordered, StreamExt};
use http::Response;
use staunch_core::{Error, ErrorKind};
use staunch_mock::*;
use staunch_timeout::TimeoutLayer;
use std::future::{pending, poll_fn};
use std::task::Poll;
use tower::{Layer, service_fn};

fn hanging_call(seconds: u64) -> impl Future<Output = Error> + Send + Unpin {
    let service = TimeoutLayer::new(secs(seconds)).layer(Mock::new([Reply::hang()]));
    Box::pin(async move { send(&service, get()).await.unwrap_err() })
}

/// How long `handler` runs under a timeout of 10 s.
async fn seconds_under_a_timeout<F: Future<Output = Error>>(handler: fn() -> F) -> u64 {
    let handler = service_fn(move |_| async move { Err::<Response<String>, _>(handler().await) });
    let (result, took) = timed(send(&TimeoutLayer::new(secs(10)).layer(handler), get())).await;
    result.unwrap_err();
    took.as_secs()
}

async fn poll_once(mut future: impl Future + Unpin) {
    poll_fn(|cx| Poll::Ready(std::pin::Pin::new(&mut future).poll(cx).is_pending())).await;
}

#[tokio::test(start_paused = true)]
async fn inner_timeouts_fire_side_by_side() {
    let handler = || async { tokio::join!(hanging_call(3), hanging_call(1), hanging_call(2)).0 };
    assert_eq!(seconds_under_a_timeout(handler).await, 3);
}

#[tokio::test(start_paused = true)]
async fn an_inner_timeout_fires_behind_a_waker_of_its_own() {
    let handler = || async { FuturesUnordered::from_iter([hanging_call(2)]).next().await.unwrap() };
    assert_eq!(seconds_under_a_timeout(handler).await, 2);
}

#[tokio::test(start_paused = true)]
async fn an_inner_timeout_fires_after_moving_to_another_task() {
    let handler = || async {
        let mut call = hanging_call(2);
        poll_once(&mut call).await;
        tokio::spawn(call).await.unwrap()
    };
    assert_eq!(seconds_under_a_timeout(handler).await, 2);
}

#[tokio::test(start_paused = true)]
async fn the_outer_timeout_keeps_its_time_when_an_inner_one_is_dropped() {
    let handler = || async {
        poll_once(hanging_call(2)).await;
        pending().await
    };
    assert_eq!(seconds_under_a_timeout(handler).await, 10);
}

#[test]
fn a_timeout_fires_in_a_block_on_inside_another_timeout() {
    let (done, ended) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let bridge = async {
            let inner = async { TimeoutLayer::new(ms(1)).run(pending::<Result<(), Error>>).await };
            tokio::task::block_in_place(|| runtime.block_on(inner))
        };
        done.send(runtime.block_on(async { TimeoutLayer::new(secs(60)).run(|| bridge).await }))
    });
    assert_eq!(ended.recv_timeout(secs(30)).unwrap().unwrap_err().kind(), ErrorKind::Timeout);
}

#[tokio::test(start_paused = true)]
async fn a_timer_that_an_earlier_call_used_fires_at_its_own_time() {
    for (earlier, limit) in [(5, 60), (60, 5), (5, 5)] {
        poll_once(hanging_call(earlier)).await;
        assert_eq!(timed(hanging_call(limit)).await.1, secs(limit));
    }
}

#[test]
fn a_thread_keeps_time_in_one_runtime_after_another() {
    let runtime =
        || tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    let (first, second) = (runtime().unwrap(), runtime().unwrap());
    let time_out = || async {
        let took = timed(hanging_call(7)).await.1;
        poll_once(hanging_call(3)).await;
        took
    };
    for runtime in [&first, &second, &first] {
        assert_eq!(runtime.block_on(time_out()), secs(7));
    }
    drop(first);
    assert_eq!(second.block_on(time_out()), secs(7));
}
