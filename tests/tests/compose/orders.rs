//! Every order of the four layers, outermost first, around a client and at each place in axum.

use crate::support::*;
use axum::handler::Handler;
use axum::{Router, routing};
use staunch::{BulkheadLayer, CircuitBreakerLayer, RespondLayer, RetryLayer, TimeoutLayer};
use tower::ServiceBuilder;

fn breaker() -> CircuitBreakerLayer {
    CircuitBreakerLayer::new()
}

fn bulkhead() -> BulkheadLayer {
    BulkheadLayer::new(1)
}

fn retry() -> RetryLayer {
    RetryLayer::new()
}

fn timeout() -> TimeoutLayer {
    TimeoutLayer::new(LIMIT)
}

macro_rules! orders {
    ($($name:ident: $($layer:ident),+;)+) => {$(
        mod $name {
            use super::*;

            #[tokio::test]
            async fn retries_around_a_hyper_client() {
                let client = ServiceBuilder::new()$(.layer($layer()))+.service(hyper_client());
                assert_fetches(client, &flaky()).await;
            }

            #[tokio::test]
            async fn serves_as_a_router_route_and_handler_layer() {
                let layers = (RespondLayer::new(), $($layer()),+);
                let router = Router::new().route("/", routing::get(hello));
                assert_serves(router.clone().layer(layers.clone())).await;
                assert_serves(router.route_layer(layers.clone())).await;
                assert_serves(Router::new().route("/", routing::get(hello.layer(layers)))).await;
            }
        }
    )+};
}

orders! {
    breaker_bulkhead_retry_timeout: breaker, bulkhead, retry, timeout;
    breaker_bulkhead_timeout_retry: breaker, bulkhead, timeout, retry;
    breaker_retry_bulkhead_timeout: breaker, retry, bulkhead, timeout;
    breaker_retry_timeout_bulkhead: breaker, retry, timeout, bulkhead;
    breaker_timeout_bulkhead_retry: breaker, timeout, bulkhead, retry;
    breaker_timeout_retry_bulkhead: breaker, timeout, retry, bulkhead;
    bulkhead_breaker_retry_timeout: bulkhead, breaker, retry, timeout;
    bulkhead_breaker_timeout_retry: bulkhead, breaker, timeout, retry;
    bulkhead_retry_breaker_timeout: bulkhead, retry, breaker, timeout;
    bulkhead_retry_timeout_breaker: bulkhead, retry, timeout, breaker;
    bulkhead_timeout_breaker_retry: bulkhead, timeout, breaker, retry;
    bulkhead_timeout_retry_breaker: bulkhead, timeout, retry, breaker;
    retry_breaker_bulkhead_timeout: retry, breaker, bulkhead, timeout;
    retry_breaker_timeout_bulkhead: retry, breaker, timeout, bulkhead;
    retry_bulkhead_breaker_timeout: retry, bulkhead, breaker, timeout;
    retry_bulkhead_timeout_breaker: retry, bulkhead, timeout, breaker;
    retry_timeout_breaker_bulkhead: retry, timeout, breaker, bulkhead;
    retry_timeout_bulkhead_breaker: retry, timeout, bulkhead, breaker;
    timeout_breaker_bulkhead_retry: timeout, breaker, bulkhead, retry;
    timeout_breaker_retry_bulkhead: timeout, breaker, retry, bulkhead;
    timeout_bulkhead_breaker_retry: timeout, bulkhead, breaker, retry;
    timeout_bulkhead_retry_breaker: timeout, bulkhead, retry, breaker;
    timeout_retry_breaker_bulkhead: timeout, retry, breaker, bulkhead;
    timeout_retry_bulkhead_breaker: timeout, retry, bulkhead, breaker;
}
