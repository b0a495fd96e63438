//! A hundred requests find their token expired at once, and cause one refresh.
//!
//! `cargo run --example refresh_token`

use axum::{Router, routing::get, routing::post};
use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderValue, Request, StatusCode};
use http_body_util::BodyExt;
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use staunch::{BoxError, ClientLayer, Repeat, Verdict, deadline};
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;
use tokio::{net::TcpListener, sync::Mutex, task::JoinSet};
use tower::{Layer, ServiceExt};

static REFRESHES: AtomicU32 = AtomicU32::new(0);

#[derive(Clone)]
struct Tokens {
    issuer: SocketAddr,
    current: Arc<Mutex<HeaderValue>>,
}

impl Tokens {
    /// A token other than `rejected`. The first caller fetches it, and the others wait for that.
    async fn replace(self, rejected: Option<HeaderValue>) -> Result<HeaderValue, BoxError> {
        let mut current = self.current.lock().await;
        if rejected.as_ref() == Some(&*current) {
            let client =
                ClientLayer::new().layer(Client::builder(TokioExecutor::new()).build_http());
            let request =
                Request::post(format!("http://{}/token", self.issuer)).body(String::new())?;
            let response = client.oneshot(request).await?;
            if !response.status().is_success() {
                return Err(format!("the issuer answered {}", response.status()).into());
            }
            *current = HeaderValue::from_maybe_shared(response.collect().await?.to_bytes())?;
            current.set_sensitive(true);
        }
        Ok(current.clone())
    }
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let address = start_server().await?;
    let expired = HeaderValue::from_static("Bearer expired");
    let tokens = Tokens { issuer: address, current: Arc::new(Mutex::new(expired.clone())) };

    let layer = ClientLayer::builder()
        .retry(|retry| {
            retry
                // A 401 was not processed, so any method may go again: but only once.
                .classify(|outcome| match (outcome.status(), outcome.attempt()) {
                    (Some(StatusCode::UNAUTHORIZED), Some(1)) => {
                        Verdict::repeat_after(Duration::ZERO).with_repeat(Repeat::Always)
                    }
                    _ => outcome.default_verdict(),
                })
                .before_retry(move |mut next| {
                    let tokens = tokens.clone();
                    async move {
                        if next.previous().status() == Some(StatusCode::UNAUTHORIZED) {
                            let rejected = next.head().headers.get(AUTHORIZATION).cloned();
                            // The refresh serves every caller, so it must outlive this one and its deadline.
                            let fresh = tokio::spawn(deadline::detached(tokens.replace(rejected)))
                                .await??;
                            next.head_mut().headers.insert(AUTHORIZATION, fresh);
                        }
                        Ok(next)
                    }
                })
        })
        .build()?;
    let client = layer.layer(Client::builder(TokioExecutor::new()).build_http());

    let mut calls = JoinSet::new();
    for _ in 0..100 {
        let request =
            Request::get(format!("http://{address}/data")).header(AUTHORIZATION, &expired);
        calls.spawn(client.clone().oneshot(request.body(String::new())?));
    }
    let succeeded =
        calls.join_all().await.iter().flatten().filter(|response| response.status() == 200).count();
    let refreshes = REFRESHES.load(Ordering::Relaxed);
    println!("{succeeded} of 100 requests succeeded, with {refreshes} refresh");
    assert_eq!((succeeded, refreshes), (100, 1));
    Ok(())
}

async fn start_server() -> Result<SocketAddr, BoxError> {
    let token = async || {
        REFRESHES.fetch_add(1, Ordering::Relaxed);
        tokio::time::sleep(Duration::from_millis(100)).await;
        "Bearer fresh"
    };
    let data = async |headers: HeaderMap| match headers.get(AUTHORIZATION) {
        Some(token) if token == "Bearer fresh" => StatusCode::OK,
        _ => StatusCode::UNAUTHORIZED,
    };
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(
        axum::serve(listener, Router::new().route("/token", post(token)).route("/data", get(data)))
            .into_future(),
    );
    Ok(address)
}
