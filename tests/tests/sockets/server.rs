//! `RespondLayer` and `ServerLayer` on an axum server.

use crate::support::*;
use axum::body::Body;
use axum::{Router, routing};
use http::Request;
use staunch::{CircuitBreakerLayer, ClientLayer, RespondLayer, ServerLayer};
use staunch_tests::{ClosedPort, FaultServer, Reply};
use std::future::pending;
use tower::{Layer, ServiceBuilder, ServiceExt};

over_both_protocols!(
    a_healthy_answer_keeps_its_length,
    a_slow_handler_gets_504,
    an_open_stream_locks_no_one_out,
    a_proxy_answers_502_without_the_errors_text_and_then_503,
);

#[track_caller]
fn assert_problem(answer: &Answer, status: u16) {
    assert_eq!(answer.status, status);
    assert_eq!(answer.headers["content-type"], "application/problem+json");
    assert_eq!(serde_json::from_str::<serde_json::Value>(&answer.body).unwrap()["status"], status);
}

fn hung_app() -> Router {
    let layer = ServerLayer::builder().timeout(|timeout| timeout.limit(ms(100))).build().unwrap();
    Router::new().route("/", routing::any(pending::<()>)).layer(layer)
}

async fn a_healthy_answer_keeps_its_length(protocol: Protocol) {
    let uri =
        serve(Router::new().route("/", routing::get("hello")).layer(ServerLayer::new())).await;
    let answer = send(&transport(protocol), get(uri("/"))).await.unwrap();
    assert_eq!(answer.summary(), (200, "hello"));
    assert_eq!(answer.headers["content-length"], "5");
}

async fn a_slow_handler_gets_504(protocol: Protocol) {
    let uri = serve(hung_app()).await;
    assert_problem(&send(&transport(protocol), get(uri("/"))).await.unwrap(), 504);
}

#[tokio::test]
async fn a_slow_grpc_handler_gets_deadline_exceeded() {
    let uri = serve(hung_app()).await;
    let request =
        Request::post(uri("/")).header("content-type", "application/grpc").body(Body::empty());
    let response = transport(Protocol::Http2).request(request.unwrap()).await.unwrap();

    assert_eq!(response.status(), 200);
    assert_eq!(response.headers()["grpc-status"], "4");
    assert!(http_body::Body::is_end_stream(response.body()), "a Trailers-Only answer is one frame");
}

async fn an_open_stream_locks_no_one_out(protocol: Protocol) {
    let endless =
        || async { Body::from_stream(futures_util::stream::pending::<std::io::Result<String>>()) };
    let layer = ServerLayer::builder().bulkhead(|bulkhead| bulkhead.limit(1)).build().unwrap();
    let app =
        Router::new().route("/stream", routing::get(endless)).route("/", routing::get("fine"));
    let uri = serve(app.layer(layer)).await;
    let client = transport(protocol);

    let stream = eventually(client.request(get(uri("/stream")))).await.unwrap();
    assert_eq!(send(&client, get(uri("/"))).await.unwrap().summary(), (200, "fine"));
    assert_eq!(stream.status(), 200);
}

async fn a_proxy_answers_502_without_the_errors_text_and_then_503(protocol: Protocol) {
    let upstream = ClosedPort::new();
    let target = upstream.uri("/");
    let breaker = CircuitBreakerLayer::builder().consecutive_failures(1).open_for(ms(600_000));
    let proxy = ServiceBuilder::new()
        .layer((RespondLayer::new(), breaker.build().unwrap()))
        .map_request(move |_: Request<Body>| get(target.clone()))
        .service(transport(protocol));
    let uri = serve(Router::new().fallback_service(proxy)).await;
    let client = transport(protocol);

    let failed = send(&client, get(uri("/"))).await.unwrap();
    assert_problem(&failed, 502);
    assert!(!failed.body.to_lowercase().contains("connect"), "{failed:?}");
    let refused = send(&client, get(uri("/"))).await.unwrap();
    assert_problem(&refused, 503);
    let wait: u32 = refused.headers["retry-after"].to_str().unwrap().parse().unwrap();
    assert!((1..=600).contains(&wait));
}

#[tokio::test]
async fn a_client_in_a_handler_does_not_wait_past_the_handlers_deadline() {
    let upstream = FaultServer::start(Reply::status(503).header("retry-after", "20").body("busy"));
    let (client, target) =
        (ClientLayer::new().layer(transport(Protocol::Http1)), upstream.uri("/"));
    let handler = || async move { client.oneshot(get(target)).await.unwrap().map(Body::new) };
    let layer =
        ServerLayer::builder().timeout(|timeout| timeout.limit(ms(10_000))).build().unwrap();
    let uri = serve(Router::new().route("/", routing::get(handler)).layer(layer)).await;

    assert_eq!(
        send(&transport(Protocol::Http1), get(uri("/"))).await.unwrap().summary(),
        (503, "busy")
    );
    assert_eq!(upstream.requests().len(), 1);
}
