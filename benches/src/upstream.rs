//! The request, and the service that answers it.

use bytes::Bytes;
use http::{Request, Response};
use http_body_util::Full;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use tower::Service;

pub(crate) type Body = Full<Bytes>;

/// A GET with six headers. Each call gets a clone of it.
pub(crate) fn request() -> Request<Body> {
    Request::get("https://api.example.com/v1/users/42?fields=name")
        .header("accept", "application/json")
        .header("accept-encoding", "gzip, br")
        .header("authorization", "Bearer 0123456789abcdef0123456789abcdef")
        .header("user-agent", "staunch-benches/0.1")
        .header("traceparent", "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01")
        .header("x-request-id", "7d1f6f0e-5a51-4a0b-9d39-0c2f1f2a6c11")
        .body(Body::default())
        .expect("the request is valid")
}

/// Yields once, so that timers are armed as they are for a real call, and answers 200.
#[derive(Clone)]
pub(crate) struct Upstream;

impl<B> Service<Request<B>> for Upstream {
    type Response = Response<Body>;
    type Error = io::Error;
    type Future = Answer;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Answer {
        drop(std::hint::black_box(request));
        Answer { yielded: false }
    }
}

pub(crate) struct Answer {
    yielded: bool,
}

impl Future for Answer {
    type Output = io::Result<Response<Body>>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        if std::mem::replace(&mut self.yielded, true) {
            return Poll::Ready(Ok(Response::new(Body::from("ok"))));
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}
