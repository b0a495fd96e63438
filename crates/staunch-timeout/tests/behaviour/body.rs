use crate::{around, one_second};
use http_body::Body;
use http_body_util::BodyExt;
use staunch_core::TimeLimit;
use staunch_mock::*;
use staunch_timeout::{TimeoutBuilder, TimeoutLayer};
use std::time::Duration;
use tokio::time::sleep;

fn idle() -> TimeoutBuilder {
    TimeoutLayer::builder().idle(secs(1))
}

fn trickle(count: usize, gap: u64) -> Reply {
    Reply::status(200).stream(TestBody::trickle(count, ms(gap)))
}

/// The bytes read, the limit that cut them short, and the time of the whole exchange.
async fn exchange(builder: TimeoutBuilder, reply: Reply) -> (usize, Option<TimeLimit>, Duration) {
    let (service, _) = around(builder, [reply]);
    let (body, took) = timed(async { read(send(&service, get()).await.unwrap()).await }).await;
    (body.data.len(), body.error.map(|error| error.limit().unwrap()), took)
}

#[tokio::test(start_paused = true)]
async fn head_and_body_share_one_limit() {
    assert_eq!(exchange(one_second(), trickle(9, 400)).await, (2, Some(TimeLimit::Body), secs(1)));
    assert_eq!(
        exchange(one_second(), trickle(9, 400).after(ms(700))).await,
        (2, Some(TimeLimit::Body), secs(1))
    );
}

#[tokio::test(start_paused = true)]
async fn head_only_leaves_the_body_alone() {
    assert_eq!(exchange(one_second().head_only(true), trickle(3, 5000)).await, (3, None, secs(15)));
}

#[tokio::test(start_paused = true)]
async fn the_idle_limit_starts_again_with_each_frame() {
    assert_eq!(exchange(idle(), trickle(10, 900)).await, (10, None, secs(9)));
    let stalled = Reply::status(200).stream(TestBody::stalled("x")).after(secs(5));
    assert_eq!(exchange(idle(), stalled).await, (1, Some(TimeLimit::Idle), secs(6)));
}

#[tokio::test(start_paused = true)]
async fn the_nearer_of_the_two_limits_fires() {
    assert_eq!(
        exchange(idle().limit(secs(2)), trickle(9, 900)).await,
        (2, Some(TimeLimit::Body), secs(2))
    );
    assert_eq!(
        exchange(idle().limit(secs(2)), trickle(9, 1500)).await,
        (0, Some(TimeLimit::Idle), secs(1))
    );
}

#[tokio::test(start_paused = true)]
async fn a_slow_reader_is_not_idle() {
    let (service, _) = around(idle(), [trickle(2, 10_000)]);
    let mut body = send(&service, get()).await.unwrap().into_body();
    for _ in 0..2 {
        sleep(ms(9500)).await;
        assert!(body.frame().await.unwrap().is_ok());
    }
}

#[tokio::test(start_paused = true)]
async fn an_event_stream_leaves_the_deadline_at_its_head() {
    let events = || trickle(3, 5000).header("content-type", "Text/Event-Stream; charset=utf-8");
    assert_eq!(exchange(one_second(), events()).await, (3, None, secs(15)));
    assert_eq!(exchange(idle(), events()).await, (0, Some(TimeLimit::Idle), secs(1)));
    assert_eq!(exchange(idle().idle_on_event_streams(false), events()).await, (3, None, secs(15)));
}

#[tokio::test(start_paused = true)]
async fn an_upgrade_or_a_tunnel_leaves_every_limit_at_its_head() {
    for (method, status, survives) in
        [("GET", 101, true), ("CONNECT", 200, true), ("CONNECT", 403, false)]
    {
        let (service, _) = around(
            idle().limit(secs(1)),
            [Reply::status(status).stream(TestBody::trickle(2, secs(5)))],
        );
        let body = read(send(&service, request(method, "a.test:443", &[])).await.unwrap()).await;
        assert_eq!(body.error.is_none(), survives, "{method} {status}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_expired_body_lets_go_of_its_source_and_never_looks_whole() {
    let (events, (feed, body)) = (Events::default(), TestBody::channel());
    let (service, _) =
        around(one_second().on_event(events.listener()), [Reply::status(200).stream(body)]);
    let mut body = send(&service, get()).await.unwrap().into_body();
    for _ in 0..2 {
        assert_eq!(body.frame().await.unwrap().unwrap_err().limit(), Some(TimeLimit::Body));
        assert!(feed.is_dropped() && !body.is_end_stream());
    }
    assert_eq!(events.names(), ["timed_out"]);
}

#[tokio::test(start_paused = true)]
async fn a_body_that_is_always_ready_still_meets_the_limit() {
    let (service, _) =
        around(one_second(), [Reply::status(200).stream(TestBody::chunks(["x"; 9]))]);
    let response = send(&service, get()).await.unwrap();
    sleep(secs(2)).await;
    assert_eq!(read(response).await.error.unwrap().limit(), Some(TimeLimit::Body));
}

#[tokio::test(start_paused = true)]
async fn the_response_body_is_kept() {
    assert_body_is_kept(TimeoutLayer::new(secs(1))).await;
    assert_body_is_kept(one_second().head_only(true).build().unwrap()).await;
}
