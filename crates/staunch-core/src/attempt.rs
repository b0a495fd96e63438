//! One attempt, and whether to believe that it was never sent.

use crate::Error;
use crate::classify::failed_to_connect;
use crate::replay::BodyMode;
use crate::replay::body::blank_bodies_made;
use crate::replay::mode::Spare;
use crate::upload::Upload;
use pin_project_lite::pin_project;
use std::pin::Pin;
use std::task::{Context, Poll};
use tower_service::Service;

pin_project! {
    /// One call of an inner service, watched for signs that it makes several of its own.
    pub struct Attempt<F> {
        #[pin]
        future: F,
        // The inner service built a request body of its own, so it makes more calls than ours.
        made_own_request: bool,
    }
}

crate::opaque_debug!(Attempt<F>);

impl<F> Attempt<F> {
    /// Calls `inner`, which must be ready.
    #[inline(always)]
    pub fn start<S: Service<Q, Future = F>, Q, B>(
        inner: &mut S,
        request: Q,
        spare: &Spare<B>,
    ) -> Self {
        let before = blank_bodies_made();
        let _sharing = spare.upload().as_ref().map(Upload::share);
        Self { future: inner.call(request), made_own_request: blank_bodies_made() != before }
    }

    /// Whether an "unsent" error from service `S` may belong to a second request.
    ///
    /// tower-http's `FollowRedirect` passes its second request's error up bare, so the error itself
    /// cannot tell. No one sign shows in every stack; each can only prevent a retry.
    pub fn may_be_second_request<S, M: BodyMode<B>, B>(
        &self,
        error: &Error,
        spare: &Spare<B>,
    ) -> bool {
        let service = std::any::type_name::<S>();
        self.made_own_request
            || (spare.touched() && (failed_to_connect(error) || error.kind().is_refusal()))
            || service.contains("follow_redirect::")
            // A box hides the name, and another body type hides the request of its own.
            || (!M::UNWRAPPED && service.contains("tower::util::boxed"))
    }
}

impl<F: Future> Future for Attempt<F> {
    type Output = F::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        /// Looks at the count when dropped, which spares the response a move.
        struct Watch<'a>(&'a mut bool, u32);

        impl Drop for Watch<'_> {
            #[inline]
            fn drop(&mut self) {
                *self.0 |= blank_bodies_made() != self.1;
            }
        }

        let this = self.project();
        let _watch = Watch(this.made_own_request, blank_bodies_made());
        this.future.poll(cx)
    }
}
