//! Coalesce, cache and retry under a fallback: a hit, a forced refresh, and then an outage.
//!
//! `cargo run --example cached_client`

use axum::routing::get;
use http::{Request, Response, StatusCode};
use http_body_util::BodyExt;
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use staunch::{
    BoxError, CacheLayer, CacheStatus, ClientLayer, CoalesceLayer, FallbackLayer, FellBack,
};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::Duration;
use tokio::net::TcpListener;
use tower::{ServiceBuilder, ServiceExt};

static DOWN: AtomicBool = AtomicBool::new(false);
static ANSWERED: AtomicU32 = AtomicU32::new(0);

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(axum::serve(listener, get(upstream)).into_future());

    let client = ServiceBuilder::new()
        .layer(FallbackLayer::new().answer(Response::new("nothing to show")))
        .layer(CoalesceLayer::new())
        .layer(CacheLayer::builder().stale_on_error(Duration::from_secs(600)).build()?)
        .layer(ClientLayer::new())
        .service(Client::builder(TokioExecutor::new()).build_http());

    let get = |path: &str| Request::get(format!("http://{address}{path}"));
    let fetch = async |request: http::request::Builder| -> Result<_, BoxError> {
        let (head, body) = client.clone().oneshot(request.body(String::new())?).await?.into_parts();
        let text = String::from_utf8(body.collect().await?.to_bytes().into())?;
        let (status, fell_back) = (
            head.extensions.get::<CacheStatus>().copied(),
            head.extensions.get::<FellBack>().is_some(),
        );
        println!(
            "  {text:?}, {}",
            if fell_back { "from the fallback".into() } else { format!("{status:?}") }
        );
        Ok((text, status))
    };

    println!("two requests at once make one call");
    let (first, second) = tokio::try_join!(fetch(get("/news")), fetch(get("/news")))?;
    assert_eq!((first.0.as_str(), second.0.as_str()), ("edition 1", "edition 1"));

    println!("a third is a hit");
    assert_eq!(fetch(get("/news")).await?, ("edition 1".into(), Some(CacheStatus::Hit)));

    println!("a forced refresh");
    let refresh = CacheLayer::overriding(|cache| cache.refresh(true));
    assert_eq!(fetch(get("/news").extension(refresh)).await?.0, "edition 2");

    println!("the answer grows stale, and the upstream goes down");
    tokio::time::sleep(Duration::from_secs(2)).await;
    DOWN.store(true, Relaxed);
    assert_eq!(fetch(get("/news")).await?, ("edition 2".into(), Some(CacheStatus::StaleOnError)));

    println!("a page that was never stored");
    assert_eq!(fetch(get("/sport")).await?.0, "nothing to show");
    Ok(())
}

async fn upstream() -> Result<([(&'static str, &'static str); 1], String), StatusCode> {
    if DOWN.load(Relaxed) {
        return Err(StatusCode::SERVICE_UNAVAILABLE);
    }
    tokio::time::sleep(Duration::from_millis(50)).await;
    Ok((
        [("cache-control", "max-age=2")],
        format!("edition {}", ANSWERED.fetch_add(1, Relaxed) + 1),
    ))
}
