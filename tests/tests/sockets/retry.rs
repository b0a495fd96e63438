//! Which requests are sent again, and what the caller gets.

use crate::support::*;
use axum::body::Body;
use http::{Method, Request};
use staunch::{
    Backoff, CircuitBreakerLayer, ClientLayer, ErrorKind, EventKind, GiveUp, RetryLayer,
    TimeoutLayer,
};
use staunch_tests::{ClosedPort, Fault, FaultServer, Reply};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};
use tower::{Layer, ServiceBuilder, ServiceExt};

over_both_protocols!(
    a_lasting_503_reaches_the_caller_whole_after_four_attempts,
    small_503s_leave_the_connection_reusable,
    a_503_whose_body_hangs_breaks_or_is_huge_is_still_retried,
    a_retry_has_the_head_of_the_first_attempt,
    a_retry_waits_for_the_servers_hint,
    the_caller_reads_the_503_when_the_circuit_refuses_its_retry,
    a_post_that_is_never_answered_is_delivered_once,
    a_post_is_repeated_after_a_reset_only_with_an_idempotency_key,
    a_post_to_a_closed_port_is_delivered_once_it_opens,
    an_attempt_after_a_hung_one_gets_a_fresh_timer,
);

fn busy() -> Reply {
    Reply::status(503).body("busy")
}

async fn a_lasting_503_reaches_the_caller_whole_after_four_attempts(protocol: Protocol) {
    let server = FaultServer::start(busy().trailer("load", "high"));
    let client = ClientLayer::new().layer(transport(protocol));
    let request =
        Request::get(server.uri("/")).header("te", "trailers").body(Body::empty()).unwrap();

    let answer = send(&client, request).await.unwrap();
    assert_eq!(answer.summary(), (503, "busy"));
    assert_eq!(answer.trailers.unwrap()["load"], "high");
    assert_eq!(answer.attempts.unwrap().gave_up(), Some(GiveUp::Exhausted));
    assert_eq!(server.requests().len(), 4);
}

async fn small_503s_leave_the_connection_reusable(protocol: Protocol) {
    // The second body is still on its way when its head is judged.
    let late = Reply::status(503).body("bu").pause(ms(5)).body("sy");
    let server =
        FaultServer::start([busy(), late, busy().body(vec![b'.'; 32 * 1024]), Reply::ok()]);
    let layer = ClientLayer::builder().retry(|retry| retry.backoff(Backoff::fixed(ms(100))));
    let client = layer.build().unwrap().layer(transport(protocol));

    assert_eq!(send(&client, get(server.uri("/"))).await.unwrap().status, 200);
    assert_eq!((server.requests().len(), server.connections()), (4, 1));
}

async fn a_503_whose_body_hangs_breaks_or_is_huge_is_still_retried(protocol: Protocol) {
    let huge = busy().body(vec![b'.'; 1 << 20]);
    let server = FaultServer::start([
        busy().then(Fault::Hang),
        busy().then(Fault::Reset),
        huge,
        Reply::ok(),
    ]);
    let client = quick_retry().layer(transport(protocol));

    assert_eq!(send(&client, get(server.uri("/"))).await.unwrap().status, 200);
}

async fn a_retry_has_the_head_of_the_first_attempt(protocol: Protocol) {
    let server = FaultServer::start([busy(), Reply::ok()]);
    let request = Request::put(server.uri("/a%20b?c=d"))
        .header("x-many", "one")
        .header("authorization", "Bearer token")
        .header("x-many", "two")
        .header("x-opaque", &b"caf\xe9"[..])
        .header("x-empty", "");
    send(&quick_retry().layer(transport(protocol)), request.body(Body::from("data")).unwrap())
        .await
        .unwrap();

    let [first, second] = server.requests().try_into().unwrap();
    assert_eq!(first.headers["content-length"], "4");
    assert_eq!(Vec::from_iter(&first.headers), Vec::from_iter(&second.headers));
    assert_eq!((first.method, first.uri, first.body), (second.method, second.uri, second.body));
}

async fn a_retry_waits_for_the_servers_hint(protocol: Protocol) {
    let server = FaultServer::start([Reply::status(429).header("retry-after", "0.3"), Reply::ok()]);
    let start = Instant::now();
    let answer =
        send(&quick_retry().layer(transport(protocol)), get(server.uri("/"))).await.unwrap();

    assert_eq!(answer.status, 200);
    assert!(start.elapsed() >= ms(300));
}

async fn the_caller_reads_the_503_when_the_circuit_refuses_its_retry(protocol: Protocol) {
    let server = FaultServer::start(busy());
    let breaker = CircuitBreakerLayer::builder().consecutive_failures(2).open_for(ms(600_000));
    let client = (quick_retry(), breaker.build().unwrap()).layer(transport(protocol));

    assert_eq!(send(&client, get(server.uri("/"))).await.unwrap().summary(), (503, "busy"));
    assert_eq!(server.requests().len(), 2);
}

