//! A route's `ClientLayer`.

use super::RouteConfig;
use super::stage::Payload;
use super::transport::Transport;
use crate::config::{Fault, ensure, within};
use crate::metrics::RouteMetrics;
use http::uri::PathAndQuery;
use serde::Deserialize;
use staunch::settings::{Parsed, Time};
use staunch::{BulkheadLayer, CircuitBreakerLayer, ClientLayer, ReplayBody};
use std::sync::Arc;
use std::time::Duration;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with `path`")]
pub(super) struct HealthCheckConfig {
    path: Parsed<PathAndQuery>,
    interval: Option<Time>,
}

/// The route's health check, if it has one, goes through `checked`.
pub(super) fn layer(
    config: &RouteConfig,
    name: &str,
    metrics: &Arc<RouteMetrics>,
    checked: Option<Transport<ReplayBody<Payload>>>,
) -> Result<ClientLayer, Fault> {
    let metrics = metrics.clone();
    let defaults = ClientLayer::builder()
        // There is one upstream, so there is no need to look up its origin.
        .bulkhead(|_| BulkheadLayer::builder().name(name))
        .circuit_breaker(|_| CircuitBreakerLayer::builder().name(name))
        .total_timeout(|timeout| timeout.name(format!("{name} total")))
        .attempt_timeout(|timeout| timeout.name(format!("{name} attempt")))
        // A caller cannot know whether the upstream deduplicates.
        .retry(|retry| retry.name(name).trust_idempotency_key(false))
        .retry(|retry| retry.on_event(move |event| metrics.hear(event)));
    let mut client = config.client.clone().apply(defaults);

    if let Some((check, transport)) = config.health_check.as_ref().zip(checked) {
        let (path, interval) =
            (&check.path.0, check.interval.map_or(Duration::from_secs(5), Into::into));
        ensure(path.as_str().starts_with('/'), "health_check.path", "must start with `/`")?;
        ensure(!interval.is_zero(), "health_check.interval", "must be above zero")?;
        let uri = config.upstream.at(path.clone());
        let uri = uri.map_err(|error| Fault::new("health_check.path", error))?;
        client = client.circuit_breaker(|breaker| {
            breaker.health_check(interval, move |_| transport.is_well(uri.clone()))
        });
    }
    client.build().map_err(within("client"))
}
