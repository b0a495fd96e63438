//! Tower layers that make HTTP clients and servers survive failure.
//!
//! [`ClientLayer`] and [`ServerLayer`] are the standard stacks, with defaults fit for production:
//!
//! ```no_run
//! use axum::{Router, routing::get};
//! use hyper_util::{client::legacy::Client, rt::TokioExecutor};
//! use staunch::{ClientLayer, ServerLayer};
//! use tower::{ServiceBuilder, ServiceExt};
//!
//! # async fn run() -> Result<(), staunch::BoxError> {
//! let hyper_client = Client::builder(TokioExecutor::new()).build_http();
//! let client = ServiceBuilder::new().layer(ClientLayer::new()).service(hyper_client);
//! let response = client.oneshot(http::Request::get("http://localhost:3000").body(String::new())?).await?;
//!
//! let app: Router = Router::new().route("/", get("hello")).layer(ServerLayer::new());
//! # Ok(()) }
//! ```
//!
//! They are made of layers that also work alone, and in any order:
//!
//! | Layer | Feature | What it does |
//! |---|---|---|
//! | [`RetryLayer`] | `retry` | tries again, when that is safe and likely to help |
//! | [`TimeoutLayer`] | `timeout` | bounds readiness, the head and the body |
//! | [`CircuitBreakerLayer`] | `circuit-breaker` | stops calling an upstream that is down |
//! | [`BulkheadLayer`] | `bulkhead` | limits the calls in flight |
//! | [`RespondLayer`] | always | turns errors into answers, as axum wants |
//!
//! All are on by default, and so is `hyper`, which recognises the errors of hyper and h2. `full`
//! turns on every feature.
//!
//! A layer's `new` cannot fail; its `builder()` has every setting, and ends in a [`ConfigError`] if
//! one is wrong. State belongs to the layer value, and is shared by its clones and their services.
//! Every layer fails with the one [`Error`], and reports what it does as [`Event`]s.

#[cfg(all(
    feature = "bulkhead",
    feature = "circuit-breaker",
    feature = "retry",
    feature = "timeout"
))]
pub mod client;
#[cfg(all(feature = "bulkhead", feature = "timeout"))]
pub mod server;
#[cfg(all(feature = "bulkhead", feature = "timeout"))]
mod stack;

#[cfg(all(
    feature = "bulkhead",
    feature = "circuit-breaker",
    feature = "retry",
    feature = "timeout"
))]
pub use client::{ClientBody, ClientLayer, ClientService};
#[cfg(all(feature = "bulkhead", feature = "timeout"))]
pub use server::{ServerLayer, ServerService};
#[cfg(feature = "bulkhead")]
pub use staunch_bulkhead::{self as bulkhead, BulkheadLayer};
#[cfg(feature = "circuit-breaker")]
pub use staunch_circuit_breaker::{self as circuit_breaker, CircuitBreakerLayer, Window};
pub use staunch_core::{
    Attempts, Backoff, BoxError, Budget, BudgetBuilder, CircuitState, ConfigError, Error,
    ErrorKind, Event, EventKind, GiveUp, Health, Jitter, Key, Limit, Outcome, Repeat, ReplayBody,
    RequestHead, RespondLayer, ResponseBody, SafeToRepeat, Verdict, deadline, replay, respond,
    wait_hint,
};
#[cfg(feature = "retry")]
pub use staunch_retry::{self as retry, RetryLayer};
#[cfg(feature = "timeout")]
pub use staunch_timeout::{self as timeout, TimeoutLayer};

/// The code in the README and the manual is tested.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../../../README.md")]
    struct Readme;
    #[doc = include_str!("../../../docs/layer-order.md")]
    struct LayerOrder;
    #[doc = include_str!("../../../docs/telemetry.md")]
    struct Telemetry;
    #[doc = include_str!("../../../docs/troubleshooting.md")]
    struct Troubleshooting;
}
