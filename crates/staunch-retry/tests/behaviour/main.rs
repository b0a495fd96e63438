//! The retry layer around a scripted service.
#![cfg(test)]

mod attempts;
mod budget;
mod config;
mod discard;
mod replay;
mod safety;
mod waits;

use http::Response;
use staunch_core::{Attempts, Backoff, GiveUp};
use staunch_mock::{Mock, Reply, secs};
use staunch_retry::{Retry, RetryBuilder, RetryLayer};
use tower::Layer;

/// The defaults, but with waits of exactly one second.
fn steady() -> RetryBuilder {
    RetryLayer::builder().backoff(Backoff::fixed(secs(1)))
}

fn around(
    builder: RetryBuilder,
    script: impl IntoIterator<Item: Into<Reply>>,
) -> (Retry<Mock>, Mock) {
    let mock = Mock::new(script);
    (builder.build().unwrap().layer(mock.clone()), mock)
}

fn hinted(status: u16, wait: &str) -> Reply {
    Reply::status(status).header("retry-after", wait)
}

fn gave_up<B>(response: &Response<B>) -> Option<GiveUp> {
    response.extensions().get::<Attempts>()?.gave_up()
}
