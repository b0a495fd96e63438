//! The response body.

use crate::admission::Admission;
use http::{HeaderMap, Response};
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use staunch_core::internal::{Buffered, OutcomeExt, head_of};
use staunch_core::{BoxError, Error, Outcome};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

pin_project! {
    /// A response body that, for gRPC, reports the status in its trailers to the circuit.
    #[derive(Default)]
    pub struct CircuitBreakerBody<B> {
        #[pin]
        inner: B,
        unjudged: Option<Box<Unjudged>>,
    }
}

staunch_core::opaque_debug!(CircuitBreakerBody<B>);

/// A call whose result is still to come.
pub(crate) struct Unjudged {
    admission: Admission,
    head: Response<()>,
}

impl Unjudged {
    #[cold]
    pub(crate) fn new<B>(mut admission: Admission, response: &Response<B>) -> Box<Self> {
        admission.stop_clock();
        Box::new(Self { admission, head: head_of(response) })
    }
}

impl<B> CircuitBreakerBody<B> {
    #[inline]
    pub(crate) fn new(inner: B, unjudged: Option<Box<Unjudged>>) -> Self {
        Self { inner, unjudged }
    }
}

impl<B: Body<Error: Into<BoxError>>> Body for CircuitBreakerBody<B> {
    type Data = B::Data;
    type Error = Error;

    #[inline]
    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<B::Data>, Error>>> {
        let this = self.project();
        let polled = ready!(this.inner.poll_frame(cx).map_err(Error::new));
        // A stream may never end, so a probe is judged by its first message.
        let is_data = matches!(&polled, Some(Ok(frame)) if frame.is_data());
        if let Some(call) = this.unjudged.take_if(|call| !is_data || call.admission.is_probe()) {
            let Unjudged { admission, head } = *call;
            let ending = match &polled {
                Some(Ok(frame)) => frame.trailers_ref().cloned(),
                _ => Some(HeaderMap::new()),
            };
            let trailers =
                ending.map(|trailers| Buffered::whole(Default::default(), Some(trailers)));
            admission.judge(match &polled {
                Some(Err(error)) => Outcome::of_error(error),
                _ => Outcome::of_response(&head).with_body(trailers.as_ref()),
            });
        }
        Poll::Ready(polled)
    }

    #[inline]
    fn is_end_stream(&self) -> bool {
        self.inner.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.inner.size_hint()
    }
}
