//! `ClientLayer` around a `reqwest::Client`, directly and as middleware.
//!
//! `cargo run --example reqwest_client`

use axum::routing::any;
use http::StatusCode;
use staunch::reqwest::{SendThrough, Stack};
use staunch::{BoxError, ClientLayer, SafeToRepeat};
use std::sync::atomic::{AtomicU32, Ordering};
use tokio::net::TcpListener;

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}/", listener.local_addr()?);
    tokio::spawn(axum::serve(listener, any(echo_every_other_time)).into_future());

    let client = reqwest::Client::builder().no_proxy().build()?;
    let stack = Stack::new(ClientLayer::builder().on_event(log_retries).build()?);

    println!("a PUT, with reqwest's own builder");
    let response = client.put(&url).bearer_auth("token").body("hello").send_through(&stack).await?;
    assert_eq!(response.text().await?, "hello");

    println!("a POST that only reads, and says so");
    let response = client
        .post(&url)
        .body("search")
        .send_through(&stack.with_extension(SafeToRepeat(true)))
        .await?;
    assert_eq!(response.text().await?, "search");

    println!("a GET through reqwest-middleware");
    let client = reqwest_middleware::ClientBuilder::new(client).with(stack).build();
    assert_eq!(client.get(&url).send().await?.status(), StatusCode::OK);

    println!("an ordinary POST, which is never sent twice");
    assert_eq!(
        client.post(&url).body("order").send().await?.status(),
        StatusCode::SERVICE_UNAVAILABLE
    );
    Ok(())
}

fn log_retries(event: &staunch::Event<'_>) {
    if event.layer() == "retry" {
        println!("  {}", event.kind());
    }
}

async fn echo_every_other_time(body: String) -> Result<String, StatusCode> {
    static CALLS: AtomicU32 = AtomicU32::new(0);
    if CALLS.fetch_add(1, Ordering::Relaxed).is_multiple_of(2) {
        Err(StatusCode::SERVICE_UNAVAILABLE)
    } else {
        Ok(body)
    }
}
