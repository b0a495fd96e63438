//! What the tests share. The client that they wrap is never given a type annotation.

use axum::Router;
use axum::body::Body;
use bytes::Bytes;
use http::{Request, Response};
use hyper_util::client::legacy::{Client, connect::HttpConnector};
use hyper_util::rt::TokioExecutor;
use staunch::BoxError;
use staunch_tests::{FaultServer, Reply};
use std::fmt::Debug;
use std::time::Duration;
use tower::{Service, ServiceExt};

pub(crate) const LIMIT: Duration = Duration::from_secs(30);

pub(crate) fn hyper_client<B: http_body::Body<Data: Send> + Send>() -> Client<HttpConnector, B> {
    Client::builder(TokioExecutor::new()).build_http()
}

pub(crate) async fn hello() -> &'static str {
    "hello"
}

/// A server that says hello at the second attempt.
pub(crate) fn flaky() -> FaultServer {
    FaultServer::start([Reply::status(503), Reply::ok().body("hello")])
}

pub(crate) fn get(server: &FaultServer) -> Request<String> {
    Request::get(server.uri("/")).body(String::new()).unwrap()
}

pub(crate) async fn assert_hello(
    response: Response<impl http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static>,
) {
    assert_eq!(response.status(), 200);
    assert_eq!(axum::body::to_bytes(Body::new(response.into_body()), 100).await.unwrap(), "hello");
}

/// Checks that `client` gets a hello out of `server`.
pub(crate) async fn assert_fetches<S, R>(client: S, server: &FaultServer)
where
    S: Service<Request<String>, Response = Response<R>, Error: Debug>,
    R: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    assert_hello(client.oneshot(get(server)).await.unwrap()).await;
}

/// Checks that `app` says hello at `/`.
pub(crate) async fn assert_serves(app: Router) {
    assert_hello(app.oneshot(Request::new(Body::empty())).await.unwrap()).await;
}
