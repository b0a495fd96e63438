//! The state machine of one circuit. It is handed the time since its layer was built, and does no I/O.

use crate::Mode;
use crate::rules::Rules;
use crate::window::{Counts, Mark, Tally};
use staunch_core::CircuitState;
use std::num::NonZeroU64;
use std::time::Duration;

/// The most that a call refused while probes are out is told to wait: they may end at any moment.
const PROBING_WAIT: Duration = Duration::from_secs(1);
/// A circuit that could have been probed for this long, and was not, may be forgotten.
pub(crate) const ABANDONED: Duration = Duration::from_secs(600);

/// What an admitted call shows when it ends.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pass {
    /// Each change of state begins a generation. A result from an earlier one is ignored.
    pub(crate) generation: u64,
    pub(crate) probe: Option<NonZeroU64>,
}

#[derive(Debug)]
pub(crate) struct Circuit {
    state: State,
    pub(crate) mode: Mode,
    /// How often it has gone from half-open back to open since it was last closed.
    pub(crate) failed_probes: u32,
    pub(crate) generation: u64,
    last_probe: NonZeroU64,
    /// The end of the open period that calls caused, or the latest call since.
    needed_at: Duration,
    /// The counts and the failures in a row when it last left the closed state.
    last_counts: (Counts, u32),
    #[cfg(feature = "store")]
    pub(crate) standing: crate::shared::Standing,
}

#[derive(Debug)]
enum State {
    Closed(Closed),
    Open { until: Duration, by_health_check: bool },
    HalfOpen { successes: u32, probes: Vec<Probe> },
}

#[derive(Debug)]
struct Closed {
    tally: Tally,
    in_a_row: u32,
    /// The first of the failures in a row.
    row_since: Duration,
    /// The first failed or slow call since the window last held none.
    troubled_since: Duration,
}

#[derive(Debug)]
struct Probe {
    id: NonZeroU64,
    expires: Duration,
}

impl Closed {
    fn new(rules: &Rules) -> Self {
        Self {
            tally: Tally::new(rules.window),
            in_a_row: 0,
            row_since: Duration::ZERO,
            troubled_since: Duration::ZERO,
        }
    }

    /// Counts a call, and says whether the circuit should open.
    fn record(&mut self, rules: &Rules, mark: Mark, hinted: bool, now: Duration) -> bool {
        self.tally.slide(now);
        if matches!(self.tally.counts(), Counts { failures: 0, slow: 0, .. }) {
            self.troubled_since = now;
        }
        if self.in_a_row == 0 {
            self.row_since = now;
        }
        self.tally.add(1, mark);
        self.in_a_row = if mark.failed { self.in_a_row.saturating_add(1) } else { 0 };
        let (lasted, counts) = (|since| now.saturating_sub(since), self.tally.counts());
        mark.is_bad()
            && now >= rules.warm_up
            && (rules.too_many_in_a_row(self.in_a_row, lasted(self.row_since), counts, hinted)
                || rules.rate_too_high(counts, lasted(self.troubled_since)))
    }
}

impl Circuit {
    pub(crate) fn new(rules: &Rules, mode: Mode) -> Self {
        let state = State::Closed(Closed::new(rules));
        let mut circuit = Self {
            state,
            mode,
            failed_probes: 0,
            generation: 0,
            last_probe: NonZeroU64::MIN,
            needed_at: Duration::ZERO,
            last_counts: Default::default(),
            #[cfg(feature = "store")]
            standing: Default::default(),
        };
        circuit.set_mode(rules, mode);
        circuit
    }

    pub(crate) fn state(&self) -> CircuitState {
        match self.state {
            State::Closed(_) => CircuitState::Closed,
            State::Open { .. } => CircuitState::Open,
            State::HalfOpen { .. } => CircuitState::HalfOpen,
        }
    }

    /// Until this time in nanoseconds, a success changes only a count, and can be told in a batch.
    pub(crate) fn calm_until(&self) -> u64 {
        if let State::Closed(Closed { in_a_row: 0, tally, .. }) = &self.state {
            tally.next_step()
        } else {
            0
        }
    }

    pub(crate) fn add_calm_successes(&mut self, successes: u64) {
        if let State::Closed(closed) = &mut self.state {
            closed.tally.add(successes, Mark::default());
        }
    }

    /// What the window holds, and the failures in a row.
    pub(crate) fn counts(&mut self, now: Duration) -> (Counts, u32) {
        let State::Closed(closed) = &mut self.state else { return self.last_counts };
        closed.tally.slide(now);
        (closed.tally.counts(), closed.in_a_row)
    }

    /// How long until a call is admitted, if nothing else happens. `Duration::MAX` is never.
    pub(crate) fn shut_for(&self, rules: &Rules, now: Duration) -> Duration {
        match &self.state {
            _ if self.mode == Mode::ForcedOpen => Duration::MAX,
            State::Open { until, .. } => until.saturating_sub(now),
            State::HalfOpen { probes, .. } if probes.len() >= rules.probes as usize => {
                probes[0].expires.saturating_sub(now)
            }
            _ => Duration::ZERO,
        }
    }

