//! The configuration file.

mod fault;
mod limits;
mod locate;
mod misfit;
mod redis;
mod source;

pub(crate) use fault::{Fault, ensure, from_env, within};
pub(crate) use limits::Limits;
pub(crate) use source::Source;

use crate::route::{JwtConfig, RouteConfig};
use serde::Deserialize;
use staunch::health::HealthBuilder;
use staunch::settings::{Parsed, Patch};
use std::net::SocketAddr;
use std::num::NonZeroUsize;

pub(crate) const MAX_WORKERS: usize = 1024;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) listen: Parsed<SocketAddr>,
    pub(crate) admin: Option<Parsed<SocketAddr>>,
    pub(crate) workers: Option<NonZeroUsize>,
    #[serde(default)]
    pub(crate) trust_proxies: Vec<String>,
    #[serde(default)]
    pub(crate) limits: Limits,
    #[serde(default)]
    pub(crate) shutdown: Patch<HealthBuilder>,
    pub(crate) jwt: Option<JwtConfig>,
    pub(crate) redis: Option<redis::RedisConfig>,
    pub(crate) route: Vec<RouteConfig>,
}
