//! The store's clock, in nanoseconds since 1970.

use std::time::{Duration, SystemTime, UNIX_EPOCH};
use tokio::time::Instant;

/// Starts at the wall clock, so that times last across restarts, and runs with tokio's.
///
/// It catches up when the wall clock gets ahead, as it does while the machine sleeps, and does not
/// follow it back behind tokio's.
pub(crate) struct Clock {
    wall: SystemTime,
    unpaused: Instant,
}

impl Clock {
    pub(crate) fn start() -> Self {
        Self { wall: SystemTime::now(), unpaused: unpaused() }
    }

    pub(crate) fn now(&self) -> u64 {
        let (by_wall, now) = (self.wall.elapsed().unwrap_or_default(), Instant::now());
        let missed = by_wall.saturating_sub(unpaused() - self.unpaused);
        // Less than a second is the noise of reading two clocks.
        let missed = if missed.as_secs() == 0 { Duration::ZERO } else { missed };
        let start = self.wall.duration_since(UNIX_EPOCH).unwrap_or_default() + missed;
        // A paused clock may be on either side of the real one, and the other difference is zero.
        after(0, (start + (now - self.unpaused)).saturating_sub(self.unpaused - now))
    }
}

#[allow(
    clippy::disallowed_types,
    reason = "it is compared with the wall clock, which never pauses"
)]
fn unpaused() -> Instant {
    std::time::Instant::now().into()
}

/// The time `wait` after `now`. It saturates short of `u64::MAX`, which a row uses for "never".
pub(crate) fn after(now: u64, wait: Duration) -> u64 {
    now.saturating_add(wait.as_nanos().try_into().unwrap_or(u64::MAX)).min(u64::MAX - 1)
}