async fn a_post_that_is_never_answered_is_delivered_once(protocol: Protocol) {
    let server = FaultServer::start(Reply::fault(Fault::Hang));
    let client = (quick_retry(), TimeoutLayer::new(ms(500))).layer(transport(protocol));

    let error = send(&client, post(server.uri("/"))).await.unwrap_err();
    assert_eq!((error.kind(), error.gave_up()), (ErrorKind::Timeout, Some(GiveUp::Unsafe)));
    server.wait_until(|seen| !seen.is_empty()).await;
    assert_eq!(server.requests().len(), 1);
}

async fn a_post_is_repeated_after_a_reset_only_with_an_idempotency_key(protocol: Protocol) {
    let server =
        FaultServer::start([Reply::fault(Fault::Reset), Reply::fault(Fault::Reset), Reply::ok()]);
    let client = quick_retry().layer(transport(protocol));
    send(&client, post(server.uri("/"))).await.unwrap_err();
    assert_eq!(server.requests().len(), 1);

    let keyed =
        Request::post(server.uri("/")).header("idempotency-key", "1").body(Body::from("order"));
    assert_eq!(send(&client, keyed.unwrap()).await.unwrap().status, 200);
    assert_eq!(server.requests().len(), 3);
}

async fn a_post_to_a_closed_port_is_delivered_once_it_opens(protocol: Protocol) {
    let port = ClosedPort::new();
    let uri = port.uri("/");
    let (port, server) = (Mutex::new(Some(port)), Arc::new(Mutex::new(None)));
    let started = server.clone();
    let retry = quick(RetryLayer::builder()).on_event(move |_| {
        if let Some(port) = port.lock().unwrap().take() {
            *started.lock().unwrap() = Some(FaultServer::start_on(port, Reply::status(201)));
        }
    });

    let answer = send(&retry.build().unwrap().layer(transport(protocol)), post(uri)).await.unwrap();
    assert_eq!((answer.status.as_u16(), answer.attempts.unwrap().count()), (201, 2));
    let [seen] = server.lock().unwrap().take().unwrap().requests().try_into().unwrap();
    assert_eq!((seen.method, &*seen.body), (Method::POST, &b"order"[..]));
}

async fn an_attempt_after_a_hung_one_gets_a_fresh_timer(protocol: Protocol) {
    let server =
        FaultServer::start([Reply::fault(Fault::Hang), Reply::ok().delay(ms(50)).body("fine")]);
    let layer =
        ClientLayer::builder().retry(quick).attempt_timeout(|timeout| timeout.limit(ms(1000)));
    let client = layer.build().unwrap().layer(transport(protocol));

    let answer = send(&client, get(server.uri("/"))).await.unwrap();
    assert_eq!(answer.summary(), (200, "fine"));
    assert_eq!(answer.attempts.unwrap().count(), 2);
}

#[tokio::test]
async fn a_layer_outside_sees_one_request_and_a_layer_inside_sees_each_attempt() {
    let server = FaultServer::start([busy(), busy(), Reply::ok()]);
    fn count<T>(counter: &AtomicUsize, request: T) -> T {
        counter.fetch_add(1, Ordering::SeqCst);
        request
    }
    static OUTSIDE: AtomicUsize = AtomicUsize::new(0);
    static INSIDE: AtomicUsize = AtomicUsize::new(0);
    let client = ServiceBuilder::new()
        .map_request(|request| count(&OUTSIDE, request))
        .layer(quick_retry())
        .map_request(|request| count(&INSIDE, request))
        .service(transport(Protocol::Http1));

    assert_eq!(send(&client, get(server.uri("/"))).await.unwrap().status, 200);
    assert_eq!((OUTSIDE.load(Ordering::SeqCst), INSIDE.load(Ordering::SeqCst)), (1, 3));
}

#[tokio::test]
async fn nested_retry_layers_do_not_multiply_attempts() {
    for reply in [busy(), Reply::fault(Fault::Reset)] {
        let server = FaultServer::start(reply);
        let client = (quick_retry(), quick_retry()).layer(transport(Protocol::Http1));
        let result = send(&client, get(server.uri("/"))).await;
        assert_eq!(server.requests().len(), 4, "{result:?}");
    }
}

#[tokio::test]
async fn dropping_the_call_during_a_backoff_sends_nothing_more() {
    let server = FaultServer::start(busy());
    let backing_off = Arc::new(Notify::new());
    let notify = backing_off.clone();
    let retry = RetryLayer::builder().backoff(Backoff::fixed(ms(200))).on_event(move |event| {
        if matches!(event.kind(), EventKind::Retry { .. }) {
            notify.notify_one();
        }
    });
    let client = retry.build().unwrap().layer(transport(Protocol::Http1));

    tokio::select! {
        biased;
        () = backing_off.notified() => {}
        result = client.clone().oneshot(get(server.uri("/"))) => panic!("ended early: {result:?}"),
    }
    sleep(ms(500)).await;
    assert_eq!(server.requests().len(), 1);
}
