//! Recent latencies, in constant memory.

use std::time::Duration;

/// Latencies are kept in two generations, each of at most this length.
const PERIOD: Duration = Duration::from_secs(60);
/// The width of the smallest buckets.
const UNIT_MICROS: u64 = 16;
/// Buckets for each doubling, so that one is at most an eighth wider than its lower edge.
const STEPS: u64 = 8;
/// Enough to reach past an hour.
const BUCKETS: usize = 208;

#[derive(Debug)]
struct Generation {
    counts: [u16; BUCKETS],
    total: u16,
}

impl Generation {
    const EMPTY: Self = Self { counts: [0; BUCKETS], total: 0 };
}

/// Times are counted from any one moment.
#[derive(Debug)]
pub(crate) struct Histogram {
    older: Generation,
    newer: Generation,
    period_end: Duration,
}

impl Histogram {
    pub(crate) fn new(now: Duration) -> Self {
        Self { older: Generation::EMPTY, newer: Generation::EMPTY, period_end: now + PERIOD }
    }

    /// When all that is known now will be too old.
    pub(crate) fn expiry(&self) -> Duration {
        self.period_end + PERIOD
    }

    /// Adds a latency. A generation is full when it says enough about `percentile`.
    pub(crate) fn record(&mut self, latency: Duration, percentile: f64, now: Duration) {
        if now >= self.expiry() {
            *self = Self::new(now);
        } else if now >= self.period_end || self.newer.total >= samples(10, percentile).max(500) {
            self.older = std::mem::replace(&mut self.newer, Generation::EMPTY);
            self.period_end = now.min(self.period_end) + PERIOD;
        }
        self.newer.counts[bucket(latency)] += 1;
        self.newer.total += 1;
    }

    /// A time that at least `percentile` of the latencies stayed under, if there are enough to tell.
    pub(crate) fn at(&self, percentile: f64) -> Option<Duration> {
        let total = self.older.total + self.newer.total;
        if total < samples(2, percentile).max(20) {
            return None;
        }
        let (rank, mut seen) = ((f64::from(total) * percentile).ceil() as u16, 0);
        let mut counts = self.older.counts.iter().zip(&self.newer.counts);
        let index = counts.position(|(older, newer)| {
            seen += older + newer;
            seen >= rank
        })?;
        Some(upper_edge(index as u64))
    }
}

/// How many latencies it takes for `above` of them to lie above `percentile`.
fn samples(above: u8, percentile: f64) -> u16 {
    (f64::from(above) / (1.0 - percentile)).round() as u16
}

fn bucket(latency: Duration) -> usize {
    let units = u64::try_from(latency.as_micros()).unwrap_or(u64::MAX) / UNIT_MICROS;
    let shift = (units / STEPS).checked_ilog2().unwrap_or(0);
    ((u64::from(shift) * STEPS + (units >> shift)) as usize).min(BUCKETS - 1)
}

fn upper_edge(bucket: u64) -> Duration {
    let shift = (bucket / STEPS).saturating_sub(1);
    Duration::from_micros(((bucket - shift * STEPS + 1) << shift) * UNIT_MICROS)
}
