//! The other libraries' layers, each with the same limits as ours.

use crate::stacks::RETRIES;
use crate::upstream::{Answer, Body, Upstream};
use http::{Request, Response};
use recloser::{AsyncRecloser, Recloser, RecloserFuture};
use std::future::{Ready, ready};
use std::io;
use std::task::{Context, Poll};
use std::time::Duration;
use tower::Service;
use tower_resilience::{bulkhead, circuitbreaker, timelimiter};

pub(crate) fn resilience_bulkhead(limit: usize) -> bulkhead::BulkheadLayer {
    bulkhead::BulkheadLayer::builder().max_concurrent_calls(limit).build().expect("valid settings")
}

pub(crate) fn resilience_timeout(limit: Duration) -> timelimiter::TimeLimiterLayer {
    timelimiter::TimeLimiterLayer::builder().timeout_duration(limit).build()
}

pub(crate) fn resilience_breaker() -> circuitbreaker::CircuitBreakerLayer {
    circuitbreaker::CircuitBreakerLayer::builder().build().expect("valid settings")
}

/// The least policy that tower's retry can be given: any error or 5xx, at once.
#[derive(Clone)]
pub(crate) struct Retries(usize);

impl Default for Retries {
    fn default() -> Self {
        Self(RETRIES)
    }
}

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

/// recloser wraps a future, and this is the least service that can be made of it.
#[derive(Clone)]
pub(crate) struct Reclosing(AsyncRecloser, Upstream);

impl Reclosing {
    pub(crate) fn new(upstream: Upstream) -> Self {
        Self(Recloser::default().into(), upstream)
    }
}

impl Service<Request<Body>> for Reclosing {
    type Response = Response<Body>;
    type Error = recloser::Error<io::Error>;
    type Future = RecloserFuture<Answer, recloser::AnyError>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        self.0.call(self.1.call(request))
    }
}
