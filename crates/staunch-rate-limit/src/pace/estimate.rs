//! Estimates a server's limit, and says how to climb from it. Times are seconds.
//!
//! Traffic goes in rounds, each from the end of one pause to the end of the next. What the server took
//! in a round, over its whole length, is at most the limit. The rate at which it objected is at least
//! the limit. The estimate is their geometric mean.

/// The last 1 to 2 of these are a round's recent past.
const RECENT: f64 = 2.0;
/// A round begins this far below the estimate.
const MARGIN: f64 = 0.92;
/// Each objection costs a request and a pause, so a climb to the next takes at least this many calls,
const CALLS_PER_CLIMB: f64 = 28.0;
/// this long,
const LEAST_CLIMB: f64 = 4.0;
/// and this many times the last pause.
const PAUSES_PER_CLIMB: f64 = 9.0;

/// A server's limit as last estimated, and how far the rate has climbed since.
#[derive(Clone, Copy, Debug)]
pub(super) struct Estimate {
    limit: f64,
    /// It rests on one burst, and may be far too low.
    pub(super) rough: bool,
    climb_time: f64,
    climbed: f64,
}

impl Estimate {
    /// A rough estimate is doubled quickly. Any other is approached slowly, and left ever faster.
    pub(super) fn rate(&self) -> f64 {
        let part = self.climbed / self.climb_time;
        let doublings =
            if self.rough { part + part * part / 4.0 } else { 0.1 * part + 0.25 * part.powi(4) };
        self.limit * MARGIN * doublings.min(30.0).exp2()
    }

    /// Counts a success that was given `interval`, so that a client which uses little climbs little.
    pub(super) fn climb(&mut self, interval: f64) {
        self.climbed += interval;
    }
}

/// How many calls had been sent at some time.
#[derive(Clone, Copy, Debug)]
struct Mark {
    at: f64,
    sent: u64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Round {
    began: f64,
    sent: u64,
    turned_away: u64,
    recent: [Mark; 2],
    /// When the server objected, and the rate then, if there was one.
    pub(super) objection: Option<(f64, Option<f64>)>,
}

impl Round {
    pub(super) fn new(now: f64) -> Self {
        Self {
            began: now,
            sent: 0,
            turned_away: 0,
            recent: [Mark { at: now, sent: 0 }; 2],
            objection: None,
        }
    }

    pub(super) fn send(&mut self, now: f64) {
        if now >= self.recent[1].at + RECENT {
            self.recent = [self.recent[1], Mark { at: now, sent: self.sent }];
        }
        self.sent += 1;
    }

    pub(super) fn turn_away(&mut self) {
        self.turned_away += 1;
    }

    /// Calls still in flight count as taken, since a refusal comes sooner than an answer.
    pub(super) fn taken(&self) -> u64 {
        self.sent.saturating_sub(self.turned_away)
    }

    /// The estimate if the round ends at `end`.
    pub(super) fn estimate(&self, end: f64) -> Estimate {
        let (objected, too_fast) = self.objection.unwrap_or((end, None));
        let (closed, taken) = (end - objected, self.taken());
        // A first burst may have been saved up, so it is spread over at least a second.
        let shortest = too_fast.map_or(1.0, f64::recip);
        let since =
            |mark: Mark| taken.saturating_sub(mark.sent) as f64 / (end - mark.at).max(shortest);
        let goodput = since(Mark { at: self.began, sent: 0 }).max(since(self.recent[0]));
        let Some(too_fast) = too_fast else {
            let limit = goodput.max(1.0);
            let climb_time = closed.min(taken as f64 / limit).max(1.0);
            return Estimate { limit, rough: true, climb_time, climbed: 0.0 };
        };
        // A client that sends little has a low goodput whatever the limit.
        let least = (too_fast / 2.0).min(closed.max(1.0).recip());
        let limit = (goodput * too_fast.max(goodput)).sqrt().min(2.0 * goodput).max(least);
        let climb_time = (CALLS_PER_CLIMB / limit).max(LEAST_CLIMB).max(PAUSES_PER_CLIMB * closed);
        Estimate { limit, rough: false, climb_time, climbed: 0.0 }
    }
}
