//! The response future.

use crate::CircuitBreakerBody;
use crate::admission::Admission;
use crate::body::Unjudged;
use http::Response;
use pin_project_lite::pin_project;
use staunch_core::internal::{Call, status_is_in_trailers};
use staunch_core::{BoxError, Error, Outcome, Verdict};
use std::pin::Pin;
use std::task::{Context, Poll};

pin_project! {
    /// The future of [`CircuitBreaker`](crate::CircuitBreaker).
    #[must_use = "futures do nothing unless polled"]
    pub struct ResponseFuture<F> {
        #[pin]
        call: Call<F>,
        admission: Option<Admission>,
        is_post: bool,
    }
}

staunch_core::opaque_debug!(ResponseFuture<F>);

impl<F> ResponseFuture<F> {
    #[inline]
    pub(crate) fn new(call: Call<F>, admission: Option<Admission>, is_post: bool) -> Self {
        Self { call, admission, is_post }
    }
}

impl<F, R, E> Future for ResponseFuture<F>
where
    F: Future<Output = Result<Response<R>, E>>,
    E: Into<BoxError>,
{
    type Output = Result<Response<CircuitBreakerBody<R>>, Error>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        match this.call.future()?.poll(cx) {
            Poll::Pending => Poll::Pending,
            Poll::Ready(Ok(response)) => {
                let unjudged = this
                    .admission
                    .take()
                    .and_then(|admission| judge(admission, &response, *this.is_post));
                Poll::Ready(Ok(response.map(|body| CircuitBreakerBody::new(body, unjudged))))
            }
            Poll::Ready(Err(error)) => {
                let error = Error::new(error);
                if let Some(admission) = this.admission.take() {
                    admission.judge(Outcome::of_error(&error));
                }
                Poll::Ready(Err(error))
            }
        }
    }
}

/// Counts the call, or leaves that to its body.
#[inline]
fn judge<R>(admission: Admission, response: &Response<R>, is_post: bool) -> Option<Box<Unjudged>> {
    let config = admission.config();
    // Every gRPC call is a POST, so no other answer's headers need a look.
    if config.classifier.plainly_accepts_given(response, is_post)
        && !config.emitter.hears_every_call()
    {
        admission.finish(Verdict::SUCCESS, None);
    } else if response.status() == 200 && status_is_in_trailers(response.headers()) {
        return Some(Unjudged::new(admission, response));
    } else {
        admission.judge(Outcome::of_response(response));
    }
    None
}
