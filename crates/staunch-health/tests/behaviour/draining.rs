use crate::{Server, readiness};
use http::Version;
use serde_json::json;
use staunch_core::ErrorKind;
use staunch_health::{Check, HealthLayer};
use staunch_mock::*;
use std::future::pending;
use std::io;
use tokio::time::sleep;

fn server(script: impl IntoIterator<Item: Into<Reply>>) -> Server {
    Server::new(HealthLayer::builder(), script)
}

#[tokio::test(start_paused = true)]
async fn readiness_fails_at_once_and_requests_after_the_grace_time() {
    let server = Server::new(HealthLayer::builder().exempt(|_| true), [200]);
    drop(server.health.drain());
    assert_eq!(
        readiness(&server.health).await,
        (503, json!({ "status": "unhealthy", "reason": "draining" }))
    );
    sleep(ms(4999)).await;
    assert_eq!(server.refusal().await, None);
    sleep(ms(1)).await;
    let error = send(&server.service, get()).await.unwrap_err();
    assert_eq!((error.kind(), error.layer()), (ErrorKind::Draining, Some("health")));
    let answer = error.to_response();
    assert_eq!(answer.status(), 503);
    assert_eq!(answer.headers()["retry-after"], "1");
    assert_eq!(answer.headers()["connection"], "close");
    assert_eq!(server.mock.count(), 1);
    assert!(server.is_live().await && server.health.is_draining());
    assert_eq!(server.events.names(), ["drain_started", "refused"]);
}

#[tokio::test(start_paused = true)]
async fn an_idle_server_waits_out_the_grace_time_only() {
    let server = server([200]);
    assert_eq!(timed(server.health.drain_on(sleep(secs(100)))).await.1, secs(105));
    assert_eq!(timed(server.health.drain()).await, (true, secs(0)));
    assert_eq!(server.events.names(), ["drain_started", "drained"]);
}

#[tokio::test(start_paused = true)]
async fn a_request_from_the_grace_time_finishes_with_its_body() {
    let (feed, body) = TestBody::channel();
    let server = server([Reply::status(200).stream(body).after(secs(6))]);
    let drain = start(timed(server.health.drain())).await;
    sleep(secs(4)).await;
    let mut body = send(&server.service, get()).await.unwrap().into_body();
    feed.data("hello");
    sleep(secs(10)).await;
    assert_eq!(server.refusal().await, Some(ErrorKind::Draining));
    feed.trailer("x-sum", "5");
    assert_eq!(read(&mut body).await.text(), "hello");
    assert_eq!(drain.await.unwrap(), (true, secs(20)));
}

#[tokio::test(start_paused = true)]
async fn the_limit_ends_every_wait_and_a_second_signal_does_not_move_it() {
    let server = server([Reply::hang()]);
    let _hung = start(send(&server.service, get())).await;
    let health = server.health.clone();
    let bounded = start(timed(async move { health.within_limit(pending::<()>()).await })).await;
    let following = start(timed(server.health.drain_on(pending::<()>()))).await;
    sleep(secs(100)).await;
    drop(server.health.drain());
    sleep(secs(10)).await;
    assert_eq!(timed(server.health.drain()).await, (false, secs(20)));
    assert_eq!(bounded.await.unwrap(), (None, secs(130)));
    assert_eq!(following.await.unwrap().1, secs(130));
    assert_eq!(server.events.names(), ["drain_started", "drain_timed_out"]);
}

#[tokio::test(start_paused = true)]
async fn a_server_that_ends_in_time_gives_its_result() {
    let health = HealthLayer::new().handle();
    drop(health.drain());
    assert_eq!(health.within_limit(sleep(secs(29))).await, Some(()));
}

#[tokio::test(start_paused = true)]
async fn nothing_stays_in_flight_however_a_request_ends() {
    let (feed, failing) = TestBody::channel();
    let server = server([
        Reply::status(204),
        Reply::io(io::ErrorKind::Other),
        Reply::panic(),
        Reply::hang(),
        Reply::status(200).body("unread"),
        Reply::status(200).stream(failing),
    ]);
    let call = || send(&server.service, get());
    let _empty = call().await.unwrap();
    call().await.unwrap_err();
    assert!(start(call()).await.await.unwrap_err().is_panic());
    let (hung, unread, mut failed) = (start(call()).await, call().await, call().await.unwrap());
    assert_eq!(server.health.in_flight(), 3);
    cancel(hung).await;
    drop(unread);
    feed.fail();
    assert!(read(failed.body_mut()).await.error.is_some());
    assert_eq!(server.health.in_flight(), 0);
}

#[tokio::test(start_paused = true)]
async fn held_work_is_told_to_close_and_is_waited_for() {
    let health = HealthLayer::new().handle();
    let (hold, closing) = (health.hold(), health.closing());
    tokio::spawn(async move {
        closing.await;
        sleep(secs(2)).await;
        drop(hold);
    });
    sleep(secs(100)).await;
    assert_eq!(timed(health.drain()).await, (true, secs(7)));
}

#[tokio::test(start_paused = true)]
async fn http1_answers_close_their_connections_unless_they_take_them_over() {
    let server = server([200]);
    let closes = async |method, version, status| {
        server.mock.script([Reply::status(status)]);
        let mut request = request(method, "http://a.test/", &[]);
        *request.version_mut() = version;
        let answer = send(&server.service, request).await.unwrap();
        answer.headers().get("connection").is_some_and(|value| value == "close")
    };
    assert!(!closes("GET", Version::HTTP_11, 200).await);
    drop(server.health.drain());
    assert!(closes("GET", Version::HTTP_11, 200).await);
    assert!(!closes("GET", Version::HTTP_2, 200).await);
    assert!(!closes("GET", Version::HTTP_11, 101).await);
    assert!(!closes("CONNECT", Version::HTTP_11, 200).await);
}

#[tokio::test(start_paused = true)]
async fn a_slow_check_neither_hides_nor_delays_the_drain() {
    let builder = HealthLayer::builder().check("db", Check::new(|| sleep(ms(500))));
    let health = builder.build().unwrap().handle();
    let earlier = start(send(&health.readiness(), get())).await;
    drop(health.drain());
    let ((code, _), took) = timed(readiness(&health)).await;
    assert_eq!((code, took), (503, ms(0)));
    assert_eq!(earlier.await.unwrap().unwrap().status(), 503);
}
