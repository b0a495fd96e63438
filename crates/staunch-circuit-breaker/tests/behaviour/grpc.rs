use crate::{Rig, after_failures};
use staunch_circuit_breaker::{CircuitBreakerBody, CircuitBreakerLayer};
use staunch_core::Verdict;
use staunch_mock::*;
use tokio::time::sleep;

fn grpc() -> Reply {
    Reply::status(200).header("content-type", "application/grpc+proto")
}

async fn stream(rig: &Rig) -> (Feed, CircuitBreakerBody<TestBody>) {
    let (feed, body) = TestBody::channel();
    rig.mock.script([grpc().stream(body)]);
    (feed, send(&rig.service, post()).await.unwrap().into_body())
}

fn counts(rig: &Rig) -> (u64, u64) {
    (rig.handle.status().calls, rig.handle.status().failures)
}

#[tokio::test(start_paused = true)]
async fn bodies_pass_through_unchanged() {
    assert_body_is_kept(CircuitBreakerLayer::new()).await;
}

#[tokio::test(start_paused = true)]
async fn a_status_counts_once_whether_in_the_headers_or_the_trailers() {
    for (code, expected) in
        [("0", (1, 0)), ("5", (1, 0)), ("14", (1, 1)), ("8", (0, 0)), ("1", (0, 0))]
    {
        let rig = Rig::new(after_failures(9));
        rig.mock.script([grpc().header("grpc-status", code)]);
        send(&rig.service, post()).await.unwrap();
        assert_eq!(counts(&rig), expected, "{code} in the headers");

        let rig = Rig::new(after_failures(9));
        let (feed, body) = stream(&rig).await;
        assert_eq!(counts(&rig), (0, 0));
        feed.data("message");
        feed.trailer("grpc-status", code);
        let read = read(body).await;
        assert_eq!(
            (read.text(), read.trailers["grpc-status"].to_str().unwrap()),
            ("message", code)
        );
        assert_eq!(counts(&rig), expected, "{code} in the trailers");
    }
}

#[tokio::test(start_paused = true)]
async fn a_broken_stream_is_a_failure_and_a_dropped_one_is_nothing() {
    let rig = Rig::new(after_failures(9));
    drop(stream(&rig).await);
    let (feed, body) = stream(&rig).await;
    feed.fail();
    assert!(read(body).await.error.is_some());
    assert_eq!(counts(&rig), (1, 1));
}

#[tokio::test(start_paused = true)]
async fn a_stream_that_ends_without_a_status_is_a_failure() {
    let rig = Rig::new(after_failures(9));
    let (feed, body) = stream(&rig).await;
    drop(feed);
    read(body).await;
    let (feed, body) = stream(&rig).await;
    feed.trailer("x-other", "1");
    read(body).await;
    assert_eq!(counts(&rig), (2, 2));
}

#[tokio::test(start_paused = true)]
async fn a_long_stream_is_not_a_slow_call() {
    let rig = Rig::new(after_failures(9).slow_calls(secs(1), 1.0));
    let (feed, body) = stream(&rig).await;
    sleep(secs(60)).await;
    feed.trailer("grpc-status", "0");
    read(body).await;
    assert_eq!((counts(&rig), rig.handle.status().slow_calls), ((1, 0), 0));
}

#[tokio::test(start_paused = true)]
async fn a_probe_is_judged_by_its_first_frame_and_freed_if_dropped() {
    let rig = Rig::new(after_failures(1).successes_to_close(1));
    rig.handle.half_open();
    let unread = stream(&rig).await;
    assert!(!rig.admits(200).await);
    drop(unread);
    let (feed, body) = stream(&rig).await;
    feed.trailer("grpc-status", "14");
    read(body).await;
    sleep(secs(5)).await;
    let (feed, body) = stream(&rig).await;
    feed.data("message");
    let _reader = start(read(body)).await;
    assert_eq!(rig.events.states(), ["half_open", "open", "half_open", "closed"]);
}

#[tokio::test(start_paused = true)]
async fn a_classifier_sees_the_trailers() {
    let rig = Rig::new(after_failures(1).classify(|outcome| match outcome.trailers() {
        Some(trailers) if trailers["grpc-status"] == "5" => Verdict::FAILURE,
        _ => Verdict::SUCCESS,
    }));
    let (feed, body) = stream(&rig).await;
    feed.trailer("grpc-status", "5");
    read(body).await;
    assert_eq!(rig.state(), "open");
}

#[tokio::test(start_paused = true)]
async fn a_status_counts_when_nothing_listens() {
    let layer = CircuitBreakerLayer::new();
    let service = tower::Layer::layer(&layer, Mock::new([grpc().header("grpc-status", "14")]));
    send(&service, post()).await.unwrap();
    assert_eq!(layer.handle().status().failures, 1);
}
