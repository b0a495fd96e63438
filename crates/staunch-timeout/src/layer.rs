//! The layer and its builder.

use crate::Timeout;
use staunch_core::ConfigError;
use staunch_core::internal::{Emitter, above_zero};
use std::sync::Arc;
use std::time::Duration;
use tower_layer::Layer;

/// Fails a call that takes too long with `ErrorKind::Timeout`.
///
/// An upgrade or an event stream leaves the limit behind at its head. If the inner service is not
/// ready in time, the next call fails and the service stays usable.
#[derive(Clone, Debug)]
pub struct TimeoutLayer(Arc<TimeoutBuilder>);

impl TimeoutLayer {
    /// Bounds the whole exchange: the wait for readiness, the head and the body.
    ///
    /// With zero, a call fails as soon as it has to wait for anything.
    pub fn new(limit: Duration) -> Self {
        Self(Arc::new(Self::builder().limit(limit)))
    }

    /// Starts with no limit at all.
    pub fn builder() -> TimeoutBuilder {
        TimeoutBuilder {
            limit: None,
            head_only: false,
            idle: None,
            idle_on_event_streams: true,
            pause_for_uploads: false,
            emitter: Emitter::new("timeout"),
        }
    }
}

impl<S> Layer<S> for TimeoutLayer {
    type Service = Timeout<S>;

    fn layer(&self, inner: S) -> Timeout<S> {
        Timeout::new(inner, self.0.clone())
    }
}

/// Configures a [`TimeoutLayer`].
#[derive(Clone, Debug)]
#[must_use]
pub struct TimeoutBuilder {
    pub(crate) limit: Option<Duration>,
    pub(crate) head_only: bool,
    pub(crate) idle: Option<Duration>,
    pub(crate) idle_on_event_streams: bool,
    pub(crate) pause_for_uploads: bool,
    pub(crate) emitter: Emitter,
}

impl TimeoutBuilder {
    /// The longest that an exchange may take, or `None` for no limit.
    pub fn limit(mut self, limit: impl Into<Option<Duration>>) -> Self {
        self.limit = limit.into();
        self
    }

    /// Whether the limit ends when the response head arrives. Default: no, it covers the body.
    pub fn head_only(mut self, head_only: bool) -> Self {
        self.head_only = head_only;
        self
    }

    /// The longest wait for the next frame of the response body, or `None` for no limit.
    ///
    /// It counts only while the reader waits, so a slow reader is no timeout.
    pub fn idle(mut self, idle: impl Into<Option<Duration>>) -> Self {
        self.idle = idle.into();
        self
    }

    /// Whether the [`idle`](Self::idle) limit applies to `text/event-stream`. Default: yes.
    pub fn idle_on_event_streams(mut self, applies: bool) -> Self {
        self.idle_on_event_streams = applies;
        self
    }

    /// Whether the clock stands still while the request body makes progress. Default: no.
    ///
    /// A large upload is then no timeout, and a stalled one is. Progress is seen by the retry layer
    /// as it records the body, so this needs one in the stack, and not in `clone_body` mode.
    pub fn pause_for_uploads(mut self, pause: bool) -> Self {
        self.pause_for_uploads = pause;
        self
    }

    staunch_core::event_methods!(emitter);

    /// Checks the settings.
    pub fn build(self) -> Result<TimeoutLayer, ConfigError> {
        self.limit.map_or(Ok(()), |limit| above_zero("limit", limit))?;
        self.idle.map_or(Ok(()), |idle| above_zero("idle", idle))?;
        Ok(TimeoutLayer(Arc::new(self)))
    }
}
