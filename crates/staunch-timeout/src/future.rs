//! The response future.

use crate::body::Watch;
use crate::clock::Clock;
use crate::{TimeoutBody, TimeoutBuilder};
use http::{Response, StatusCode};
use http_body::Body;
use pin_project_lite::pin_project;
use staunch_core::internal::{Call, Timer, has_media_type};
use staunch_core::{BoxError, Error, Limit};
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
        timer: Timer,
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
        Self { call, config, clock, timer: Timer::default(), is_connect }
    }
}

impl<F, R, E> Future for ResponseFuture<F>
where
    F: Future<Output = Result<Response<R>, E>>,
    R: Body,
    E: Into<BoxError>,
{
    type Output = Result<Response<TimeoutBody<R>>, Error>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        if let Poll::Ready(result) = this.clock.enter(|| this.call.as_mut().poll(cx)) {
            let response = result?;
            let watch = watch_for(&response, this.config, this.clock, *this.is_connect);
            return Poll::Ready(Ok(response.map(|body| TimeoutBody::new(body, watch))));
        }

        let Some((alarm, limit)) = this.clock.alarm() else { return Poll::Pending };
        ready!(this.timer.poll_until(alarm, cx));
        // What the call holds is freed now, however long the caller keeps this future.
        this.call.set(Call::Failed { error: None });
        let after = this
            .config
            .limit
            .filter(|_| limit == Limit::Head)
            .unwrap_or_else(|| this.clock.elapsed());
        Poll::Ready(Err(this.config.emitter.time_out(limit, after)))
    }
}

/// The limits that apply to the body of `response`.
#[inline]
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
    let is_stream = has_media_type(response.headers(), "text/event-stream");
    let deadline = clock.deadline().filter(|_| !config.head_only && !is_stream);
    let idle = config.idle.is_some() && (config.idle_on_event_streams || !is_stream);
    (deadline.is_some() || idle).then(|| Watch::new(config.clone(), deadline))
}
