//! `RateLimitLayer` on an axum server, and what our own client makes of its answers.

use crate::support::*;
use axum::{Router, routing};
use staunch::rate_limit::RateLimitBuilder;
use staunch::{ClientLayer, ErrorKind, RateLimitLayer, RespondLayer, wait_hint};
use std::net::SocketAddr;
use std::time::Duration;
use tokio::net::TcpListener;
use tower::Layer;

over_both_protocols!(
    one_limit_holds_over_two_routes_and_two_connections,
    our_client_waits_as_long_as_it_is_told_and_then_succeeds,
    a_pacing_client_stops_before_an_advertised_limit_refuses_it,
    a_forwarded_address_counts_only_from_a_named_proxy,
);

const HOUR: Duration = Duration::from_secs(3600);

fn hourly(count: u32) -> RateLimitBuilder {
    RateLimitLayer::builder().rate(count, HOUR)
}

fn app(limit: RateLimitBuilder) -> Router {
    let routes = Router::new().route("/a", routing::get("a")).route("/b", routing::get("b"));
    routes.layer((RespondLayer::new(), limit.build().unwrap()))
}

async fn one_limit_holds_over_two_routes_and_two_connections(protocol: Protocol) {
    let uri = serve(app(hourly(1).name("api"))).await;
    let (one, other) = (transport(protocol), transport(protocol));
    let (a, b) = tokio::join!(send(&one, get(uri("/a"))), send(&other, get(uri("/b"))));
    let mut answers = [a.unwrap(), b.unwrap()];
    answers.sort_by_key(|answer| answer.status);
    let [admitted, mut refused] = answers;
    assert_eq!((admitted.status.as_u16(), refused.status.as_u16()), (200, 429));

    let wait = wait_hint(&refused.headers).unwrap();
    assert!(wait > HOUR / 2 && wait <= HOUR, "{wait:?}");
    assert_eq!(refused.headers["content-type"], "application/problem+json");
    assert_eq!(refused.headers["ratelimit-policy"], r#""api";q=1;w=3600"#);
    assert_eq!(refused.headers["ratelimit"], format!(r#""api";r=0;t={}"#, wait.as_secs()));
    assert_eq!(refused.headers.remove("retry-after").unwrap(), wait.as_secs().to_string());
    assert_eq!(wait_hint(&refused.headers), Some(wait), "`RateLimit` alone says the same");
}

async fn our_client_waits_as_long_as_it_is_told_and_then_succeeds(protocol: Protocol) {
    let uri = serve(app(RateLimitLayer::builder().rate(1, ms(1000)))).await;
    let layer = ClientLayer::builder().retry(|retry| quick(retry).max_retries(1)).build().unwrap();
    let client = layer.layer(transport(protocol));
    // However slow the machine, some call comes within a second of the one before.
    let retried = eventually(async {
        loop {
            let answer = send(&client, get(uri("/a"))).await.unwrap();
            if answer.attempts.is_some() {
                break answer;
            }
        }
    });
    assert_eq!(retried.await.summary(), (200, "a"));
}

async fn a_pacing_client_stops_before_an_advertised_limit_refuses_it(protocol: Protocol) {
    let uri = serve(app(hourly(3).advertise(true))).await;
    let layer = ClientLayer::builder().pace(|pace| pace).build().unwrap();
    let client = layer.layer(transport(protocol));
    for _ in 0..3 {
        assert_eq!(send(&client, get(uri("/a"))).await.unwrap().summary(), (200, "a"));
    }
    let error = send(&client, get(uri("/b"))).await.unwrap_err();
    assert_eq!((error.kind(), error.layer()), (ErrorKind::RateLimited, Some("pace")));
}

async fn a_forwarded_address_counts_only_from_a_named_proxy(protocol: Protocol) {
    for (proxy, expected) in [("127.0.0.1", [200, 200, 429]), ("10.0.0.0/8", [200, 429, 429])] {
        let app = app(hourly(1).per_peer().trust_proxies([proxy]));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let uri = format!("http://{}/a", listener.local_addr().unwrap());
        let service = app.into_make_service_with_connect_info::<SocketAddr>();
        tokio::spawn(axum::serve(listener, service).into_future());

        for (peer, status) in ["192.0.2.1", "192.0.2.2", "192.0.2.1"].into_iter().zip(expected) {
            let mut request = get(uri.parse().unwrap());
            request.headers_mut().insert("x-forwarded-for", peer.parse().unwrap());
            assert_eq!(send(&transport(protocol), request).await.unwrap().status, status);
        }
    }
}

#[tokio::test]
async fn a_server_that_does_not_know_its_peers_answers_500() {
    let uri = serve(app(hourly(1).per_peer())).await;
    assert_eq!(send(&transport(Protocol::Http1), get(uri("/a"))).await.unwrap().status, 500);
}
