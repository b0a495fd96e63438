//! The response future.

use crate::permit::{Permit, Place, Timing};
use crate::{BulkheadBody, BulkheadBuilder};
use http::{Request, Response};
use http_body::Body;
use pin_project_lite::pin_project;
use staunch_core::internal::{Call, turned_away};
use staunch_core::{BoxError, Error, Outcome, UpstreamHealth};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use tower_service::Service;

pin_project! {
    /// The future of [`Bulkhead`](crate::Bulkhead).
    #[must_use = "futures do nothing unless polled"]
    pub struct ResponseFuture<S, B, F> {
        queued: Option<Box<Queued<S, B>>>,
        #[pin]
        call: Call<F>,
        timing: Option<Timing>,
        permit: Option<Permit>,
        head_only: bool,
    }
}

staunch_core::opaque_debug!(ResponseFuture<S, B, F>);

/// A call that waits for its permit.
pub(crate) struct Queued<S, B> {
    pub(crate) inner: S,
    pub(crate) request: Request<B>,
    pub(crate) config: Arc<BulkheadBuilder>,
    pub(crate) place: Place,
}

impl<S: Service<Request<B>, Error: Into<BoxError>>, B> Queued<S, B> {
    /// Waits for the permit, and then for the inner service.
    fn poll_ready(
        &mut self,
        permit: &mut Option<Permit>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), Error>> {
        if permit.is_none() {
            let admitted = ready!(self.place.poll_permit(&self.config, cx));
            *permit = Some(admitted.inspect_err(|_| turned_away(self.request.extensions()))?);
        }
        self.inner.poll_ready(cx).map_err(Error::new)
    }
}

impl<S, B, F> ResponseFuture<S, B, F> {
    #[inline(always)]
    pub(crate) fn admitted(
        permit: Permit,
        timing: Option<Timing>,
        head_only: bool,
        future: F,
    ) -> Self {
        Self {
            queued: None,
            timing,
            permit: Some(permit),
            head_only,
            call: Call::Running { future },
        }
    }

    pub(crate) fn queued(queued: Queued<S, B>) -> Self {
        let head_only = queued.config.head_only;
        Self {
            queued: Some(Box::new(queued)),
            call: Call::Failed { error: None },
            timing: None,
            permit: None,
            head_only,
        }
    }

    pub(crate) fn refused(error: Error) -> Self {
        Self { queued: None, call: Err(error).into(), timing: None, permit: None, head_only: true }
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
        if let Some(queued) = this.queued {
            let readiness = ready!(queued.poll_ready(this.permit, cx));
            if let Some(mut queued) = this.queued.take() {
                *this.timing = this.permit.as_ref().and_then(Permit::time);
                this.call.set(readiness.map(|()| queued.inner.call(queued.request)).into());
            }
        }
        let future =
            this.call.future().inspect_err(|_| (*this.timing, *this.permit) = (None, None))?;
        match future.poll(cx) {
            Poll::Pending => Poll::Pending,
            Poll::Ready(Ok(response)) => {
                if let Some(timing) = this.timing.take() {
                    timing.end(
                        Outcome::of_response(&response).default_verdict().health()
                            == UpstreamHealth::Success,
                    );
                }
                let permit = this
                    .permit
                    .take()
                    .filter(|_| !*this.head_only && !response.body().is_end_stream());
                Poll::Ready(Ok(response.map(|body| BulkheadBody::new(body, permit))))
            }
            Poll::Ready(Err(error)) => {
                (*this.timing, *this.permit) = (None, None);
                Poll::Ready(Err(Error::new(error)))
            }
        }
    }
}
