//! When one call runs out of time.

use staunch_core::Limit;
use staunch_core::internal::{Scope, Upload, later};
use std::time::Duration;
use tokio::time::Instant;

pub(crate) struct Clock {
    started: Instant,
    /// The deadline, before any pause.
    ends: Option<Instant>,
    /// The upload that pauses the clock, and the time it had spent before this call.
    upload: Option<(Upload, Duration)>,
}

impl Clock {
    #[inline]
    pub(crate) fn start(now: Instant, limit: Option<Duration>, upload: Option<Upload>) -> Self {
        let upload = upload.map(|upload| {
            let before = upload.spent();
            (upload, before)
        });
        Self { started: now, ends: limit.map(|limit| later(now, limit)), upload }
    }

    /// The call's own deadline. It moves while an upload makes progress.
    #[inline]
    pub(crate) fn deadline(&self) -> Option<Instant> {
        match &self.upload {
            None => self.ends,
            Some((upload, before)) => {
                Some(later(self.ends?, upload.spent().saturating_sub(*before)))
            }
        }
    }

    /// Runs the inner service's `call` or `poll` under the deadline.
    #[inline]
    pub(crate) fn enter<T>(&self, work: impl FnOnce() -> T) -> T {
        let upload = self.upload.as_ref().map(|(upload, _)| upload);
        Scope::current().shortened(self.deadline(), true).run(|| Upload::share(upload, work))
    }

    /// When to stop waiting for the head. An outer timeout in this task fires for itself.
    #[inline]
    pub(crate) fn alarm(&self) -> Option<(Instant, Limit)> {
        let (outer, own) = (Scope::current(), self.deadline());
        match outer.deadline {
            Some(carried) if !outer.enforced && own.is_none_or(|own| carried < own) => {
                Some((carried, Limit::Deadline))
            }
            _ => own.map(|own| (own, Limit::Head)),
        }
    }

    pub(crate) fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }
}
