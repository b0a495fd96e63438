//! The types that let a file choose a stack's layers.

use crate::body::{Body, boxed};
use bytes::Bytes;
use futures_util::TryFutureExt;
use http::{Request, Response};
use http_body_util::Either;
use hyper::body::Incoming;
use staunch::{BoxError, Error};
use std::convert::Infallible;
use tower::util::BoxCloneSyncService;
use tower::{Service, ServiceExt};

/// A client's request body, or a recording of it.
pub(crate) type Payload = Either<Incoming, Body>;

/// A stack so far.
pub(crate) type Stage<E = Error> = BoxCloneSyncService<Request<Payload>, Response<Body>, E>;

/// A whole stack.
pub(crate) type Handler = Stage<Infallible>;

/// A service that can become a [`Stage`].
pub(crate) trait Stack<E>:
    Service<Request<Payload>, Response = Response<Self::Body>, Error = E, Future: Send + 'static>
    + Clone
    + Send
    + Sync
    + 'static
{
    type Body: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static;
}

impl<S, B, E> Stack<E> for S
where
    S: Service<Request<Payload>, Response = Response<B>, Error = E, Future: Send + 'static>
        + Clone
        + Send
        + Sync
        + 'static,
    B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Body = B;
}

/// Hides a stack's type, for two allocations a request.
pub(crate) fn erase<E: 'static>(stack: impl Stack<E>) -> Stage<E> {
    Stage::new(stack.map_future(|future| future.map_ok(|response| response.map(boxed))))
}
