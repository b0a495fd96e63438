//! A batch against a rate-limited server, first with retries alone and then with pacing too.
//!
//! `cargo run --example rate_limited_batch`

use axum::{Router, extract::Path, routing::get};
use futures_util::{StreamExt, TryStreamExt, stream};
use http::{Request, StatusCode};
use http_body_util::BodyExt;
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use indicatif::{ProgressBar, ProgressStyle};
use staunch::{BoxError, ClientLayer, RateLimitLayer, RespondLayer};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use tokio::{net::TcpListener, time::Instant};
use tower::{Layer, ServiceExt};

const REQUESTS: u64 = 400;
const CONCURRENCY: usize = 40;
/// The server's limit. The client is not told.
const PER_SECOND: u32 = 80;

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    println!(
        "{REQUESTS} requests, {CONCURRENCY} at a time, to a server that takes {PER_SECOND} a second\n"
    );
    let retrying = ClientLayer::builder().retry(|retry| retry.max_retries(10));
    let plain = run("retry", retrying.clone().build()?).await?;
    let paced = run("retry and pace", retrying.pace(|pace| pace).build()?).await?;

    println!("{:<16}{:>8}{:>8}{:>8}", "client", "time", "sent", "wasted");
    for Run { name, took, wasted } in [&plain, &paced] {
        println!("{name:<16}{took:>8.1?}{:>8}{wasted:>8}", REQUESTS + wasted);
    }
    assert!(paced.wasted < plain.wasted, "pacing saves requests");
    Ok(())
}

struct Run {
    name: &'static str,
    took: Duration,
    /// The requests that the server refused.
    wasted: u64,
}

/// Has a fresh server square every number, and checks the results.
async fn run(name: &'static str, layer: ClientLayer) -> Result<Run, BoxError> {
    let (address, refused) = serve().await?;
    let client = layer.layer(Client::builder(TokioExecutor::new()).build_http());
    let style = ProgressStyle::with_template("{msg:16}{bar:40} {pos}/{len}")?;
    let bar = ProgressBar::new(REQUESTS).with_style(style).with_message(name);

    let square = async |number: u64| -> Result<u64, BoxError> {
        let request = Request::get(format!("http://{address}/{number}")).body(String::new())?;
        let response = client.clone().oneshot(request).await?;
        assert_eq!(response.status(), StatusCode::OK);
        let body = response.into_body().collect().await?.to_bytes();
        bar.inc(1);
        Ok(str::from_utf8(&body)?.parse()?)
    };
    let started = Instant::now();
    // `buffered` bounds the concurrency, and yields the results in the order of the requests.
    let squares: Vec<_> =
        stream::iter(0..REQUESTS).map(square).buffered(CONCURRENCY).try_collect().await?;
    bar.finish_and_clear();

    assert!(squares.into_iter().eq((0..REQUESTS).map(|number| number * number)));
    Ok(Run { name, took: started.elapsed(), wasted: refused.load(Relaxed) })
}

/// Starts a server, and returns its address and the count of its refusals.
async fn serve() -> Result<(SocketAddr, Arc<AtomicU64>), BoxError> {
    let refused = Arc::new(AtomicU64::new(0));
    let count = refused.clone();
    // With no queue and no keys, every event is a refusal.
    let limit = RateLimitLayer::builder()
        .rate(PER_SECOND, Duration::from_secs(1))
        .on_event(move |_| _ = count.fetch_add(1, Relaxed))
        .build()?;
    let square = async |Path(number): Path<u32>| u64::from(number).pow(2).to_string();
    let app = Router::new().route("/{number}", get(square)).layer((RespondLayer::new(), limit));

    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(axum::serve(listener, app).into_future());
    Ok((address, refused))
}
