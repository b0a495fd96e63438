//! Saturating time arithmetic, and a timer that costs nothing until it is needed.

use crate::recycle::{self, Spares};
use std::cell::RefCell;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, Sleep, sleep_until};

/// Longer than any process lives, and short enough for every platform's clock.
const FOREVER: Duration = Duration::from_secs(30 * 365 * 24 * 60 * 60);

/// `instant + wait`, without overflow.
#[inline]
pub fn later(instant: Instant, wait: Duration) -> Instant {
    instant.checked_add(wait.min(FOREVER)).unwrap_or(instant)
}

/// `duration` in nanoseconds, saturating.
#[inline]
pub fn nanos(duration: Duration) -> u64 {
    duration.as_secs().saturating_mul(1_000_000_000).saturating_add(duration.subsec_nanos().into())
}

/// `duration * factor`, saturating. The factor must not be negative.
pub(crate) fn scale(duration: Duration, factor: f64) -> Duration {
    if duration.is_zero() {
        return duration;
    }
    Duration::try_from_secs_f64(duration.as_secs_f64() * factor).unwrap_or(Duration::MAX)
}

type Slot = Pin<Box<Option<Sleep>>>;

thread_local! {
    static SLOTS: Spares<Slot> = const { RefCell::new(Vec::new()) };
}

/// An `Unpin`, pointer-sized timer that registers with the runtime on its first poll.
#[derive(Debug, Default)]
pub struct Timer(Option<Slot>);

impl Timer {
    /// Is ready once `deadline` has passed. The deadline may differ from poll to poll.
    #[inline]
    pub fn poll_until(&mut self, deadline: Instant, cx: &mut Context<'_>) -> Poll<()> {
        let slot =
            self.0.get_or_insert_with(|| recycle::take(&SLOTS).unwrap_or_else(|| Box::pin(None)));
        if slot.is_none() {
            slot.set(Some(sleep_until(deadline)));
        }
        let Some(mut sleep) = slot.as_mut().as_pin_mut() else { return Poll::Pending };
        if sleep.deadline() != deadline {
            sleep.as_mut().reset(deadline);
        }
        // A busy inner future can use up the task's budget on every poll, which would starve us.
        Pin::new(&mut unconstrained(sleep)).poll(cx)
    }
}

impl Drop for Timer {
    #[inline]
    fn drop(&mut self) {
        #[inline(never)]
        fn disarm(mut slot: Slot) {
            slot.set(None);
            recycle::give(&SLOTS, slot);
        }

        if let Some(slot) = self.0.take() {
            disarm(slot);
        }
    }
}
