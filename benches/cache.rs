//! Prints what a cache hit costs: building a GET, answering it, and reading 1 KiB to its end.
//!
//! The caches take turns, and each figure is the fastest of its runs.

use bytes::Bytes;
use http::{Request, Response, Uri};
use http_body_util::{BodyExt, Empty, Full};
use http_cache::{MokaCache, MokaManager};
use http_cache_tower::HttpCacheLayer;
use staunch::CacheLayer;
use std::convert::Infallible;
use std::fmt::Debug;
use std::future::{Ready, ready};
use std::hint::black_box;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll};
use tokio::runtime::Builder;
use tokio::time::Instant;
use tower::{Layer, Service, ServiceExt};

type Get = Request<Empty<Bytes>>;
/// Times one run, in nanoseconds per hit.
type Run = Box<dyn FnMut() -> f64>;

const BODY: &[u8] = &[b'x'; 1024];
const HITS: usize = 100_000;
const RUNS: usize = 9;
/// A prime, so that a run visits every entry, and not in the order in which they were stored.
const STRIDE: usize = 7_919;

fn main() {
    let large = || CacheLayer::builder().max_memory(1 << 30).build().expect("valid options");
    let peer = || HttpCacheLayer::new(MokaManager::new(MokaCache::new(1_000_000)));
    let mut rows = [
        ("staunch", 1, prepare(&CacheLayer::new(), 1)),
        ("http-cache-tower", 1, prepare(&peer(), 1)),
        ("staunch", 10_000, prepare(&large(), 10_000)),
        ("http-cache-tower", 10_000, prepare(&peer(), 10_000)),
        ("staunch", 100_000, prepare(&large(), 100_000)),
        ("http-cache-tower", 100_000, prepare(&peer(), 100_000)),
    ]
    .map(|(name, entries, run)| (name, entries, run, f64::INFINITY));
    for _ in 0..RUNS {
        for (_, _, run, fastest) in &mut rows {
            *fastest = fastest.min(run());
        }
    }
    println!("| Cache | Entries | ns per hit |\n|---|---|---|");
    for (name, entries, _, fastest) in rows {
        println!("| {name} | {entries} | {fastest:.0} |");
    }
}

/// Fills a cache with `entries` responses.
fn prepare<L, B>(layer: &L, entries: usize) -> Run
where
    L: Layer<Origin, Service: Service<Get, Response = Response<B>, Error: Debug> + 'static>,
    B: BodyExt<Data = Bytes, Error: Debug>,
{
    let runtime = Builder::new_current_thread().enable_time().build().expect("a runtime");
    let origin = Origin::default();
    let mut cache = layer.layer(origin.clone());
    let uri = |entry| format!("http://origin.test/items/{entry:06}").parse().expect("a URI");
    runtime.block_on(async {
        for entry in 0..entries {
            get(&mut cache, uri(entry)).await;
        }
    });
    // Laid out in the order of use, so that only the cache's own memory is read at random.
    let uris: Vec<Uri> = (0..HITS).map(|hit| uri(hit * STRIDE % entries)).collect();
    Box::new(move || {
        let started = Instant::now();
        runtime.block_on(async {
            for uri in &uris {
                get(&mut cache, uri.clone()).await;
            }
        });
        let elapsed = started.elapsed();
        assert_eq!(origin.calls.load(Relaxed), entries, "a timed request reached the origin");
        elapsed.as_nanos() as f64 / HITS as f64
    })
}

async fn get<S, B>(cache: &mut S, uri: Uri)
where
    S: Service<Get, Response = Response<B>, Error: Debug>,
    B: BodyExt<Data = Bytes, Error: Debug>,
{
    let request = Request::get(uri)
        .header("accept", "application/json")
        .header("user-agent", "bench")
        .body(Empty::new())
        .expect("a request");
    let response = cache.ready().await.expect("readiness").call(request).await.expect("a response");
    let mut body = pin!(black_box(response).into_body());
    let mut length = 0;
    while let Some(frame) = body.frame().await {
        length += frame.expect("a frame").data_ref().map_or(0, Bytes::len);
    }
    assert_eq!(length, BODY.len());
}

/// Counts its calls, and answers each with a response that is fresh for an hour.
#[derive(Clone, Default)]
struct Origin {
    calls: Arc<AtomicUsize>,
}

impl Service<Get> for Origin {
    type Response = Response<Full<Bytes>>;
    type Error = Infallible;
    type Future = Ready<Result<Self::Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: Get) -> Self::Future {
        self.calls.fetch_add(1, Relaxed);
        let response = Response::builder()
            .header("cache-control", "max-age=3600")
            .header("content-type", "application/json")
            .header("etag", "\"v1\"")
            .body(Full::new(Bytes::copy_from_slice(BODY)));
        ready(Ok(response.expect("a response")))
    }
}
