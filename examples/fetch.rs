//! Fetches a URL through `ClientLayer`, and logs its retries.
//!
//! `cargo run --example fetch URL`

use http::{Request, Uri};
use http_body_util::BodyExt;
use hyper_rustls::HttpsConnectorBuilder;
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use staunch::{BoxError, ClientLayer};
use std::io::{Write, stderr, stdout};
use std::process::ExitCode;
use tower::{ServiceBuilder, ServiceExt};
use tracing::Level;
use tracing_subscriber::{filter::Targets, fmt, prelude::*};

#[tokio::main]
async fn main() -> ExitCode {
    let retries = Targets::new().with_target("staunch", Level::DEBUG);
    tracing_subscriber::registry().with(fmt::layer().with_writer(stderr)).with(retries).init();

    fetch().await.unwrap_or_else(|error| {
        eprintln!("fetch: {error:#}");
        ExitCode::FAILURE
    })
}

async fn fetch() -> Result<ExitCode, BoxError> {
    let url = std::env::args().nth(1).ok_or("usage: fetch URL")?;
    let uri =
        url.parse::<Uri>().ok().filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")));
    let uri = uri.ok_or_else(|| format!("{url:?} is not an http:// or https:// URL"))?;

    #[allow(
        deprecated,
        reason = "ring builds quickly; take aws-lc-rs for post-quantum key exchange"
    )]
    let provider = rustls::crypto::ring::default_provider();
    let tls = HttpsConnectorBuilder::new()
        .with_provider_and_native_roots(provider)?
        .https_or_http()
        .enable_all_versions()
        .build();
    let client = ServiceBuilder::new()
        .layer(ClientLayer::new())
        .service(Client::builder(TokioExecutor::new()).build(tls));

    let (head, mut body) =
        client.oneshot(Request::get(uri).body(String::new())?).await?.into_parts();
    eprintln!("{:?} {}", head.version, head.status);
    while let Some(frame) = body.frame().await {
        stdout().write_all(&frame?.into_data().unwrap_or_default())?;
    }
    stdout().flush()?;
    Ok(if head.status.as_u16() < 400 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
