//! Polls a job until it is ready, within a number of attempts and a total deadline.
//!
//! `cargo run --example poll_until_ready`

use axum::extract::{Path, State};
use axum::{Router, routing::get};
use http::Request;
use http_body_util::BodyExt;
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use staunch::{Attempts, BoxError, GiveUp, RetryLayer, TimeoutLayer, Verdict};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;
use tokio::net::TcpListener;
use tower::{ServiceBuilder, ServiceExt};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    let jobs = Router::new().route("/{job}", get(job)).with_state(Arc::default());
    tokio::spawn(axum::serve(listener, jobs).into_future());

    // Every answer is a 200, so the body decides.
    let polling = RetryLayer::builder()
        .max_retries(4)
        .inspect_body(64)
        .classify(|outcome| match outcome.body() {
            Some(b"not ready") => Verdict::repeat_after(Duration::from_millis(300)),
            Some(b"busy") => Verdict::repeat_after(Duration::from_secs(10)),
            _ => outcome.default_verdict(),
        })
        .on_event(|event| println!("  {}", event.kind()))
        .build()?;
    let client = ServiceBuilder::new()
        .layer(TimeoutLayer::new(Duration::from_secs(8)))
        .layer(polling)
        .service(Client::builder(TokioExecutor::new()).build_http());

    for (job, expected) in [
        ("quick", ("done", 3, None)),
        ("stuck", ("not ready", 5, Some(GiveUp::Exhausted))),
        ("crowded", ("busy", 1, Some(GiveUp::Deadline))),
    ] {
        println!("polling the {job} job");
        let request = Request::get(format!("http://{address}/{job}")).body(String::new())?;
        let response = client.clone().oneshot(request).await?;
        let attempts = *response.extensions().get::<Attempts>().ok_or("it was not retried")?;
        let body = response.collect().await?.to_bytes();
        let body = str::from_utf8(&body)?;
        println!("  it says: {body}");
        assert_eq!((body, attempts.count(), attempts.gave_up()), expected);
    }
    Ok(())
}

async fn job(Path(job): Path<String>, State(polls): State<Arc<AtomicU32>>) -> &'static str {
    match job.as_str() {
        "quick" if polls.fetch_add(1, Ordering::Relaxed) >= 2 => "done",
        "crowded" => "busy",
        _ => "not ready",
    }
}
