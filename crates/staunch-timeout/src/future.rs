//! The response future.

use crate::body::Watch;
use crate::clock::Clock;
use crate::{TimeoutBody, TimeoutBuilder};
use http::{Response, StatusCode};
use http_body::Body;
use pin_project_lite::pin_project;
use staunch_core::internal::{Call, Tick, is_event_stream};
use staunch_core::{BoxError, Error, TimeLimit};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

pin_project! {
    /// The future of [`Timeout`](crate::Timeout).
    #[must_use = "futures do nothing unless polled"]
    pub struct ResponseFuture<F> {
        #[pin]
        call: Call<F>,
        config: Arc<TimeoutBuilder>,
        clock: Clock,
        is_connect: bool,
    }
}

staunch_core::opaque_debug!(ResponseFuture<F>);

impl<F> ResponseFuture<F> {
    #[inline]
    pub(crate) fn new(
        call: Call<F>,
        config: Arc<TimeoutBuilder>,
        clock: Clock,
        is_connect: bool,
    ) -> Self {
        Self { call, config, clock, is_connect }
    }

    #[cold]
    pub(crate) fn failed(error: Error, config: Arc<TimeoutBuilder>) -> Self {
        Self::new(Err(error).into(), config, Clock::new(Tick::NEVER, None), false)
    }
}

impl<F, R, E> Future for ResponseFuture<F>
where
    F: Future<Output = Result<Response<R>, E>>,
    R: Body,
    E: Into<BoxError>,
{
    type Output = Result<Response<TimeoutBody<R>>, Error>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let future = this.call.as_mut().future()?;
        let guards = this.clock.enter_poll(&*future, cx.waker());
        let polled = future.poll(cx);
        drop(guards);
        match polled {
            Poll::Ready(Ok(response)) => {
                this.clock.catch_up();
                let watch = watch_for(&response, this.config, this.clock, *this.is_connect);
                Poll::Ready(Ok(response.map(|body| TimeoutBody::new(body, watch))))
            }
            Poll::Ready(Err(error)) => Poll::Ready(Err(Error::new(error))),
            Poll::Pending => {
                let error = ready!(this.clock.poll_expired(this.config, TimeLimit::Head, cx));
                // What the call holds is freed now, however long the caller keeps this future.
                this.call.set(Call::Failed { error: None });
                Poll::Ready(Err(error))
            }
        }
    }
}

/// The limits that apply to the body of `response`.
#[inline(always)]
fn watch_for<R: Body>(
    response: &Response<R>,
    config: &Arc<TimeoutBuilder>,
    clock: &Clock,
    is_connect: bool,
) -> Option<Watch> {
    let status = response.status();
    let is_upgrade =
        status == StatusCode::SWITCHING_PROTOCOLS || (is_connect && status.is_success());
    if (config.head_only && config.idle.is_none()) || is_upgrade || response.body().is_end_stream()
    {
        return None;
    }
    // A body of known length is no endless stream, whatever its type.
    let is_stream =
        response.body().size_hint().exact().is_none() && is_event_stream(response.headers());
    let deadline = if config.head_only || is_stream { Tick::NEVER } else { clock.deadline };
    let idle = config.idle.is_some() && (config.idle_on_event_streams || !is_stream);
    (deadline != Tick::NEVER || idle).then(|| Watch::new(config.clone(), deadline))
}
