//! The rate limit around a scripted service.
#![cfg(test)]

mod config;
mod keys;
mod model;
mod peers;
mod queue;
mod rate;
mod stores;

use http::Request;
use staunch_core::ErrorKind;
use staunch_mock::{Mock, TestBody, request, secs, send};
use staunch_rate_limit::{RateLimit, RateLimitBuilder, RateLimitLayer};
use std::time::Duration;
use tower::Layer;

fn one_a_second() -> RateLimitBuilder {
    RateLimitLayer::builder().rate(1, secs(1))
}

fn around(builder: RateLimitBuilder) -> (RateLimit<Mock>, Mock) {
    let mock = Mock::new([200]);
    (builder.build().unwrap().layer(mock.clone()), mock)
}

/// A request with `number` in its header `n`.
fn numbered(number: u32) -> Request<TestBody> {
    request("GET", "http://a.test/", &[("n", &number.to_string())])
}

/// The wait that `request` is refused with, if it is.
async fn refusal(service: &RateLimit<Mock>, request: Request<TestBody>) -> Option<Duration> {
    let error = send(service, request).await.err()?;
    assert_eq!(error.kind(), ErrorKind::RateLimited);
    Some(error.retry_after().unwrap())
}

async fn passes(service: &RateLimit<Mock>, request: Request<TestBody>) -> bool {
    refusal(service, request).await.is_none()
}
