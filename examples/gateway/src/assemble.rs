//! From a configuration to everything that serves it.

use crate::admin::Endpoint;
use crate::config::{Config, Fault, Limits, MAX_WORKERS, Source, ensure, within};
use crate::forwarding::Trust;
use crate::metrics::Statuses;
use crate::route::{Jwt, Plan, Route, Shared};
use staunch::health::{self, HealthHandle};
use staunch::{BoxError, HealthLayer};
use std::collections::HashSet;
use std::net::SocketAddr;
use std::path::Path;

/// Whether routes get their layers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layers {
    /// As configured.
    All,
    /// None of staunch's: the baseline of the benchmark.
    None,
}

/// A configuration that has passed every check, with its layers built.
pub struct Gateway {
    pub(crate) listen: SocketAddr,
    pub(crate) admin: Option<SocketAddr>,
    pub(crate) limits: Limits,
    pub(crate) trust: Trust,
    /// Longest prefix first.
    pub(crate) routes: Vec<Route>,
    pub(crate) health: HealthHandle,
    pub(crate) unrouted: Statuses,
}

impl Gateway {
    /// Builds all that a start would, and opens no socket. Gives a summary of the routes.
    pub fn check(path: &Path) -> Result<String, BoxError> {
        let source = Source::read(path)?;
        // The runtime never runs, so the health checks that are spawned on it send nothing.
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let _inside = runtime.enter();
        let gateway =
            Self::assemble(source.parse()?, Layers::All).map_err(|fault| source.explain(&fault))?;
        let routes = gateway.routes.iter().map(|route| format!("{}\n", route.summary));
        Ok(format!("ok: listens on {}\n{}", gateway.listen, String::from_iter(routes)))
    }

    pub(crate) fn assemble(config: Config, layers: Layers) -> Result<Self, Fault> {
        let (listen, admin) = (config.listen.0, config.admin.map(|admin| admin.0));
        ensure(admin != Some(listen) || listen.port() == 0, "admin", "must differ from `listen`")?;
        let few = config.workers.is_none_or(|workers| workers.get() <= MAX_WORKERS);
        ensure(few, "workers", format_args!("must be at most {MAX_WORKERS}"))?;
        ensure(!config.route.is_empty(), "route", "must be given at least once")?;
        config.limits.check().map_err(within("limits"))?;
        let shared = Shared {
            jwt: config.jwt.map(Jwt::new).transpose().map_err(within("jwt"))?,
            redis: config.redis.map(|redis| redis.store()).transpose().map_err(within("redis"))?,
            layers,
        };

        let mut health = config.shutdown.apply(HealthLayer::builder());
        if let Some(redis) = &shared.redis {
            health = health.check("redis", health::store(redis.clone()));
        }
        let (mut plans, mut prefixes, mut names) = (Vec::new(), HashSet::new(), HashSet::new());
        for (index, route) in config.route.iter().enumerate() {
            let at = format!("route.{index}");
            let plan = Plan::new(route, &shared).map_err(within(&at))?;
            let hidden = admin.is_none() && Endpoint::at(plan.prefix.as_str()).is_some();
            ensure(
                !hidden,
                &format!("{at}.prefix"),
                "is the gateway's own path, unless `admin` is set",
            )?;
            let new = prefixes.insert(plan.prefix.as_str().to_ascii_lowercase());
            ensure(new, &format!("{at}.prefix"), "is that of an earlier route")?;
            let new = names.insert(plan.name.clone());
            ensure(new, &format!("{at}.name"), "is that of an earlier route")?;
            health = health.check(format!("route {}", plan.name), health::circuit(plan.circuit()));
            plans.push(plan);
        }
        let health = health.build().map_err(within("shutdown"))?;
        let mut routes: Vec<_> = plans.into_iter().map(|plan| plan.finish(&health)).collect();
        routes.sort_by_key(|route| std::cmp::Reverse(route.prefix.len()));
        let trust = Trust::new(&config.trust_proxies)?;
        let (limits, health, unrouted) = (config.limits, health.handle(), Statuses::default());
        Ok(Self { listen, admin, limits, trust, routes, health, unrouted })
    }
}

impl std::fmt::Debug for Gateway {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Gateway").field("listen", &self.listen).finish_non_exhaustive()
    }
}
