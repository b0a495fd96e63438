//! The timeout layer around a scripted service.
#![cfg(test)]

mod any;
mod body;
mod config;
mod connect;
mod deadline;
mod head;
mod header;
mod nesting;
mod overrides;
mod readiness;
mod retry;

use staunch_mock::{Mock, Reply, secs};
use staunch_timeout::{Timeout, TimeoutBuilder, TimeoutLayer};
use tower::Layer;

fn one_second() -> TimeoutBuilder {
    TimeoutLayer::builder().limit(secs(1))
}

fn around(
    builder: TimeoutBuilder,
    script: impl IntoIterator<Item: Into<Reply>>,
) -> (Timeout<Mock>, Mock) {
    let mock = Mock::new(script);
    (builder.build().unwrap().layer(mock.clone()), mock)
}
