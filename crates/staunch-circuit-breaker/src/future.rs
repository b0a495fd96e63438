//! The response future.

use crate::gate::Admission;
use http::Response;
use pin_project_lite::pin_project;
use staunch_core::internal::Call;
use staunch_core::{BoxError, Error};
use std::pin::Pin;
use std::task::{Context, Poll};

pin_project! {
    /// The future of [`CircuitBreaker`](crate::CircuitBreaker).
    #[must_use = "futures do nothing unless polled"]
    pub struct ResponseFuture<F> {
        #[pin]
        call: Call<F>,
        admission: Option<Admission>,
    }
}

staunch_core::opaque_debug!(ResponseFuture<F>);

impl<F> ResponseFuture<F> {
    #[inline]
    pub(crate) fn new(call: Call<F>, admission: Option<Admission>) -> Self {
        Self { call, admission }
    }
}

impl<F, R, E> Future for ResponseFuture<F>
where
    F: Future<Output = Result<Response<R>, E>>,
    E: Into<BoxError>,
{
    type Output = Result<Response<R>, Error>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let polled = this.call.poll(cx);
        if let Poll::Ready(result) = &polled
            && let Some(admission) = this.admission.take()
        {
            admission.finish(&result.into());
        }
        polled
    }
}
