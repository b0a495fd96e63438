//! A function that runs as a new process each time, and still knows that its upstream is down.
//!
//! `cargo run --example serverless_breaker`

use axum::{Router, routing::get};
use http::{Request, StatusCode};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use staunch::{BoxError, CircuitBreakerLayer, RedbStore};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use tokio::net::TcpListener;
use tower::{Layer, ServiceExt};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    match &std::env::args().collect::<Vec<_>>()[1..] {
        [file, url] => function(file, url).await,
        _ => platform().await,
    }
}

/// One invocation, which makes four calls and prints how each ended.
async fn function(file: &str, url: &str) -> Result<(), BoxError> {
    let breaker = CircuitBreakerLayer::builder()
        .name("upstreams")
        .per_origin()
        .consecutive_failures(3)
        .open_for(Duration::from_secs(300))
        .store(RedbStore::open(file)?)
        .build()?;
    let client = breaker.layer(Client::builder(TokioExecutor::new()).build_http());

    // Loads what earlier invocations knew.
    breaker.handle().sync().await?;
    for _ in 0..4 {
        match client.clone().oneshot(Request::get(url).body(String::new())?).await {
            Ok(response) => print!("{} ", response.status().as_u16()),
            Err(error) => print!("{} ", error.kind()),
        }
    }
    // The process may end before a change is saved in the background.
    Ok(breaker.handle().sync().await?)
}

/// Runs an upstream that is down, and invokes the function twice.
async fn platform() -> Result<(), BoxError> {
    let calls = Arc::new(AtomicUsize::new(0));
    let counted = calls.clone();
    let down = get(async move || {
        counted.fetch_add(1, Relaxed);
        StatusCode::SERVICE_UNAVAILABLE
    });
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}/", listener.local_addr()?);
    tokio::spawn(axum::serve(listener, Router::new().route("/", down)).into_future());

    let directory = tempfile::tempdir()?;
    for (process, expected) in
        [("first", ["503", "503", "503", "circuit_open"]), ("second", ["circuit_open"; 4])]
    {
        let mut command = Command::new(std::env::current_exe()?);
        command.arg(directory.path().join("circuits.redb")).arg(&url).stderr(Stdio::inherit());
        let output = tokio::task::spawn_blocking(move || command.output()).await??;
        assert!(output.status.success(), "the {process} process failed");
        let endings = String::from_utf8(output.stdout)?;
        println!("the {process} process: {endings}");
        assert_eq!(endings.split_whitespace().collect::<Vec<_>>(), expected);
    }
    println!("the upstream was called {} times", calls.load(Relaxed));
    assert_eq!(calls.load(Relaxed), 3);
    Ok(())
}
