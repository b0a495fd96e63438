//! The service.

use crate::future::Queued;
use crate::layer::Shared;
use crate::permit::Permit;
use crate::{BulkheadBody, ResponseFuture};
use http::{Request, Response};
use http_body::Body;
use staunch_core::{BoxError, Error, ErrorKind};
use std::sync::Arc;
use std::task::{Context, Poll};
use tower_service::Service;

/// The service of [`BulkheadLayer`](crate::BulkheadLayer).
#[derive(Clone, Debug)]
pub struct Bulkhead<S> {
    inner: S,
    shared: Arc<Shared>,
}

impl<S> Bulkhead<S> {
    pub(crate) fn new(inner: S, shared: Arc<Shared>) -> Self {
        Self { inner, shared }
    }

    staunch_core::inner_accessors!();
}

impl<S, B, R> Service<Request<B>> for Bulkhead<S>
where
    S: Service<Request<B>, Response = Response<R>, Error: Into<BoxError>> + Clone,
    R: Body,
{
    type Response = Response<BulkheadBody<R>>;
    type Error = Error;
    type Future = ResponseFuture<S, B, S::Future>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        self.inner.poll_ready(cx).map_err(Error::new)
    }

    #[inline]
    fn call(&mut self, request: Request<B>) -> Self::Future {
        let Shared { config, pools } = &*self.shared;
        let pool = pools.find((&request).into(), &config.emitter).or_overflow();
        match Permit::request(pool, config.queue) {
            Ok(permit) if permit.is_granted() => {
                ResponseFuture::admitted(self.inner.call(request), permit, config.head_only)
            }
            Ok(place) => {
                // What the inner service reserved for this call is given back: the calls ahead in
                // the queue may need it to finish.
                self.inner = self.inner.clone();
                let queued = Queued::new(self.inner.clone(), request, self.shared.clone());
                ResponseFuture::queued(queued, place, config.head_only)
            }
            Err(pool) => ResponseFuture::refused(config.emitter.refuse(
                ErrorKind::BulkheadFull,
                None,
                pool.key(),
            )),
        }
    }
}
