//! The names that are a contract, used as a newcomer would, with no type annotation.

use crate::support::{LIMIT, assert_fetches, assert_serves, flaky, hello as handler};
use axum::{Router, routing::get};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use staunch::{
    Backoff, BulkheadLayer, CircuitBreakerLayer, ClientLayer, RespondLayer, RetryLayer,
    ServerLayer, TimeoutLayer,
};
use staunch::{ConfigError, ErrorKind};
use staunch_tests::{Fault, FaultServer, Reply};
use std::time::Duration;
use tower::{Layer, ServiceBuilder, ServiceExt};

#[tokio::test]
async fn the_standard_client_is_one_line() {
    let hyper_client = Client::builder(TokioExecutor::new()).build_http();
    let client = ServiceBuilder::new().layer(ClientLayer::new()).service(hyper_client);
    assert_fetches(client, &flaky()).await;
}

#[tokio::test]
async fn the_standard_server_is_one_line() {
    let app = Router::new().route("/", get(handler)).layer(ServerLayer::new());
    assert_serves(app).await;
}

#[tokio::test]
async fn the_client_can_be_stacked_layer_by_layer() {
    let hyper_client = Client::builder(TokioExecutor::new()).build_http();
    let client = ServiceBuilder::new()
        .layer(BulkheadLayer::new(100))
        .layer(TimeoutLayer::new(Duration::from_secs(30)))
        .layer(RetryLayer::new())
        .layer(CircuitBreakerLayer::new())
        .layer(TimeoutLayer::new(Duration::from_secs(10)))
        .service(hyper_client);
    assert_fetches(client, &flaky()).await;
}

#[tokio::test]
async fn a_tuple_under_respond_layer_fits_a_router() {
    let (router, limit) = (Router::new().route("/", get(handler)), LIMIT);
    let app = router.layer((RespondLayer::new(), BulkheadLayer::new(64), TimeoutLayer::new(limit)));
    assert_serves(app).await;
}

#[tokio::test]
async fn the_builders_make_working_layers() -> Result<(), ConfigError> {
    let [base, cap, wait, step, pause] = [1, 10, 1, 1, 1000].map(Duration::from_millis);
    let retry = RetryLayer::builder()
        .max_retries(5)
        .backoff(Backoff::exponential(base).max(cap))
        .no_budget()
        .build()?;
    let breaker = CircuitBreakerLayer::builder()
        .consecutive_failures(3)
        .open_for(pause)
        .probes(1)
        .successes_to_close(1)
        .build()?;
    assert_fetches((retry, breaker).layer(crate::support::hyper_client()), &flaky()).await;

    for backoff in [Backoff::fixed(wait), Backoff::linear(step)] {
        let retry = RetryLayer::builder().backoff(backoff).build()?;
        assert_fetches(retry.layer(crate::support::hyper_client()), &flaky()).await;
    }
    Ok(())
}

#[tokio::test]
async fn an_error_tells_its_kind() {
    let server = FaultServer::start(Reply::fault(Fault::Hang));
    let client = TimeoutLayer::new(Duration::from_millis(10)).layer(crate::support::hyper_client());
    let error = client.oneshot(crate::support::get(&server)).await.unwrap_err();
    assert!(error.kind() == ErrorKind::Timeout);
}
