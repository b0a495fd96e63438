//! The retry layer around a scripted service.
#![cfg(test)]

mod any;
mod attempts;
mod budget;
mod config;
mod discard;
mod factory;
mod hooks;
mod inspect;
#[cfg(feature = "store")]
mod jobs;
mod limits;
mod model;
mod overrides;
mod replay;
mod resume;
mod safety;
mod stop;
mod waits;

use http::Response;
use staunch_core::{Attempts, Backoff, Budget, EventKind, GiveUp};
use staunch_mock::{Events, Mock, Reply, Seen, secs};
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

/// The reason in each event that told of giving up.
fn reasons(events: &Events) -> Vec<GiveUp> {
    let reason = |seen: Seen| match seen.kind {
        EventKind::GaveUp { reason, .. } => Some(reason),
        _ => None,
    };
    events.all().into_iter().filter_map(reason).collect()
}

/// A budget of so many retries, which never refills.
fn budget_of(retries: u32) -> Budget {
    Budget::builder().ratio(0.0).reserve(retries).refill_per_second(0.0).build().unwrap()
}
