//! The order of a route's layers, outermost first:
//!
//! security headers, CORS, respond, drain, JWT, rate limit, fallback, cache, `ClientLayer`.

use super::stage::{Handler, Payload, Stack, Stage, erase};
use super::transport::Transport;
use super::{Route, RouteConfig, Shared, Upstream, browser, cache, client};
use crate::Layers;
use crate::body::boxed;
use crate::config::{Fault, ensure, within};
use crate::metrics::RouteMetrics;
use crate::path::Prefix;
use futures_util::FutureExt;
use http::Response;
use hyper::body::Incoming;
use staunch::circuit_breaker::CircuitBreakerHandle;
use staunch::{BoxError, ClientLayer, Error, HealthLayer, RateLimitLayer, RespondLayer};
use std::sync::Arc;
use tower::{Layer, service_fn};

/// A route that lacks only the health layer, which is built from every route's circuit.
pub(crate) struct Plan {
    pub(crate) name: String,
    pub(crate) prefix: Prefix,
    client: ClientLayer,
    finish: Box<dyn FnOnce(&HealthLayer) -> Route>,
}

impl Plan {
    pub(crate) fn new(config: &RouteConfig, shared: &Shared) -> Result<Self, Fault> {
        let prefix = config.prefix.0.clone();
        let name = config.name.clone().unwrap_or_else(|| prefix.as_str().to_owned());
        let printable = (1..=100).contains(&name.len()) && !name.contains(char::is_control);
        ensure(printable || config.name.is_none(), "name", "must be 1 to 100 printable bytes")?;
        let has_jwt = config.public != Some(false) || shared.jwt.is_some();
        ensure(has_jwt, "public", "is false, which needs a `jwt` table")?;
        let metrics = Arc::new(RouteMetrics::default());

        let transport = Transport::new(config, &config.upstream)?;
        let standby = config.fallback.as_ref().and_then(|fallback| fallback.upstream.as_ref());
        let has_tls = config.upstream.is_https() || standby.is_some_and(Upstream::is_https);
        ensure(
            has_tls || config.ca_file.is_none(),
            "ca_file",
            "has no effect without an `https` upstream",
        )?;
        let client = client::layer(config, &name, &metrics, Some(transport.clone()))?;
        let plain = client.layer(transport);
        let mut stage: Option<Stage> = None;
        let so_far = |stage: Option<Stage>| stage.unwrap_or_else(|| erase(plain.clone()));

        let cache = cache::layer(config, &name, shared)?;
        if let Some(cache) = &cache {
            stage = Some(cache::wrap(cache, so_far(stage)));
        }
        if let Some(fallback) = &config.fallback {
            stage = Some(fallback.wrap(config, &name, &metrics, so_far(stage))?);
        }
        let limit = config.rate_limit.clone().on();
        let needs_client = limit.is_some();
        if let Some(limit) = limit {
            let limit = limit.apply(RateLimitLayer::builder().name(&name)).build();
            stage = Some(erase(limit.map_err(within("rate_limit"))?.layer(so_far(stage))));
        }
        let jwt = shared.jwt.as_ref().filter(|_| config.public != Some(true));
        if let Some(jwt) = jwt {
            stage = Some(jwt.wrap(so_far(stage)));
        }

        let listener = metrics.clone();
        let respond =
            RespondLayer::builder().name(&name).on_event(move |event| listener.hear(event));
        let respond = respond.build()?;
        let cors =
            config.cors.as_ref().map(|cors| cors.layer()).transpose().map_err(within("cors"))?;
        let bare = (shared.layers == Layers::None).then(|| bare(config)).transpose()?;
        ensure(bare.is_none() || jwt.is_none(), "public", "must be true with `--no-layers`")?;

        let summary = format!("{} -> {}", prefix.as_str(), config.upstream);
        let parts = (name.clone(), prefix.clone(), client.clone());
        let RouteConfig { security_headers, http2, .. } = *config;
        let finish = Box::new(move |health: &HealthLayer| {
            // A route with no optional layer is erased only once.
            let handler = match (bare, stage) {
                (Some(bare), _) => bare,
                (None, Some(stage)) => answering(&respond, health, stage),
                (None, None) => answering(&respond, health, plain),
            };
            let handler = browser::wrap(cors, security_headers, handler);
            let (name, prefix, client) = parts;
            let cache = cache.map(|cache| cache.handle());
            Route { name, prefix, summary, http2, needs_client, handler, metrics, client, cache }
        });
        Ok(Self { name, prefix, client, finish })
    }

    pub(crate) fn circuit(&self) -> CircuitBreakerHandle {
        self.client.circuit_breaker().handle()
    }

    pub(crate) fn finish(self, health: &HealthLayer) -> Route {
        (self.finish)(health)
    }
}

fn answering(respond: &RespondLayer, health: &HealthLayer, stack: impl Stack<Error>) -> Handler {
    erase((respond, health).layer(stack))
}

/// The transport alone.
fn bare(config: &RouteConfig) -> Result<Handler, Fault> {
    let transport = Transport::<Payload>::new(config, &config.upstream)?;
    let answer = |result: Result<Response<Incoming>, BoxError>| match result {
        Ok(response) => Ok(response.map(boxed)),
        Err(error) => Ok(Error::new(error).to_response().map(boxed)),
    };
    Ok(Handler::new(service_fn(move |request| transport.forward(request).map(answer))))
}
