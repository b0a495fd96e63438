//! A loopback reverse proxy whose only layer is `CacheLayer::new()`, for `tests/http-cache/run`.
//!
//! Takes the origin's port on 127.0.0.1, listens on a free one, and prints its own base URL.

use http::header::{CONNECTION, HeaderMap};
use http::uri::PathAndQuery;
use http::{Request, Response, Uri};
use http_body_util::Either;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::client::legacy::Client;
use hyper_util::rt::{TokioExecutor, TokioIo};
use std::convert::Infallible;
use std::net::Ipv4Addr;
use tokio::net::TcpListener;
use tower::util::BoxCloneSyncService;
use tower::{BoxError, Layer, ServiceExt};

/// RFC 9110, section 7.6.1.
const HOP_BY_HOP: [&str; 6] =
    ["connection", "keep-alive", "proxy-connection", "te", "transfer-encoding", "upgrade"];

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), BoxError> {
    let port: u16 = std::env::args().nth(1).ok_or("usage: cache_proxy ORIGIN_PORT")?.parse()?;
    // No pool: some tests misframe a response, which would spoil the connection for the next.
    let client = Client::builder(TokioExecutor::new()).pool_max_idle_per_host(0).build_http();
    let origin = tower::service_fn(move |mut request: Request<Incoming>| {
        let client = client.clone();
        async move {
            let path = request.uri().path_and_query().map_or("/", PathAndQuery::as_str);
            *request.uri_mut() = Uri::try_from(format!("http://127.0.0.1:{port}{path}"))?;
            Ok::<_, BoxError>(client.request(request).await?)
        }
    });
    let cache = BoxCloneSyncService::new(staunch::CacheLayer::new().layer(origin));

    // Headers are dropped outside the cache, so that it sees each response as the origin sent it.
    let proxy = hyper::service::service_fn(move |mut request: Request<Incoming>| {
        drop_hop_by_hop(request.headers_mut());
        let answer = cache.clone().oneshot(request);
        async move {
            let mut response: Response<_> = match answer.await {
                Ok(response) => response.map(Either::Left),
                Err(error) => error.to_response().map(Either::Right),
            };
            drop_hop_by_hop(response.headers_mut());
            Ok::<_, Infallible>(response)
        }
    });

    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    println!("Listening on http://{}/", listener.local_addr()?);
    loop {
        let (stream, _) = listener.accept().await?;
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), proxy.clone()));
    }
}

fn drop_hop_by_hop(headers: &mut HeaderMap) {
    let listed: Vec<String> = headers
        .get_all(CONNECTION)
        .iter()
        .filter_map(|value| value.to_str().ok())
        .flat_map(|value| value.split(','))
        .map(|name| name.trim().to_owned())
        .collect();
    for name in listed.iter().map(String::as_str).chain(HOP_BY_HOP) {
        headers.remove(name);
    }
}
