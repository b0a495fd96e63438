//! The cache's service.

use crate::CacheLayer;
use crate::exchange::Exchange;
use http::{Request, Response};
use http_body::Body;
use staunch_core::any::AnyFuture;
use staunch_core::internal::Settings;
use staunch_core::{BoxError, Error, ResponseBody};
use std::future::ready;
use std::task::{Context, Poll};
use tower_service::Service;

/// The service of [`CacheLayer`].
///
/// It is always ready, so that hits are served while the inner service is not. A miss readies a
/// clone of that.
#[derive(Clone, Debug)]
pub struct Cache<S> {
    inner: S,
    layer: CacheLayer,
}

impl<S> Cache<S> {
    pub(crate) fn new(inner: S, layer: CacheLayer) -> Self {
        Self { inner, layer }
    }

    staunch_core::inner_accessors!();
}

impl<S, B, R> Service<Request<B>> for Cache<S>
where
    S: Service<Request<B>, Response = Response<R>, Error: Into<BoxError>, Future: Send>
        + Clone
        + Send
        + 'static,
    B: Body + Send + 'static,
    R: Body<Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response<ResponseBody<R>>;
    type Error = Error;
    type Future = AnyFuture<Self::Response>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let CacheLayer { config, activity } = &self.layer;
        match config.overridden(request.extensions()) {
            Ok(overridden) => {
                let exchange = Exchange::new(
                    overridden.unwrap_or_else(|| config.clone()),
                    activity.clone(),
                    &request,
                );
                Box::pin(exchange.run(self.inner.clone(), request))
            }
            Err(error) => Box::pin(ready(Err(error))),
        }
    }
}
