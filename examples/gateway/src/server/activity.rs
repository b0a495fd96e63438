//! Whether a connection is at work. Requests only count; a timer looks now and then.

use crate::config::Limits;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::sleep;

/// An idle connection is closed up to one of this many parts of the limit late.
const LOOKS: u32 = 8;

pub(crate) struct Activity {
    begun: AtomicU64,
    ended: AtomicU64,
    /// The connection's place under the limit, which a WebSocket inherits.
    _permit: OwnedSemaphorePermit,
}

impl Activity {
    pub(super) fn new(permit: OwnedSemaphorePermit) -> Self {
        Self { begun: AtomicU64::new(0), ended: AtomicU64::new(0), _permit: permit }
    }

    pub(crate) fn begin(self: &Arc<Self>) -> Busy {
        self.begun.fetch_add(1, Relaxed);
        Busy(self.clone())
    }

    pub(super) fn is_unused(&self) -> bool {
        self.begun.load(Relaxed) == 0
    }

    /// Ends soon after the first request has come.
    pub(super) async fn used(&self) {
        while self.is_unused() {
            sleep(Duration::from_millis(100)).await;
        }
    }

    /// Ends when the first head, or a later one, is overdue.
    pub(super) async fn quiet(&self, limits: &Limits) {
        sleep(limits.head_timeout.0).await;
        if !self.is_unused() {
            self.idle_for(limits.idle_timeout.0).await;
        }
    }

    pub(super) async fn idle_for(&self, limit: Duration) {
        let mut looks = 0;
        while looks < LOOKS {
            let ended = self.ended.load(Relaxed);
            sleep(limit / LOOKS).await;
            looks = if self.begun.load(Relaxed) == ended { looks + 1 } else { 0 };
        }
    }
}

/// Keeps its connection from counting as idle.
pub(crate) struct Busy(Arc<Activity>);

impl Clone for Busy {
    fn clone(&self) -> Self {
        self.0.begin()
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.ended.fetch_add(1, Relaxed);
    }
}
