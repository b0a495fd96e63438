//! When one call runs out of time.

use crate::TimeoutBuilder;
use staunch_core::internal::{
    Alarm, Blame, Entered, ErrorExt, Hosting, Scope, Sharing, Tick, Upload, nanos,
};
use staunch_core::{Error, TimeLimit};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

pub(crate) struct Clock {
    /// Moves while an upload makes progress.
    pub(crate) deadline: Tick,
    /// The upload that pauses the clock.
    upload: Option<Upload>,
    /// How many of its nanoseconds are accounted for.
    counted: u64,
    alarm: Alarm,
}

impl Clock {
    #[inline]
    pub(crate) fn new(deadline: Tick, upload: Option<Upload>) -> Self {
        Self {
            deadline,
            counted: upload.as_ref().map_or(0, |upload| nanos(upload.spent())),
            upload,
            alarm: Alarm::default(),
        }
    }

    /// Puts the deadline in force for the inner service's `call` or `poll`.
    #[inline]
    pub(crate) fn enter(&mut self, called_at: Tick) -> (Option<Sharing>, Entered) {
        let sharing = if self.upload.is_some() { self.share_upload() } else { None };
        (sharing, Scope::current().limited(self.deadline).enter_at(called_at))
    }

    #[inline(never)]
    fn share_upload(&mut self) -> Option<Sharing> {
        self.catch_up();
        self.upload.as_ref().map(Upload::share)
    }

    /// The same for a `poll`, after which [`poll_expired`](Self::poll_expired) must follow if it is pending.
    #[inline]
    pub(crate) fn enter_poll<F>(
        &mut self,
        future: &F,
        waker: &Waker,
    ) -> ((Option<Sharing>, Entered), Option<Hosting<'_>>) {
        (self.enter(Tick::NEVER), self.alarm.host(future, waker))
    }

    /// Waits for the deadline, or for an earlier one that was carried in.
    #[inline(always)]
    pub(crate) fn poll_expired(
        &mut self,
        config: &TimeoutBuilder,
        what: TimeLimit,
        cx: &mut Context<'_>,
    ) -> Poll<Error> {
        self.catch_up();
        let carried = Scope::current().carried;
        ready!(self.alarm.poll_until(self.deadline.min(carried), cx));
        Poll::Ready(if carried < self.deadline {
            config.emitter.time_out(TimeLimit::Deadline, None)
        } else if self.upload.as_ref().is_some_and(Upload::take_starved) {
            // Otherwise a proxy's clients could open its circuit by stalling their uploads.
            config.time_out(what).blaming(Blame::Impatience)
        } else {
            config.time_out(what)
        })
    }

    /// Extends the deadline by the upload's latest progress.
    #[inline]
    pub(crate) fn catch_up(&mut self) {
        if let Some(upload) = &self.upload {
            let before = std::mem::replace(&mut self.counted, nanos(upload.spent()));
            self.deadline = self
                .deadline
                .after(Some(Duration::from_nanos(self.counted.saturating_sub(before))));
        }
    }
}
