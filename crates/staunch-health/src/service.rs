//! The service.

use crate::{HealthBody, HealthLayer, ResponseFuture};
use http::{Method, Request, Response, Version};
use http_body::Body;
use staunch_core::internal::turned_away;
use staunch_core::{BoxError, Error};
use std::task::{Context, Poll};
use tower_service::Service;

/// The service of [`HealthLayer`].
#[derive(Clone, Debug)]
pub struct HealthService<S> {
    inner: S,
    layer: HealthLayer,
}

impl<S> HealthService<S> {
    pub(crate) fn new(inner: S, layer: HealthLayer) -> Self {
        Self { inner, layer }
    }

    staunch_core::inner_accessors!();
}

impl<S, B, R> Service<Request<B>> for HealthService<S>
where
    S: Service<Request<B>, Response = Response<R>, Error: Into<BoxError>>,
    R: Body,
{
    type Response = Response<HealthBody<R>>;
    type Error = Error;
    type Future = ResponseFuture<S::Future>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        self.inner.poll_ready(cx).map_err(Error::new)
    }

    #[inline]
    fn call(&mut self, request: Request<B>) -> Self::Future {
        match self.layer.0.admit((&request).into()) {
            Ok(in_flight) => {
                let may_close =
                    request.version() < Version::HTTP_2 && request.method() != Method::CONNECT;
                ResponseFuture::admitted(self.inner.call(request), in_flight, may_close)
            }
            Err(error) => {
                turned_away(request.extensions());
                ResponseFuture::refused(error)
            }
        }
    }
}
