//! The stacks that are compared, each with the same limits.

use crate::upstream::{Body, Upstream, request};
use http::{Request, Response};
use staunch::{BulkheadLayer, CircuitBreakerLayer, ClientLayer, RetryLayer, TimeoutLayer};
use std::fmt::Debug;
use std::future::{Ready, ready};
use std::time::Duration;
use tower::{Service, ServiceBuilder, ServiceExt};
use tower_resilience as resilience;

const LIMIT: usize = 100;
const TOTAL: Duration = Duration::from_secs(30);
const ATTEMPT: Duration = Duration::from_secs(10);
const RETRIES: usize = 3;

/// A stack under test.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stack {
    /// No layer: what the others are measured against.
    Bare,
    /// Bulkhead, timeout, retry, circuit breaker, timeout.
    Staunch,
    /// `ClientLayer`: the same five, with state for each origin.
    StaunchClient,
    /// Concurrency limit, timeout, retry, timeout. tower has no breaker.
    Tower,
    /// Bulkhead, time limiter, retry, circuit breaker, time limiter.
    TowerResilience,
}

impl Stack {
    /// Every stack, the bare one first.
    pub const ALL: [Self; 5] =
        [Self::Bare, Self::Staunch, Self::StaunchClient, Self::Tower, Self::TowerResilience];

    /// Its name in reports and on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Bare => "bare",
            Self::Staunch => "staunch, five layers",
            Self::StaunchClient => "staunch, ClientLayer",
            Self::Tower => "tower, four layers",
            Self::TowerResilience => "tower-resilience, five layers",
        }
    }

    /// Builds the stack and sends it `requests`, one after another.
    pub fn run(self, requests: u64) {
        let stack = ServiceBuilder::new();
        match self {
            Self::Bare => drive(Upstream, requests),
            Self::Staunch => {
                let stack = stack
                    .layer(BulkheadLayer::new(LIMIT))
                    .layer(TimeoutLayer::new(TOTAL))
                    .layer(RetryLayer::new())
                    .layer(CircuitBreakerLayer::new())
                    .layer(TimeoutLayer::new(ATTEMPT));
                drive(stack.service(Upstream), requests);
            }
            Self::StaunchClient => {
                drive(stack.layer(ClientLayer::new()).service(Upstream), requests);
            }
            Self::Tower => {
                let stack = stack
                    .concurrency_limit(LIMIT)
                    .timeout(TOTAL)
                    .retry(Retries(RETRIES))
                    .timeout(ATTEMPT);
                drive(stack.service(Upstream), requests);
            }
            Self::TowerResilience => {
                let limiter = |limit| {
                    resilience::timelimiter::TimeLimiterLayer::builder()
                        .timeout_duration(limit)
                        .build()
                };
                let bulkhead = resilience::bulkhead::BulkheadLayer::builder()
                    .max_concurrent_calls(LIMIT)
                    .build();
                let breaker = resilience::circuitbreaker::CircuitBreakerLayer::builder().build();
                let stack = stack
                    .layer(bulkhead.expect("the settings are valid"))
                    .layer(limiter(TOTAL))
                    .layer(
                        resilience::retry::RetryLayer::builder().max_attempts(RETRIES + 1).build(),
                    )
                    .layer(breaker.expect("the settings are valid"))
                    .layer(limiter(ATTEMPT));
                drive(stack.service(Upstream), requests);
            }
        }
    }
}

fn drive<S, R>(mut service: S, requests: u64)
where
    S: Service<Request<Body>, Response = Response<R>, Error: Debug>,
{
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()
        .expect("a runtime starts");
    let request = request();
    runtime.block_on(async {
        for _ in 0..requests {
            let response = service.ready().await.expect("it is ready").call(request.clone()).await;
            assert!(std::hint::black_box(response).expect("it answers").status().is_success());
        }
    });
}

/// The least policy that tower's retry can be given: any error or 5xx, at once.
#[derive(Clone)]
struct Retries(usize);

impl<E> tower::retry::Policy<Request<Body>, Response<Body>, E> for Retries {
    type Future = Ready<()>;

    fn retry(
        &mut self,
        _: &mut Request<Body>,
        result: &mut Result<Response<Body>, E>,
    ) -> Option<Ready<()>> {
        if result.as_ref().is_ok_and(|response| !response.status().is_server_error()) {
            return None;
        }
        self.0 = self.0.checked_sub(1)?;
        Some(ready(()))
    }

    fn clone_request(&mut self, request: &Request<Body>) -> Option<Request<Body>> {
        Some(request.clone())
    }
}
