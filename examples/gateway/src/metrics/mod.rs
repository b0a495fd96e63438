//! What the gateway counts. A label is a route's name or a fixed word, never a part of a request.

mod text;

pub(crate) use text::render;

use http::StatusCode;
use staunch::{Event, EventKind};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// The upper bounds of the latency buckets, in milliseconds.
const BOUNDS: [u64; 14] = [1, 2, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000];

/// Answers by the first digit of their status. Those above 599 count as 5xx.
#[derive(Default)]
pub(crate) struct Statuses([AtomicU64; 5]);

impl Statuses {
    pub(crate) fn count(&self, status: StatusCode) {
        self.0[usize::from(status.as_u16() / 100).clamp(1, 5) - 1].fetch_add(1, Relaxed);
    }
}

#[derive(Default)]
pub(crate) struct RouteMetrics {
    statuses: Statuses,
    buckets: [AtomicU64; BOUNDS.len() + 1],
    micros: AtomicU64,
    retries: AtomicU64,
    fallbacks: AtomicU64,
    errors: Mutex<BTreeMap<&'static str, u64>>,
}

impl RouteMetrics {
    pub(crate) fn answered(&self, status: StatusCode, after: Duration) {
        let micros = u64::try_from(after.as_micros()).unwrap_or(u64::MAX);
        self.statuses.count(status);
        self.buckets[BOUNDS.partition_point(|bound| bound * 1000 < micros)].fetch_add(1, Relaxed);
        self.micros.fetch_add(micros, Relaxed);
    }

    pub(crate) fn hear(&self, event: &Event<'_>) {
        match (event.kind(), event.error()) {
            (EventKind::Retry { .. }, _) => _ = self.retries.fetch_add(1, Relaxed),
            (EventKind::FellBack, _) => _ = self.fallbacks.fetch_add(1, Relaxed),
            (EventKind::Responded, Some(error)) => {
                *self.errors().entry(error.kind().as_str()).or_default() += 1;
            }
            _ => {}
        }
    }

    fn errors(&self) -> MutexGuard<'_, BTreeMap<&'static str, u64>> {
        self.errors.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
