//! Orders fail during an outage, the process ends, and the next one delivers them from a redb file.
//!
//! `cargo run --example dead_letters`

use axum::{Router, body::Body, routing::post};
use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderValue, Request, StatusCode};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use staunch::dead_letter::Receipt;
use staunch::{Backoff, BoxError, ClientLayer, DeadLetterLayer, IdempotencyKeyLayer, RedbStore};
use std::collections::BTreeMap;
use std::process::Command;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use tokio::net::TcpListener;
use tower::{ServiceBuilder, ServiceExt};

const ORDERS: [&str; 3] = ["bread", "milk", "tea"];

/// One run of the shop's client: it either places the orders, or delivers what is left.
async fn shop(job: &str, file: &str, url: &str) -> Result<(), BoxError> {
    let dead_letters = DeadLetterLayer::builder()
        .name("orders")
        .store(RedbStore::open(file)?)
        .backoff(Backoff::fixed(Duration::from_millis(100)))
        .build()?;
    let letters = dead_letters.handle();
    let client = ServiceBuilder::new()
        .layer(IdempotencyKeyLayer::new()) // Outside, so that the letter has the key.
        .layer(dead_letters)
        .layer(ClientLayer::new())
        .service(Client::builder(TokioExecutor::new()).build_http());

    if job == "order" {
        for order in ORDERS {
            let request = Request::post(url).header(AUTHORIZATION, "Bearer monday");
            let result = client.clone().oneshot(request.body(Body::from(order))?).await;
            match Receipt::of(&result) {
                Some(Receipt::Kept(id)) => println!("{order} failed, and is kept as {id}"),
                Some(Receipt::Lost(loss)) => return Err(loss.clone().into()),
                None => return Err("an order went through during the outage".into()),
            }
        }
        return Ok(());
    }

    for (id, letter) in letters.list(None, 100).await? {
        let letter = letter?;
        println!("found {id}: {} after {} attempts", letter.cause(), letter.attempts());
    }
    let mut redriver = letters.redriver(client, Body::new).restore(|mut head| async {
        head.headers.insert(AUTHORIZATION, HeaderValue::from_static("Bearer tuesday"));
        Ok(head)
    });
    while letters.count().await?.waiting > 0 {
        redriver.redrive_due().await?;
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    assert_eq!(letters.count().await?.parked, 0);
    Ok(())
}

static IS_UP: AtomicBool = AtomicBool::new(false);
/// For each idempotency key that the upstream has seen, the orders that it accepted.
static SEEN: Mutex<BTreeMap<Vec<u8>, Vec<String>>> = Mutex::new(BTreeMap::new());

async fn upstream(headers: HeaderMap, order: String) -> StatusCode {
    let mut seen = SEEN.lock().expect("no panic");
    let accepted = seen.entry(headers["idempotency-key"].as_bytes().into()).or_default();
    if !IS_UP.load(Relaxed) {
        return StatusCode::SERVICE_UNAVAILABLE;
    }
    if headers.get(AUTHORIZATION).is_none_or(|token| token != "Bearer tuesday") {
        return StatusCode::UNAUTHORIZED;
    }
    accepted.push(order);
    StatusCode::CREATED
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    if let [_, job, file, url] = &std::env::args().collect::<Vec<_>>()[..] {
        return shop(job, file, url).await;
    }
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}/orders", listener.local_addr()?);
    tokio::spawn(
        axum::serve(listener, Router::new().route("/orders", post(upstream))).into_future(),
    );
    let directory = tempfile::tempdir()?;
    let file = directory.path().join("letters.redb");
    let run = |job| Command::new(std::env::current_exe()?).arg(job).arg(&file).arg(&url).status();

    println!("The upstream is down.");
    assert!(run("order")?.success());
    assert!(
        !std::fs::read(&file)?.windows(6).any(|bytes| bytes == b"monday"),
        "a token was stored"
    );
    println!("The upstream is back, and a new process starts.");
    IS_UP.store(true, Relaxed);
    assert!(run("redrive")?.success());

    let mut accepted: Vec<_> = SEEN.lock().expect("no panic").values().cloned().collect();
    accepted.sort();
    assert_eq!(accepted, ORDERS.map(|order| [order]));
    println!("Each order was accepted once, under the key of its first attempt.");
    Ok(())
}
