//! Clients, bodies and servers that the tests share.

use axum::Router;
use axum::body::Body;
use bytes::Bytes;
use futures_util::stream;
use http::{HeaderMap, Method, Request, Response, StatusCode, Uri};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use hyper_util::client::legacy::{Client, connect::HttpConnector};
use hyper_util::rt::TokioExecutor;
use staunch::retry::RetryBuilder;
use staunch::{Attempts, Backoff, BoxError, Error, RetryLayer};
use std::io;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tower::{Service, ServiceExt};

/// Turns a hung test into a failed one. It is not a measure of speed.
const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Protocol {
    Http1,
    Http2,
}

/// Makes two tests, `http1` and `http2`, of each named `async fn(Protocol)`.
macro_rules! over_both_protocols {
    ($($name:ident),+ $(,)?) => {$(
        mod $name {
            #[tokio::test]
            async fn http1() {
                super::$name($crate::support::Protocol::Http1).await;
            }

            #[tokio::test]
            async fn http2() {
                super::$name($crate::support::Protocol::Http2).await;
            }
        }
    )+};
}

pub(crate) use over_both_protocols;

pub(crate) const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// A bare hyper client.
pub(crate) fn transport<B: http_body::Body<Data: Send> + Send>(
    protocol: Protocol,
) -> Client<HttpConnector, B> {
    Client::builder(TokioExecutor::new()).http2_only(protocol == Protocol::Http2).build_http()
}

/// Shortens the backoff, and leaves the other settings alone.
pub(crate) fn quick(retry: RetryBuilder) -> RetryBuilder {
    retry.backoff(Backoff::fixed(ms(10)))
}

pub(crate) fn quick_retry() -> RetryLayer {
    quick(RetryLayer::builder()).build().expect("valid settings")
}

pub(crate) fn request<B>(method: Method, uri: Uri, body: B) -> Request<B> {
    Request::builder().method(method).uri(uri).body(body).expect("a valid request")
}

pub(crate) fn get(uri: Uri) -> Request<Body> {
    request(Method::GET, uri, Body::empty())
}

pub(crate) fn post(uri: Uri) -> Request<Body> {
    request(Method::POST, uri, Body::from("order"))
}

/// Feeds a streaming body, which ends when this is dropped.
pub(crate) struct Feed(mpsc::UnboundedSender<io::Result<Frame<Bytes>>>);

impl Feed {
    pub(crate) fn new() -> (Self, Body) {
        let (sender, mut frames) = mpsc::unbounded_channel();
        (Self(sender), Body::new(StreamBody::new(stream::poll_fn(move |cx| frames.poll_recv(cx)))))
    }

    pub(crate) fn data(&self, data: impl Into<Bytes>) {
        let _ = self.0.send(Ok(Frame::data(data.into())));
    }

    pub(crate) fn trailers(self, trailers: HeaderMap) {
        let _ = self.0.send(Ok(Frame::trailers(trailers)));
    }

    pub(crate) fn fail(self, error: io::Error) {
        let _ = self.0.send(Err(error));
    }
}

/// A response, read to its end.
#[derive(Debug)]
pub(crate) struct Answer {
    pub(crate) status: StatusCode,
    pub(crate) headers: HeaderMap,
    pub(crate) body: String,
    pub(crate) trailers: Option<HeaderMap>,
    pub(crate) attempts: Option<Attempts>,
}

impl Answer {
    pub(crate) fn summary(&self) -> (u16, &str) {
        (self.status.as_u16(), &self.body)
    }
}

pub(crate) async fn eventually<F: Future>(future: F) -> F::Output {
    tokio::time::timeout(PATIENCE, future).await.expect("the test hung")
}

pub(crate) async fn read<R: http_body::Body<Error: Into<BoxError>>>(
    response: Response<R>,
) -> Result<Answer, Error> {
    let (head, body) = response.into_parts();
    let body = eventually(body.collect()).await.map_err(Error::new)?;
    Ok(Answer {
        status: head.status,
        headers: head.headers,
        attempts: head.extensions.get().copied(),
        trailers: body.trailers().cloned(),
        body: String::from_utf8_lossy(&body.to_bytes()).into_owned(),
    })
}

/// Sends `request` on a clone of `client`, and reads the whole answer.
pub(crate) async fn send<S, B, R>(client: &S, request: Request<B>) -> Result<Answer, Error>
where
    S: Service<Request<B>, Response = Response<R>, Error: Into<BoxError>> + Clone,
    R: http_body::Body<Error: Into<BoxError>>,
{
    read(eventually(client.clone().oneshot(request)).await.map_err(Error::new)?).await
}

/// Serves `app` until the test's runtime ends, and returns a maker of its URIs.
pub(crate) async fn serve(app: Router) -> impl Fn(&str) -> Uri {
    let listener = TcpListener::bind("127.0.0.1:0").await.expect("a free port");
    let addr = listener.local_addr().expect("a bound socket");
    tokio::spawn(axum::serve(listener, app).into_future());
    move |path| format!("http://{addr}{path}").parse().expect("a valid path")
}
