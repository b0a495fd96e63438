//! The response future.

use crate::BulkheadBody;
use crate::layer::Shared;
use crate::permit::Permit;
use http::{Request, Response};
use http_body::Body;
use pin_project_lite::pin_project;
use staunch_core::internal::{Call, Timer, later};
use staunch_core::{BoxError, Error, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use tokio::time::Instant;
use tower_service::Service;

pin_project! {
    /// The future of [`Bulkhead`](crate::Bulkhead).
    #[must_use = "futures do nothing unless polled"]
    pub struct ResponseFuture<S, B, F> {
        queued: Option<Box<Queued<S, B>>>,
        #[pin]
        call: Call<F>,
        permit: Option<Permit>,
        head_only: bool,
    }
}

staunch_core::opaque_debug!(ResponseFuture<S, B, F>);

/// A call that waits for its permit.
pub(crate) struct Queued<S, B> {
    inner: S,
    request: Request<B>,
    shared: Arc<Shared>,
    until: Instant,
    timer: Timer,
}

impl<S, B> Queued<S, B> {
    pub(crate) fn new(inner: S, request: Request<B>, shared: Arc<Shared>) -> Self {
        let until = later(Instant::now(), shared.config.max_wait);
        Self { inner, request, shared, until, timer: Timer::default() }
    }

    /// Waits for the permit, and then for the inner service.
    fn poll_ready(&mut self, permit: &mut Permit, cx: &mut Context<'_>) -> Poll<Result<(), Error>>
    where
        S: Service<Request<B>, Error: Into<BoxError>>,
    {
        if permit.poll_granted(cx.waker()).is_ready() {
            return self.inner.poll_ready(cx).map_err(Error::new);
        }
        ready!(self.timer.poll_until(self.until, cx));
        Poll::Ready(Err(self.shared.config.emitter.refuse(
            ErrorKind::BulkheadFull,
            None,
            permit.key(),
        )))
    }
}

impl<S, B, F> ResponseFuture<S, B, F> {
    #[inline]
    pub(crate) fn admitted(future: F, permit: Permit, head_only: bool) -> Self {
        Self { queued: None, call: Call::Running { future }, permit: Some(permit), head_only }
    }

    pub(crate) fn queued(queued: Queued<S, B>, place: Permit, head_only: bool) -> Self {
        Self {
            queued: Some(Box::new(queued)),
            call: Call::Failed { error: None },
            permit: Some(place),
            head_only,
        }
    }

    pub(crate) fn refused(error: Error) -> Self {
        Self { queued: None, call: Err(error).into(), permit: None, head_only: true }
    }
}

impl<S, B, R> Future for ResponseFuture<S, B, S::Future>
where
    S: Service<Request<B>, Response = Response<R>, Error: Into<BoxError>>,
    R: Body,
{
    type Output = Result<Response<BulkheadBody<R>>, Error>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        if let (Some(queued), Some(permit)) = (&mut *this.queued, &mut *this.permit) {
            let readiness = ready!(queued.poll_ready(permit, cx));
            if let Some(mut queued) = this.queued.take() {
                this.call.set(readiness.map(|()| queued.inner.call(queued.request)).into());
            }
        }
        match this.call.poll(cx) {
            Poll::Pending => Poll::Pending,
            Poll::Ready(Ok(response)) => {
                let permit = this
                    .permit
                    .take()
                    .filter(|_| !*this.head_only && !response.body().is_end_stream());
                Poll::Ready(Ok(response.map(|body| BulkheadBody::new(body, permit))))
            }
            Poll::Ready(Err(error)) => {
                *this.permit = None;
                Poll::Ready(Err(error))
            }
        }
    }
}
