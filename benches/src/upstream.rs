//! The request, and the service that answers it.

use bytes::Bytes;
use http::{Method, Request, Response};
use http_body_util::Full;
use std::hint::black_box;
use std::io;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use tower::Service;

pub(crate) type Body = Full<Bytes>;

/// What is sent, and how the upstream fares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Work {
    /// A GET with six headers.
    Get,
    /// The same with a body of 1 KiB in one frame, which the upstream reads.
    Post,
    /// A GET to an upstream whose failures have opened the circuit.
    Refusal,
}

impl Work {
    /// Every kind.
    pub const ALL: [Self; 3] = [Self::Get, Self::Post, Self::Refusal];

    /// The request. Each call gets a clone of it.
    pub fn request(self) -> Request<Body> {
        let (method, body) = match self {
            Self::Post => (Method::POST, Body::from(vec![b'x'; 1024])),
            Self::Get | Self::Refusal => (Method::GET, Body::default()),
        };
        Request::builder()
            .method(method)
            .uri("https://api.example.com/v1/users/42?fields=name")
            .header("accept", "application/json")
            .header("accept-encoding", "gzip, br")
            .header("authorization", "Bearer 0123456789abcdef0123456789abcdef")
            .header("user-agent", "staunch-benches/0.1")
            .header("traceparent", "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01")
            .header("x-request-id", "7d1f6f0e-5a51-4a0b-9d39-0c2f1f2a6c11")
            .body(body)
            .expect("the request is valid")
    }
}

/// Reads the body and yields once, so that timers are armed as for a real call. Then it answers.
#[derive(Clone)]
pub(crate) struct Upstream {
    pub(crate) down: bool,
}

impl<B: http_body::Body> Service<Request<B>> for Upstream {
    type Response = Response<Body>;
    type Error = io::Error;
    type Future = Answer;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Answer {
        if black_box(&request).body().is_end_stream() {
            drop(black_box(request));
        } else {
            let cx = &mut Context::from_waker(Waker::noop());
            assert!(black_box(pin!(request.into_body()).poll_frame(cx)).is_ready());
        }
        Answer { yielded: false, down: self.down }
    }
}

pub(crate) struct Answer {
    yielded: bool,
    down: bool,
}

impl Future for Answer {
    type Output = io::Result<Response<Body>>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        if !std::mem::replace(&mut self.yielded, true) {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        Poll::Ready(if self.down {
            Err(io::ErrorKind::ConnectionReset.into())
        } else {
            Ok(Response::new(Body::from("ok")))
        })
    }
}
