//! The response future: the first attempt inline, and any others on the heap.

use crate::attempt::Attempt;
use crate::exchange::{Answer, Exchange, Kept, Remaining};
use http::{Request, Response};
use http_body::Body;
use pin_project_lite::pin_project;
use staunch_core::internal::{SavedHead, inner_body};
use staunch_core::replay::BodyMode;
use staunch_core::{BoxError, Error};
use std::ops::ControlFlow;
use std::pin::Pin;
use std::task::{Context, Poll};
use tower_service::Service;

pin_project! {
    /// The future of [`Retry`](crate::Retry). Dropping it prevents any further attempt.
    #[must_use = "futures do nothing unless polled"]
    pub struct ResponseFuture<S, M, B, F, R> {
        #[pin]
        state: State<S, M, B, F, R>,
    }
}

pin_project! {
    #[project = Projection]
    enum State<S, M, B, F, R> {
        First { #[pin] attempt: Attempt<F>, kept: Option<(SavedHead, Kept<S, M, B>)> },
        Later { attempts: Remaining<R> },
    }
}

staunch_core::opaque_debug!(ResponseFuture<S, M, B, F, R>);

impl<S, M, B, F, R> ResponseFuture<S, M, B, F, R> {
    /// With nothing kept, there is only the one attempt.
    #[inline]
    pub(crate) fn new(attempt: Attempt<F>, kept: Option<(SavedHead, Kept<S, M, B>)>) -> Self {
        Self { state: State::First { attempt, kept } }
    }
}

impl<S, M, B, R> Future for ResponseFuture<S, M, B, S::Future, R>
where
    S: Service<Request<M::Body>, Response = Response<R>, Error: Into<BoxError>, Future: Send>
        + Clone
        + Send
        + 'static,
    M: BodyMode<B>,
    B: Send + 'static,
    R: Body<Error: Into<BoxError>> + Send + 'static,
{
    type Output = Result<Answer<R>, Error>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut state = self.project().state;
        let (mut attempt, kept) = match state.as_mut().project() {
            Projection::First { attempt, kept } => (attempt, kept),
            Projection::Later { attempts } => return attempts.as_mut().poll(cx),
        };
        match attempt.as_mut().poll(cx) {
            Poll::Pending => Poll::Pending,
            Poll::Ready(Ok(response))
                if kept.as_ref().is_none_or(|(_, kept)| kept.accepts(&response)) =>
            {
                *kept = None;
                Poll::Ready(Ok(response.map(inner_body)))
            }
            Poll::Ready(result) => {
                let mut attempts = match Exchange::take_over(kept.take(), &attempt, result) {
                    ControlFlow::Break(result) => return Poll::Ready(result),
                    ControlFlow::Continue(attempts) => attempts,
                };
                let polled = attempts.as_mut().poll(cx);
                state.set(State::Later { attempts });
                polled
            }
        }
    }
}
