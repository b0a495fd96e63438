//! The service.

use crate::clock::Clock;
use crate::{ResponseFuture, TimeoutBody, TimeoutBuilder};
use http::{Method, Request, Response};
use http_body::Body;
use staunch_core::internal::{Call, Scope, Timer, Upload, later};
use staunch_core::{BoxError, Error};
use std::mem;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::time::Instant;
use tower_service::Service;

/// The service of [`TimeoutLayer`](crate::TimeoutLayer).
#[derive(Debug)]
pub struct Timeout<S> {
    inner: S,
    config: Arc<TimeoutBuilder>,
    readiness: Readiness,
}

#[derive(Debug, Default)]
enum Readiness {
    #[default]
    Fresh,
    Waiting {
        until: Instant,
        timer: Timer,
    },
    /// The inner service kept the caller waiting, and this much of the limit is left.
    Late {
        left: Duration,
    },
    Expired,
}

impl<S> Timeout<S> {
    pub(crate) fn new(inner: S, config: Arc<TimeoutBuilder>) -> Self {
        Self { inner, config, readiness: Readiness::Fresh }
    }

    staunch_core::inner_accessors!();

    #[cold]
    fn poll_expired(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let Some(limit) = self.config.limit else { return Poll::Pending };
        let begins = match self.readiness {
            // A caller that still waited would have been woken long ago.
            Readiness::Waiting { until, .. } => until.elapsed() > limit.max(Duration::from_secs(1)),
            Readiness::Expired => false,
            Readiness::Fresh | Readiness::Late { .. } => true,
        };
        if begins {
            self.readiness =
                Readiness::Waiting { until: later(Instant::now(), limit), timer: Timer::default() };
        }
        if let Readiness::Waiting { until, timer } = &mut self.readiness {
            ready!(timer.poll_until(*until, cx));
        }
        self.readiness = Readiness::Expired;
        Poll::Ready(())
    }
}

impl<S: Clone> Clone for Timeout<S> {
    fn clone(&self) -> Self {
        Self::new(self.inner.clone(), self.config.clone())
    }
}

impl<S, B, R> Service<Request<B>> for Timeout<S>
where
    S: Service<Request<B>, Response = Response<R>, Error: Into<BoxError>>,
    B: Body,
    R: Body,
{
    type Response = Response<TimeoutBody<R>>;
    type Error = Error;
    type Future = ResponseFuture<S::Future>;

    #[inline]
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        let Poll::Ready(result) = self.inner.poll_ready(cx) else {
            return self.poll_expired(cx).map(Ok);
        };
        // A wait that is over its limit by now was abandoned by an earlier caller, and is forgotten.
        match &self.readiness {
            Readiness::Fresh | Readiness::Late { .. } => {}
            Readiness::Expired => self.readiness = Readiness::Fresh,
            Readiness::Waiting { until, .. } => {
                let left = until.saturating_duration_since(Instant::now());
                self.readiness =
                    if left.is_zero() { Readiness::Fresh } else { Readiness::Late { left } };
            }
        }
        Poll::Ready(result.map_err(Error::new))
    }

    #[inline]
    fn call(&mut self, request: Request<B>) -> Self::Future {
        let config = &self.config;
        let limit = match mem::take(&mut self.readiness) {
            Readiness::Expired => return ResponseFuture::never_ready(config.clone()),
            Readiness::Late { left } => Some(left),
            _ => config.limit,
        };
        let upload =
            (config.pause_for_uploads && !request.body().is_end_stream()).then(Upload::join);
        let now = Scope::time_of_call();
        let mut clock = Clock::new(now.after(limit), upload);
        let is_connect = request.method() == Method::CONNECT;
        let _scope = clock.enter(now);
        ResponseFuture::new(
            Call::Running { future: self.inner.call(request) },
            config.clone(),
            clock,
            is_connect,
        )
    }
}
