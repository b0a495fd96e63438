//! Finds a limit from latency. It is handed the samples, and does no I/O.
//!
//! While an upstream has room, more calls in flight leave its latency alone. Past that they only
//! queue, and latency grows with their number. So the limit grows until latency has risen by
//! [`TOLERANCE`] over the best seen, and shrinks in proportion beyond it.

use std::time::Duration;

const TOLERANCE: f64 = 1.5;
/// A call counts as at most this many times the baseline, so that a rare stall is not taken for a queue.
const OUTLIER: f64 = 6.0;
/// The fewest samples that one decision rests on.
const MIN_SAMPLES: u32 = 30;
/// Starting low shows the latency of an upstream that is not yet loaded.
const START: usize = 10;
/// Once in this many decisions near the limit, it is halved for a moment to see the latency with no queue.
const DIP_EVERY: u32 = 20;

#[derive(Debug)]
pub(crate) struct Adaptive {
    limit: f64,
    least: usize,
    most: usize,
    /// The latency with no queue, in seconds.
    baseline: f64,
    /// The limit and the latency when latency first passed the tolerance.
    overloaded: Option<(f64, f64)>,
    /// The decisions since the last dip.
    rounds: u32,
    /// The limit to go back to after a dip, and whether the old queue has drained.
    dip: Option<(f64, bool)>,
    round: Round,
}

#[derive(Debug, Default)]
struct Round {
    samples: u32,
    seconds: f64,
    squares: f64,
    most_in_flight: usize,
}

impl Adaptive {
    pub(crate) fn new(least: usize, most: usize) -> Self {
        let limit = START.clamp(least, most) as f64;
        Self {
            limit,
            least,
            most,
            baseline: f64::INFINITY,
            overloaded: None,
            rounds: 0,
            dip: None,
            round: Round::default(),
        }
    }

    pub(crate) fn limit(&self) -> usize {
        self.limit as usize
    }

    /// Moves the upper bound.
    pub(crate) fn cap(&mut self, most: usize) {
        self.most = most;
        self.set(self.limit);
    }

    fn set(&mut self, limit: f64) {
        self.limit = limit.max(self.least as f64).min(self.most as f64);
    }

    /// Takes in one call. One that did not succeed counts only if it was slow: a quick failure
    /// would pass for an idle upstream.
    pub(crate) fn record(&mut self, latency: Duration, succeeded: bool, in_flight: usize) {
        // A baseline of zero could never grow.
        let seconds = latency.as_secs_f64().max(1e-6);
        if !succeeded && seconds <= self.baseline * TOLERANCE {
            return;
        }
        let (round, seconds) = (&mut self.round, seconds.min(self.baseline * OUTLIER));
        round.squares += seconds * seconds;
        (round.samples, round.seconds) = (round.samples + 1, round.seconds + seconds);
        round.most_in_flight = round.most_in_flight.max(in_flight);
        // Two turnovers of the calls in flight, so that the last decision has had its effect.
        if round.samples >= MIN_SAMPLES && round.samples as usize >= 2 * round.most_in_flight {
            let round = std::mem::take(round);
            let samples = f64::from(round.samples);
            let mean = round.seconds / samples;
            let error = ((round.squares / samples - mean * mean).max(0.0) / samples).sqrt();
            // A round that was quick by luck must not become the standard.
            let best = mean + 2.0 * error;
            // A baseline that was far too high was learnt behind a queue, and the new one may be too.
            if self.baseline.is_finite() && best * 1.2 < self.baseline {
                (self.rounds, self.dip) = (DIP_EVERY, None);
            }
            self.baseline = self.baseline.min(best);
            self.decide(mean, round.most_in_flight as f64);
        }
    }

    fn decide(&mut self, latency: f64, in_flight: f64) {
        if let Some((limit, drained)) = self.dip.take() {
            if drained {
                self.set(limit);
            } else {
                self.dip = Some((limit, true));
            }
            return;
        }
        self.rounds += u32::from(latency > self.baseline * 1.2);
        if self.rounds >= DIP_EVERY && latency <= self.baseline * TOLERANCE {
            (self.rounds, self.dip, self.overloaded) = (0, Some((self.limit, false)), None);
            return self.set(self.limit / 2.0);
        }
        if latency <= self.baseline * TOLERANCE {
            self.overloaded = None;
            // A limit that is not being used has shown nothing.
            if in_flight * 2.0 >= self.limit {
                self.set(self.limit + self.limit.sqrt());
            }
            return;
        }
        let (first_in_flight, first_latency) = *self.overloaded.get_or_insert((in_flight, latency));
        // Fewer calls did not help, or there can be no fewer: the upstream has become slower for good.
        let halved = in_flight * 2.0 <= first_in_flight || self.limit <= self.least as f64;
        if halved && latency * TOLERANCE > first_latency {
            (self.baseline, self.overloaded, self.rounds) = (latency, None, DIP_EVERY);
        } else {
            if halved {
                self.overloaded = Some((in_flight, latency));
            }
            self.set(self.limit * (self.baseline * TOLERANCE / latency).clamp(0.5, 0.95));
        }
    }
}
