//! One attempt, and whether to believe that it was never sent.

use pin_project_lite::pin_project;
use staunch_core::internal::{Spare, Upload, blank_bodies_made, failed_to_connect};
use staunch_core::{BoxError, Error};
use std::pin::Pin;
use std::task::{Context, Poll};
use tower_service::Service;

pin_project! {
    pub(crate) struct Attempt<F> {
        #[pin]
        future: F,
        made_own_request: bool,
    }
}

/// The result of an attempt.
pub(crate) struct Finished<T> {
    pub(crate) result: Result<T, Error>,
    /// The inner service built a request body of its own, so it makes more calls than ours.
    pub(crate) made_own_request: bool,
}

impl<F> Attempt<F> {
    /// Calls `inner`, which must be ready.
    #[inline]
    pub(crate) fn start<S: Service<Q, Future = F>, Q, B>(
        inner: &mut S,
        request: Q,
        spare: &Spare<B>,
    ) -> Self {
        let before = blank_bodies_made();
        let future = Upload::share(spare.upload().as_ref(), || inner.call(request));
        Self { future, made_own_request: blank_bodies_made() != before }
    }
}

impl<F: Future<Output = Result<T, E>>, T, E: Into<BoxError>> Future for Attempt<F> {
    type Output = Finished<T>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Finished<T>> {
        let this = self.project();
        let before = blank_bodies_made();
        let polled = this.future.poll(cx);
        *this.made_own_request |= blank_bodies_made() != before;
        polled.map(|result| Finished {
            result: result.map_err(Error::new),
            made_own_request: *this.made_own_request,
        })
    }
}

impl<T> Finished<T> {
    /// Whether an "unsent" error from service `S` may belong to a second request.
    ///
    /// tower-http's `FollowRedirect` passes its second request's error up bare, so the error itself
    /// cannot tell. No one sign shows in every stack; each can only prevent a retry.
    pub(crate) fn may_be_second_request<S, B>(&self, spare: &Spare<B>) -> bool {
        let Err(error) = &self.result else { return false };
        self.made_own_request
            || (spare.touched() && failed_to_connect(error))
            || std::any::type_name::<S>().contains("FollowRedirect")
    }
}
