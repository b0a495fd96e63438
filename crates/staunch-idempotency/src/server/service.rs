//! The server's service.

use super::exchange::{Reply, exchange};
use super::layer::Shared;
use super::problem::{Problem, refusal};
use super::{RequestBody, key};
use crate::ResponseFuture;
use http::{Request, Response};
use http_body::Body;
use staunch_core::internal::{Settings, inner_body};
use staunch_core::{BoxError, ResponseBody};
use std::future::ready;
use std::sync::Arc;
use std::task::{Context, Poll};
use tower_service::Service;

/// The service of [`IdempotencyLayer`](crate::IdempotencyLayer).
#[derive(Clone, Debug)]
pub struct Idempotency<S> {
    pub(super) inner: S,
    pub(super) shared: Arc<Shared>,
}

impl<S> Idempotency<S> {
    staunch_core::inner_accessors!();
}

impl<S, B, R> Service<Request<B>> for Idempotency<S>
where
    S: Service<Request<RequestBody<B>>, Response = Response<R>> + Clone + Send + 'static,
    S::Error: Into<BoxError> + Send + 'static,
    S::Future: Send,
    B: Body<Error: Into<BoxError>> + Send + 'static,
    R: Body<Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response<ResponseBody<R>>;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future, Reply<R, S::Error>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        if !request.method().is_safe() {
            let answered = |answer| ResponseFuture::boxed(ready(Ok(answer)));
            let config = match self.shared.config.overridden(request.extensions()) {
                Ok(overridden) => overridden.unwrap_or_else(|| self.shared.config.clone()),
                Err(error) => return answered(refusal(&error)),
            };
            match key::read(request.headers()) {
                Ok(Some(key)) => {
                    // What the inner service reserved is given back: a repeat never needs it.
                    self.inner = self.inner.clone();
                    let (inner, shared) = (self.inner.clone(), self.shared.clone());
                    return ResponseFuture::boxed(exchange(inner, shared, config, key, request));
                }
                Ok(None) if config.require_key && !request.method().is_idempotent() => {
                    return answered(Problem::Missing.answer(&config));
                }
                Ok(None) => {}
                Err(problem) => return answered(problem.answer(&config)),
            }
        }
        let future = self.inner.call(request.map(RequestBody::untouched));
        ResponseFuture::direct(future, |result| result.map(|response| response.map(inner_body)))
    }
}
