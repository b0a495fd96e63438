//! What `PaceLayer` does, on a paused clock. `tests/batches` measures how well.
#![cfg(test)]

mod bounds;
mod control;
mod keys;
mod learning;

use http::Request;
use staunch_core::Error;
use staunch_mock::{Mock, Reply, TestBody, get, send, start, timed};
use staunch_rate_limit::{Pace, PaceLayer};
use std::time::Duration;
use tokio::task::JoinHandle;
use tower::Layer;

/// A 429 with a `Retry-After`.
fn throttled(hint: &str) -> Reply {
    Reply::status(429).header("retry-after", hint)
}

/// A 200 with quota headers.
fn quota(left: &str, reset: &str) -> Reply {
    Reply::status(200).header("x-ratelimit-remaining", left).header("x-ratelimit-reset", reset)
}

/// A service whose first call has been given `reply`. Later ones get a 200.
async fn after(layer: &PaceLayer, reply: Reply) -> (Pace<Mock>, Mock) {
    let mock = Mock::new([reply, Reply::status(200)]);
    let service = layer.layer(mock.clone());
    send(&service, get()).await.unwrap();
    (service, mock)
}

/// How long `request` is held back.
async fn wait_of(service: &Pace<Mock>, request: Request<TestBody>) -> Duration {
    let (answer, wait) = timed(send(service, request)).await;
    answer.unwrap();
    wait
}

/// Starts `count` calls, one after another.
async fn crowd(service: &Pace<Mock>, count: usize) -> Vec<JoinHandle<Result<u16, Error>>> {
    let mut calls = Vec::new();
    for _ in 0..count {
        let call = send(service, get());
        calls.push(start(async { Ok(call.await?.status().as_u16()) }).await);
    }
    calls
}

async fn finish(calls: Vec<JoinHandle<Result<u16, Error>>>) {
    for call in calls {
        timed(call).await.0.unwrap().unwrap();
    }
}
