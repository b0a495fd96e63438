//! Named pools keep a flood of bulk work from crowding out critical calls.
//!
//! `cargo run --example priorities`

use axum::routing::get;
use http::Request;
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use staunch::{BoxError, BulkheadLayer};
use std::time::Duration;
use tokio::{net::TcpListener, task::JoinSet};
use tower::{Layer, Service, ServiceExt};

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}/", listener.local_addr()?);
    let slow = get(async || tokio::time::sleep(Duration::from_millis(200)).await);
    tokio::spawn(axum::serve(listener, slow).into_future());

    let bulkhead = BulkheadLayer::builder()
        .pool("critical", 10)
        .pool("normal", 5)
        .pool("bulk", 2)
        .use_pool("normal")
        .build()?;
    let mut client = bulkhead.layer(Client::builder(TokioExecutor::new()).build_http());

    // The bulk work comes first, and there is a lot of it.
    let mut batches = Vec::new();
    for (pool, sent) in [("bulk", 50), ("normal", 8), ("critical", 10)] {
        let mut calls = JoinSet::new();
        for _ in 0..sent {
            let priority = BulkheadLayer::overriding(move |bulkhead| bulkhead.use_pool(pool));
            let request = Request::get(&url).extension(priority).body(String::new())?;
            calls.spawn(client.ready().await?.call(request));
        }
        let status = bulkhead.handle().for_key(pool).ok_or("no such pool")?.status();
        println!("{pool}: {} of {} permits in use", status.in_flight, status.limit);
        batches.push((pool, sent, calls));
    }

    let mut served = Vec::new();
    for (pool, sent, calls) in batches {
        let count = calls.join_all().await.iter().flatten().count();
        println!("{pool}: {count} served, {} refused", sent - count);
        served.push(count);
    }
    assert_eq!(served, [2, 5, 10]);
    Ok(())
}
