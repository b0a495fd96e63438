//! Decides whether, and when, a failure that may be retried is.

use crate::RetryBuilder;
use staunch_core::internal::next_wait;
use staunch_core::{GiveUp, Verdict};
use std::time::Duration;
use tokio::time::Instant;

/// The attempts of one request so far.
#[derive(Debug)]
pub(crate) struct Schedule {
    pub(crate) attempts: u32,
    last_wait: Duration,
}

impl Schedule {
    pub(crate) fn after_first_attempt() -> Self {
        Self { attempts: 1, last_wait: Duration::ZERO }
    }

    /// The wait before the next attempt.
    pub(crate) fn next(
        &mut self,
        config: &RetryBuilder,
        verdict: Verdict,
        now: Instant,
        deadline: Option<Instant>,
    ) -> Result<Duration, GiveUp> {
        if self.attempts > config.max_retries {
            return Err(GiveUp::Attempts);
        }
        if verdict.hint().is_some_and(|hint| hint > config.max_hint) {
            return Err(GiveUp::Hint);
        }
        let left = deadline.map(|deadline| deadline.saturating_duration_since(now));
        self.last_wait = next_wait(
            &config.backoff,
            self.attempts,
            self.last_wait,
            verdict.hint(),
            left.unwrap_or(Duration::MAX),
        );
        if left.is_some_and(|left| self.last_wait >= left) {
            return Err(GiveUp::Deadline);
        }
        Ok(self.last_wait)
    }
}
