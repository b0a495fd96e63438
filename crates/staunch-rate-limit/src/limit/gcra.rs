//! The generic cell rate algorithm.
//!
//! The `governor` crate has the same arithmetic and can be given a clock. But its keyed stores have
//! no bound, and it waits on a timer of its own, with no queue and in no order, so nothing else of it
//! could be used.

use crate::line::Gate;
use std::time::Duration;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Rate {
    pub(super) count: u32,
    pub(super) per: Duration,
    pub(super) burst: u32,
}

impl Rate {
    /// The time that pays for `cost`.
    pub(super) fn time_for(self, cost: u64) -> Duration {
        let interval =
            self.per.as_nanos().checked_div(self.count.into()).unwrap_or(u128::MAX).max(1);
        Duration::from_nanos(interval.saturating_mul(cost.into()).try_into().unwrap_or(u64::MAX))
    }

    /// The backlog of a whole burst.
    pub(super) fn capacity(self) -> Duration {
        self.time_for(self.burst.into())
    }

    /// How many more calls `backlog` leaves room for.
    pub(super) fn remaining(self, backlog: Duration) -> u32 {
        (self.capacity().saturating_sub(backlog).as_nanos() / self.time_for(1).as_nanos()) as u32
    }
}

pub(crate) struct Gcra {
    rate: Rate,
    /// When the calls admitted so far will have been paid for.
    clear_at: Duration,
}

impl Gcra {
    pub(super) fn new(rate: Rate) -> Self {
        Self { rate, clear_at: Duration::ZERO }
    }

    pub(super) fn backlog(&self, now: Duration) -> Duration {
        self.clear_at.saturating_sub(now)
    }
}

impl Gate for Gcra {
    /// The backlog after the call.
    type Pass = Duration;

    fn opens_at(&self, cost: u32) -> Duration {
        self.soonest(cost.into(), Duration::ZERO)
    }

    fn soonest(&self, cost: u64, now: Duration) -> Duration {
        self.clear_at
            .max(now)
            .saturating_add(self.rate.time_for(cost))
            .saturating_sub(self.rate.capacity())
    }

    fn admit(&mut self, cost: u32, at: Duration, _: bool) -> Duration {
        self.clear_at = self.clear_at.max(at).saturating_add(self.rate.time_for(cost.into()));
        self.backlog(at)
    }

    fn take_back(&mut self, cost: u32, _: Duration) {
        self.clear_at = self.clear_at.saturating_sub(self.rate.time_for(cost.into()));
    }
}
