//! When one call runs out of time.

use staunch_core::internal::{Entered, Scope, Sharing, Tick, Upload, nanos};
use std::time::Duration;

pub(crate) struct Clock {
    /// Moves while an upload makes progress.
    pub(crate) deadline: Tick,
    /// The upload that pauses the clock.
    upload: Option<Upload>,
    /// How many of its nanoseconds are accounted for.
    counted: u64,
}

impl Clock {
    #[inline]
    pub(crate) fn new(deadline: Tick, upload: Option<Upload>) -> Self {
        Self {
            deadline,
            counted: upload.as_ref().map_or(0, |upload| nanos(upload.spent())),
            upload,
        }
    }

    /// Puts the deadline in force for the inner service's `call` or `poll`.
    #[inline]
    pub(crate) fn enter(&mut self, called_at: Tick) -> (Option<Sharing>, Entered) {
        self.catch_up();
        (
            self.upload.as_ref().map(Upload::share),
            Scope::current().limited(self.deadline, called_at).enter(),
        )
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
