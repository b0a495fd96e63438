//! The service.

use crate::ResponseFuture;
use crate::gate::Admission;
use crate::layer::Shared;
use http::{Request, Response};
use staunch_core::internal::{Call, Found};
use staunch_core::{BoxError, Error};
use std::sync::Arc;
use std::task::{Context, Poll};
use tower_service::Service;

/// The service of [`CircuitBreakerLayer`](crate::CircuitBreakerLayer).
#[derive(Clone, Debug)]
pub struct CircuitBreaker<S> {
    inner: S,
    shared: Arc<Shared>,
}

impl<S> CircuitBreaker<S> {
    pub(crate) fn new(inner: S, shared: Arc<Shared>) -> Self {
        Self { inner, shared }
    }

    staunch_core::inner_accessors!();
}

impl<S, B, R> Service<Request<B>> for CircuitBreaker<S>
where
    S: Service<Request<B>, Response = Response<R>, Error: Into<BoxError>>,
{
    type Response = Response<R>;
    type Error = Error;
    type Future = ResponseFuture<S::Future>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        self.inner.poll_ready(cx).map_err(Error::new)
    }

    #[inline]
    fn call(&mut self, request: Request<B>) -> Self::Future {
        let admission = match self.shared.gates.find((&request).into(), &self.shared.config.emitter)
        {
            Found::Own(gate) => Admission::request(gate).map(Some),
            // A circuit shared by strangers would refuse healthy hosts for the failures of others.
            Found::Overflow(_) => Ok(None),
        };
        match admission {
            Ok(admission) => {
                ResponseFuture::new(Call::Running { future: self.inner.call(request) }, admission)
            }
            Err(refusal) => ResponseFuture::new(Err(refusal).into(), None),
        }
    }
}
