//! Downloads a file from a server that cuts every answer short. The reader sees one whole body.
//!
//! `cargo run --example resume_download`

use axum::body::Body;
use axum::routing::get;
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::header::{CONTENT_LENGTH, CONTENT_RANGE, ETAG, IF_RANGE, RANGE};
use http::{HeaderMap, Request, Response};
use http_body_util::BodyExt;
use hyper::body::Body as _;
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use indicatif::{ProgressBar, ProgressStyle};
use staunch::{BoxError, ClientLayer, EventKind};
use std::io;
use std::time::Duration;
use tokio::net::TcpListener;
use tower::{Layer, ServiceExt};

const SIZE: usize = 8 << 20;
const CHUNK: usize = 64 << 10;
const CHUNKS_BEFORE_CUT: usize = 24;
const VERSION: &str = "\"v1\"";

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let file: Bytes = (0..SIZE).map(|index| (index % 251) as u8).collect();
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}/file", listener.local_addr()?);
    let served = file.clone();
    tokio::spawn(
        axum::serve(listener, get(async move |headers| cut_short(&served, &headers))).into_future(),
    );

    let bar = ProgressBar::no_length()
        .with_style(ProgressStyle::with_template("{bar:40} {bytes}/{total_bytes}")?);
    let log = bar.clone();
    let layer = ClientLayer::builder()
        .retry(|retry| retry.resume_downloads(true))
        .on_event(move |event| {
            if let EventKind::Retry { .. } = event.kind() {
                let position = log.position();
                log.suspend(|| println!("cut after {position} bytes, resuming"));
            }
        })
        .build()?;
    let client = layer.layer(Client::builder(TokioExecutor::new()).build_http());

    let mut body = client.oneshot(Request::get(url).body(String::new())?).await?.into_body();
    bar.set_length(body.size_hint().lower());
    let mut download = Vec::new();
    while let Some(frame) = body.frame().await {
        download.extend(frame?.into_data().unwrap_or_default());
        bar.set_position(download.len() as u64);
    }
    bar.finish();

    assert!(download == file, "the download differs from the file");
    println!("all {} bytes arrived intact", download.len());
    Ok(())
}

/// Serves the file, or the range asked for, and breaks the connection part of the way through.
fn cut_short(file: &Bytes, headers: &HeaderMap) -> Result<Response<Body>, String> {
    let range = headers
        .get(RANGE)
        .filter(|_| headers.get(IF_RANGE).is_some_and(|version| version == VERSION));
    let start = range.and_then(|range| {
        range.to_str().ok()?.strip_prefix("bytes=")?.strip_suffix('-')?.parse().ok()
    });
    let start = start.filter(|&start| start < SIZE);
    let rest = file.slice(start.unwrap_or(0)..);

    let mut response = Response::builder().header(ETAG, VERSION).header(CONTENT_LENGTH, rest.len());
    if let Some(start) = start {
        response = response
            .status(206)
            .header(CONTENT_RANGE, format!("bytes {start}-{}/{SIZE}", SIZE - 1));
    }
    let chunks: Vec<_> =
        rest.chunks(CHUNK).take(CHUNKS_BEFORE_CUT).map(|chunk| Ok(rest.slice_ref(chunk))).collect();
    let slowly = stream::iter(chunks).chain(stream::iter([Err(io::Error::other("cut"))])).then(
        async |chunk| {
            tokio::time::sleep(Duration::from_millis(10)).await;
            chunk
        },
    );
    response.body(Body::from_stream(slowly)).map_err(|error| error.to_string())
}
