//! Sends one phase's requests through a client, and measures them.

use crate::upstream::{Phase, Upstream};
use http::{Request, Response};
use http_body_util::BodyExt;
use hyper::body::Body;
use staunch::BoxError;
use std::time::Duration;
use tokio::task::JoinSet;
use tokio::time::{Instant, interval, timeout};
use tower::{Service, ServiceExt};

/// 40 requests a second.
const GAP: Duration = Duration::from_millis(25);
/// When a caller walks away. Without it, the bare client would wait for ever.
const PATIENCE: Duration = Duration::from_secs(4);

pub(crate) struct Measured {
    pub(crate) succeeded: usize,
    /// Of every request, shortest first.
    pub(crate) latencies: Vec<Duration>,
    pub(crate) received: u32,
}

pub(crate) async fn send<S, B>(
    client: &S,
    upstream: &Upstream,
    phase: Phase,
) -> Result<Measured, BoxError>
where
    S: Service<Request<String>, Response = Response<B>, Error: Send, Future: Send>
        + Clone
        + Send
        + 'static,
    B: Body<Data: Send> + Send,
{
    upstream.enter(phase).await;
    let requests = if matches!(phase, Phase::Outage | Phase::Recovery) { 160 } else { 80 };
    let (mut calls, mut pace) = (JoinSet::new(), interval(GAP));
    for _ in 0..requests {
        pace.tick().await;
        let call = client.clone().oneshot(Request::get(&upstream.url).body(String::new())?);
        calls.spawn(async move {
            let started = Instant::now();
            let succeeded = timeout(PATIENCE, async {
                let Ok(response) = call.await else { return false };
                response.status().is_success() && response.collect().await.is_ok()
            });
            (succeeded.await == Ok(true), started.elapsed())
        });
    }

    let (outcomes, mut latencies): (Vec<_>, Vec<_>) = calls.join_all().await.into_iter().unzip();
    latencies.sort();
    let succeeded = outcomes.into_iter().filter(|&succeeded| succeeded).count();
    Ok(Measured { succeeded, latencies, received: upstream.received().await })
}
