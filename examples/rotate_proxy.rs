//! Sends each retry through the next proxy: one is down, one is blocked, and the third works.
//!
//! `cargo run --example rotate_proxy`

use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use axum::{Router, routing::get};
use http::header::VIA;
use http::{HeaderMap, HeaderValue, StatusCode};
use http_body_util::BodyExt;
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use staunch::{BoxError, RetryLayer};
use std::net::SocketAddr;
use tokio::net::{TcpListener, TcpSocket};
use tower::{Layer, ServiceExt, service_fn};

/// A request extension: which of the proxies to use.
#[derive(Clone, Copy, Default)]
struct Proxy(usize);

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let origin = serve(Router::new().route("/", get(page))).await?;
    // Bound and not listening, so that it refuses connections.
    let down = TcpSocket::new_v4()?;
    down.bind("127.0.0.1:0".parse()?)?;
    let proxies = [
        down.local_addr()?,
        serve(proxy("1.1 blocked")).await?,
        serve(proxy("1.1 welcome")).await?,
    ];

    // A proxy belongs to a client, so there is one client for each, and the extension picks among them.
    let clients = proxies.iter().map(|proxy| {
        reqwest::Client::builder().proxy(reqwest::Proxy::all(format!("http://{proxy}"))?).build()
    });
    let clients = clients.collect::<Result<Vec<_>, _>>()?;
    let through_proxy = service_fn(move |request: http::Request<String>| {
        let Proxy(index) = request.extensions().get().copied().unwrap_or_default();
        let client = clients[index % clients.len()].clone();
        async move { client.execute(request.try_into()?).await.map(http::Response::from) }
    });

    let retry = RetryLayer::builder()
        .before_retry(|mut next| async move {
            next.head_mut().extensions.get_or_insert_default::<Proxy>().0 += 1;
            Ok(next)
        })
        .on_event(|event| {
            println!(
                "{} ({})",
                event.kind(),
                event.status().map_or("no answer".into(), |status| status.to_string())
            );
        })
        .build()?;
    let request = http::Request::get(format!("http://{origin}/")).body(String::new())?;
    let page =
        retry.clone_body().layer(through_proxy).oneshot(request).await?.collect().await?.to_bytes();

    println!("{}", str::from_utf8(&page)?);
    assert_eq!(page, "fetched via 1.1 welcome");
    Ok(())
}

async fn page(headers: HeaderMap) -> Response {
    match headers.get(VIA).and_then(|via| via.to_str().ok()) {
        Some("1.1 blocked") | None => StatusCode::TOO_MANY_REQUESTS.into_response(),
        Some(via) => format!("fetched via {via}").into_response(),
    }
}

/// A forward proxy for plain HTTP, which reaches only this machine.
fn proxy(name: &'static str) -> Router {
    let client = Client::builder(TokioExecutor::new()).build_http::<Body>();
    Router::new().fallback(move |mut request: Request| async move {
        if request.uri().host() != Some("127.0.0.1") {
            return Err(StatusCode::FORBIDDEN);
        }
        request.headers_mut().append(VIA, HeaderValue::from_static(name));
        client.request(request).await.map_err(|_| StatusCode::BAD_GATEWAY)
    })
}

async fn serve(app: Router) -> Result<SocketAddr, BoxError> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(axum::serve(listener, app).into_future());
    Ok(address)
}
