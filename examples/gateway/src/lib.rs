//! A reverse proxy built from staunch's layers. Its manual is the README beside its manifest.
//!
//! A request goes from `server`, which owns connections, through `proxy`, which picks a route and
//! cleans the head, into that route's stack of layers in `route`.

mod admin;
mod assemble;
mod body;
mod config;
mod forwarding;
mod hop;
mod metrics;
mod path;
mod proxy;
mod route;
mod server;
mod tunnel;

pub use assemble::{Gateway, Layers};

use staunch::BoxError;
use std::path::Path;
use tokio::runtime;
use tracing::level_filters::LevelFilter;

/// Serves the configuration at `path` until SIGTERM or SIGINT, and then drains.
pub fn run(path: &Path, layers: Layers) -> Result<(), BoxError> {
    start_log()?;
    let source = config::Source::read(path)?;
    let config = source.parse()?;
    let mut builder = runtime::Builder::new_current_thread();
    let workers = config.workers.or_else(|| std::thread::available_parallelism().ok());
    if let Some(workers @ 2..) = workers.map(usize::from) {
        builder = runtime::Builder::new_multi_thread();
        builder.worker_threads(workers.min(config::MAX_WORKERS));
    }
    let runtime = builder.enable_all().build()?;
    let result = runtime.block_on(async {
        let gateway = Gateway::assemble(config, layers).map_err(|fault| source.explain(&fault))?;
        let stop = staunch::health::termination()?;
        Ok(server::run(gateway, stop).await.map_err(|fault| source.explain(&fault))?)
    });
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}

fn start_log() -> Result<(), BoxError> {
    let level = match std::env::var("GATEWAY_LOG") {
        Ok(text) => text.parse().map_err(|error| format!("GATEWAY_LOG={text:?}: {error}"))?,
        Err(_) => LevelFilter::INFO,
    };
    let log = tracing_subscriber::fmt().with_max_level(level).with_writer(std::io::stderr);
    // Reporting that stderr is closed, on stderr, would panic.
    log.log_internal_errors(false).try_init()
}
