//! A route: its settings, and the stack of layers that they make.

mod browser;
mod cache;
mod client;
mod connector;
mod fallback;
mod jwt;
mod plan;
mod stage;
mod tls;
mod transport;
mod upstream;

pub(crate) use jwt::{Jwt, JwtConfig};
pub(crate) use plan::Plan;
pub(crate) use stage::Handler;

use crate::Layers;
use crate::metrics::RouteMetrics;
use crate::path::Prefix;
use serde::Deserialize;
use staunch::cache::{CacheBuilder, CacheHandle};
use staunch::client::ClientBuilder;
use staunch::rate_limit::RateLimitBuilder;
use staunch::settings::{Parsed, Patch, Switch, Time};
use staunch::{ClientLayer, RedisStore};
use std::path::PathBuf;
use std::sync::Arc;
use upstream::Upstream;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub(crate) struct RouteConfig {
    prefix: Parsed<Prefix>,
    upstream: Upstream,
    name: Option<String>,
    #[serde(default)]
    strip_prefix: bool,
    #[serde(default)]
    preserve_host: bool,
    #[serde(default)]
    http2: bool,
    ca_file: Option<PathBuf>,
    connect_timeout: Option<Time>,
    #[serde(default)]
    client: Patch<ClientBuilder>,
    health_check: Option<client::HealthCheckConfig>,
    #[serde(default)]
    rate_limit: Switch<Patch<RateLimitBuilder>>,
    #[serde(default)]
    cache: Switch<Patch<CacheBuilder>>,
    #[serde(default)]
    cache_store: cache::Store,
    fallback: Option<fallback::FallbackConfig>,
    public: Option<bool>,
    cors: Option<browser::CorsConfig>,
    #[serde(default)]
    security_headers: bool,
}

/// What every route may draw on.
pub(crate) struct Shared {
    pub(crate) jwt: Option<Jwt>,
    pub(crate) redis: Option<RedisStore>,
    pub(crate) layers: Layers,
}

pub(crate) struct Route {
    pub(crate) name: String,
    pub(crate) prefix: Prefix,
    pub(crate) summary: String,
    pub(crate) http2: bool,
    /// Whether a layer may ask for the client's address.
    pub(crate) needs_client: bool,
    pub(crate) handler: Handler,
    pub(crate) metrics: Arc<RouteMetrics>,
    pub(crate) client: ClientLayer,
    pub(crate) cache: Option<CacheHandle>,
}
