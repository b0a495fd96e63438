//! Sliding windows of successes and failures.

use staunch_core::ConfigError;
use staunch_core::internal::{ensure, nanos};
use std::collections::VecDeque;
use std::time::Duration;

/// A time window slides in this many steps.
const BUCKETS: u64 = 10;
const MAX_CALLS: u32 = 100_000;

/// The recent calls over which a failure rate is measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Window {
    /// The calls that ended within this time, at least 1 ms. It slides in steps of a tenth.
    Time(Duration),
    /// This many of the latest calls, at most 100,000. A circuit takes up to a byte for each.
    Calls(u32),
}

impl Window {
    pub(crate) fn check(self) -> Result<(), ConfigError> {
        match self {
            Self::Time(span) => {
                ensure(span >= Duration::from_millis(1), "window", "must be at least 1 ms")
            }
            Self::Calls(calls) => ensure(
                (1..=MAX_CALLS).contains(&calls),
                "window",
                format_args!("must hold 1 to {MAX_CALLS} calls, not {calls}"),
            ),
        }
    }

    pub(crate) fn most_calls(self) -> u32 {
        if let Self::Calls(calls) = self { calls } else { u32::MAX }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counts {
    pub(crate) calls: u64,
    pub(crate) failures: u64,
}

/// The contents of a [`Window`].
#[derive(Debug)]
pub(crate) enum Tally {
    Time { width: u64, newest: u64, buckets: Box<[Counts; BUCKETS as usize]> },
    Calls { size: usize, failed: VecDeque<bool>, failures: u64 },
}

impl Tally {
    pub(crate) fn new(window: Window) -> Self {
        match window {
            Window::Time(span) => {
                Self::Time { width: nanos(span) / BUCKETS, newest: 0, buckets: Box::default() }
            }
            Window::Calls(size) => {
                Self::Calls { size: size as usize, failed: VecDeque::new(), failures: 0 }
            }
        }
    }

    /// Forgets what has grown too old.
    pub(crate) fn slide(&mut self, now: Duration) {
        if let Self::Time { width, newest, buckets } = self {
            let current = (nanos(now) / *width).max(*newest);
            for passed in (*newest + 1..=current).take(buckets.len()) {
                buckets[(passed % BUCKETS) as usize] = Counts::default();
            }
            *newest = current;
        }
    }

    /// When the window must next [`slide`](Self::slide), in nanoseconds.
    pub(crate) fn next_step(&self) -> u64 {
        match self {
            Self::Time { width, newest, .. } => width.saturating_mul(newest + 1),
            Self::Calls { .. } => u64::MAX,
        }
    }

    /// Adds `calls` alike, as of the last slide.
    pub(crate) fn add(&mut self, calls: u64, are_failures: bool) {
        match self {
            Self::Time { newest, buckets, .. } => {
                let bucket = &mut buckets[(*newest % BUCKETS) as usize];
                bucket.calls += calls;
                bucket.failures += calls * u64::from(are_failures);
            }
            Self::Calls { size, failed, failures } => {
                for _ in 0..calls.min(*size as u64) {
                    if failed.len() == *size && failed.pop_front() == Some(true) {
                        *failures -= 1;
                    }
                    failed.push_back(are_failures);
                    *failures += u64::from(are_failures);
                }
            }
        }
    }

    pub(crate) fn counts(&self) -> Counts {
        match self {
            Self::Time { buckets, .. } => Counts {
                calls: buckets.iter().map(|bucket| bucket.calls).sum(),
                failures: buckets.iter().map(|bucket| bucket.failures).sum(),
            },
            Self::Calls { failed, failures, .. } => {
                Counts { calls: failed.len() as u64, failures: *failures }
            }
        }
    }
}