    /// Admits a call, or says how long to wait if that is known.
    pub(crate) fn admit(&mut self, rules: &Rules, now: Duration) -> Result<Pass, Option<Duration>> {
        self.half_open_if_due(now);
        self.needed_at = self.needed_at.max(now);
        match &mut self.state {
            State::Closed(_) => Ok(Pass { generation: self.generation, probe: None }),
            State::Open { until, .. } => Err((self.mode != Mode::ForcedOpen).then(|| *until - now)),
            State::HalfOpen { probes, .. } => {
                probes.retain(|probe| probe.expires > now);
                if probes.len() >= rules.probes as usize {
                    return Err(Some(PROBING_WAIT.min(rules.open_for)));
                }
                self.last_probe = self.last_probe.saturating_add(1);
                probes.push(Probe {
                    id: self.last_probe,
                    expires: now.saturating_add(rules.probe_timeout),
                });
                Ok(Pass { generation: self.generation, probe: Some(self.last_probe) })
            }
        }
    }

    /// Frees the probe slot of a call that ended, with a result or without.
    pub(crate) fn release(&mut self, pass: Pass) {
        if let State::HalfOpen { probes, .. } = &mut self.state {
            probes.retain(|probe| Some(probe.id) != pass.probe);
        }
    }

    /// Counts a call, unless it is stale.
    pub(crate) fn record(
        &mut self,
        rules: &Rules,
        pass: Pass,
        mark: Mark,
        hint: Option<Duration>,
        now: Duration,
    ) -> bool {
        if pass.generation != self.generation {
            return false;
        }
        // While a probe hung, calls were refused as they are while the circuit is open.
        let served =
            if self.outlasted_slot(pass, now) { rules.probe_timeout } else { Duration::ZERO };
        self.release(pass);
        let opens = match &mut self.state {
            State::Closed(closed) => {
                closed.record(rules, mark, hint.is_some(), now) && self.mode == Mode::Automatic
            }
            State::HalfOpen { .. } if mark.is_bad() => {
                self.failed_probes = self.failed_probes.saturating_add(1);
                true
            }
            State::HalfOpen { successes, .. } => {
                *successes += 1;
                if *successes >= rules.successes_to_close {
                    self.close(rules);
                }
                false
            }
            State::Open { .. } => false,
        };
        if opens {
            let period = rules.open_period(self.failed_probes, hint, served);
            self.open_until(now.saturating_add(period));
        }
        true
    }

    fn outlasted_slot(&self, pass: Pass, now: Duration) -> bool {
        let State::HalfOpen { probes, .. } = &self.state else { return false };
        pass.probe.is_some_and(|id| !probes.iter().any(|it| it.id == id && it.expires > now))
    }

    /// Takes in the result of a health check that began in `generation`.
    ///
    /// A check that passes undoes only a check's own verdict at once. Real calls know better than a
    /// health endpoint, so after theirs it waits out the open period and counts as one probe.
    pub(crate) fn record_check(
        &mut self,
        rules: &Rules,
        generation: u64,
        healthy: bool,
        hold: Duration,
        now: Duration,
    ) {
        if self.mode != Mode::Automatic
            || generation != self.generation
            || (!healthy && now < rules.warm_up)
        {
            return;
        }
        let held = now.saturating_add(hold.max(rules.open_for));
        match &mut self.state {
            State::Open { until, .. } if !healthy => *until = held.max(*until),
            _ if !healthy => {
                self.enter(State::Open { until: held, by_health_check: true });
                self.needed_at = now;
            }
            State::Open { by_health_check: true, .. } => self.close(rules),
            _ => {
                self.half_open_if_due(now);
                if self.state() == CircuitState::HalfOpen {
                    self.record(
                        rules,
                        Pass { generation: self.generation, probe: None },
                        Mark::default(),
                        None,
                        now,
                    );
                }
            }
        }
    }

    /// Begins afresh in `mode`.
    pub(crate) fn set_mode(&mut self, rules: &Rules, mode: Mode) {
        self.close(rules);
        if mode == Mode::ForcedOpen {
            self.open_until(Duration::MAX);
        }
        self.mode = mode;
    }

    pub(crate) fn open_until(&mut self, until: Duration) {
        self.enter(State::Open { until, by_health_check: false });
        self.needed_at = until;
    }

    /// Ends an open period that calls caused. A health check's verdict stands.
    #[cfg(feature = "store")]
    pub(crate) fn probe_from(&mut self, now: Duration) {
        if let State::Open { until, by_health_check: false } = &mut self.state {
            *until = now.min(*until);
        }
    }

    pub(crate) fn half_open(&mut self, now: Duration) {
        self.mode = Mode::Automatic;
        self.enter(State::HalfOpen { successes: 0, probes: Vec::new() });
        self.needed_at = now;
    }

    /// Whether forgetting the circuit would let traffic loose on an upstream known to be down.
    pub(crate) fn must_keep(&self, now: Duration) -> bool {
        // Failing health checks alone do not keep it, or hosts that are gone would fill the table.
        self.mode == Mode::Automatic
            && self.state() != CircuitState::Closed
            && now.saturating_sub(self.needed_at) < ABANDONED
    }

    fn half_open_if_due(&mut self, now: Duration) {
        if matches!(self.state, State::Open { until, .. } if now >= until) {
            self.half_open(now);
        }
    }

    fn close(&mut self, rules: &Rules) {
        self.failed_probes = 0;
        self.enter(State::Closed(Closed::new(rules)));
    }

    fn enter(&mut self, state: State) {
        if let State::Closed(closed) = std::mem::replace(&mut self.state, state) {
            self.last_counts = (closed.tally.counts(), closed.in_a_row);
        }
        self.generation += 1;
    }
}
