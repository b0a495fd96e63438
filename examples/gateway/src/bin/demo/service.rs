//! A service that describes each request, and fails on some paths.

use http::header::{CACHE_CONTROL, CONTENT_TYPE};
use http::{Request, Response};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

static SERVED: AtomicU64 = AtomicU64::new(0);
static FLAKY: AtomicU64 = AtomicU64::new(0);

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn run(listener: std::net::TcpListener) -> io::Result<()> {
    listener.set_nonblocking(true)?;
    let listener = tokio::net::TcpListener::from_std(listener)?;
    loop {
        let io = TokioIo::new(listener.accept().await?.0);
        tokio::spawn(http1::Builder::new().serve_connection(io, service_fn(answer)));
    }
}

async fn answer(request: Request<Incoming>) -> http::Result<Response<String>> {
    let response = Response::builder().header(CONTENT_TYPE, "application/json");
    let response = match request.uri().path() {
        "/health" => return response.body("{}\n".to_owned()),
        "/down" => response.status(503),
        "/flaky" if FLAKY.fetch_add(1, Relaxed).is_multiple_of(2) => response.status(503),
        "/cached" => response.header(CACHE_CONTROL, "max-age=10"),
        "/slow" => {
            tokio::time::sleep(Duration::from_millis(50)).await;
            response
        }
        _ => response,
    };
    let seen = serde_json::json!({
        "method": request.method().as_str(),
        "target": request.uri().to_string(),
        "client": request.headers().get("x-forwarded-for").and_then(|value| value.to_str().ok()),
        "count": SERVED.fetch_add(1, Relaxed) + 1,
    });
    response.body(format!("{seen}\n"))
}
