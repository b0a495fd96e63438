//! Hedging around a scripted service.
#![cfg(test)]

mod any;
mod bodies;
mod budget;
mod percentile;
mod race;
mod safety;
mod settings;
mod stacks;
mod tail;

use http::Response;
use staunch_core::{EventKind, GiveUp};
use staunch_hedge::{Hedge, HedgeBuilder, HedgeLayer, Hedged};
use staunch_mock::{Events, Mock, Reply, ms};
use tower::Layer;

/// A hedge after 50 ms, however many there have been.
fn eager() -> HedgeBuilder {
    HedgeLayer::builder().delay(ms(50)).no_budget()
}

fn after(millis: u64, status: u16) -> Reply {
    Reply::status(status).after(ms(millis))
}

fn around(
    builder: HedgeBuilder,
    script: impl IntoIterator<Item = Reply>,
) -> (Hedge<Mock>, Mock, Events) {
    let (mock, events) = (Mock::new(script), Events::default());
    (builder.on_event(events.listener()).build().unwrap().layer(mock.clone()), mock, events)
}

fn winner<B>(response: &Response<B>) -> Option<u32> {
    response.extensions().get::<Hedged>().map(|hedged| hedged.winner())
}

fn skips(events: &Events) -> Vec<GiveUp> {
    let reason = |kind| match kind {
        EventKind::HedgeSkipped { reason, .. } => Some(reason),
        _ => None,
    };
    events.all().into_iter().filter_map(|seen| reason(seen.kind)).collect()
}
