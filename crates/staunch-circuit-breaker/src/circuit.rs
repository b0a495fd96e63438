//! The state machine of one circuit. It is handed the time, and does no I/O.

use crate::window::{Counts, Tally, Window};
use staunch_core::CircuitState;
use std::time::Duration;

const DEFAULT_MIN_CALLS: u32 = 20;
/// The most that a call refused while probes are out is told to wait: they may end at any moment.
const PROBING_WAIT: Duration = Duration::from_secs(1);
/// A circuit that could have been probed for this long, and was not, may be forgotten.
const ABANDONED: Duration = Duration::from_secs(600);

#[derive(Clone, Debug)]
pub(crate) struct Rules {
    pub(crate) consecutive_failures: Option<u32>,
    pub(crate) failure_rate: Option<f64>,
    pub(crate) window: Window,
    pub(crate) min_calls: Option<u32>,
    pub(crate) min_failures: u32,
    pub(crate) open_for: Duration,
    pub(crate) probes: u32,
    pub(crate) probe_timeout: Duration,
    pub(crate) successes_to_close: u32,
}

impl Rules {
    pub(crate) fn min_calls(&self) -> u32 {
        self.min_calls.unwrap_or(DEFAULT_MIN_CALLS.min(self.window.most_calls()))
    }

    fn trip(&self, in_a_row: u32, Counts { calls, failures }: Counts) -> bool {
        let enough = calls >= self.min_calls().into() && failures >= self.min_failures.into();
        self.consecutive_failures.is_some_and(|limit| in_a_row >= limit)
            || self
                .failure_rate
                .is_some_and(|rate| enough && failures as f64 / calls as f64 >= rate)
    }
}

/// What an admitted call shows when it ends.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pass {
    /// Each change of state begins a generation. A result from an earlier one is ignored.
    pub(crate) generation: u64,
    pub(crate) probe: Option<u64>,
}

#[derive(Debug)]
pub(crate) struct Circuit {
    state: State,
    generation: u64,
    last_probe: u64,
}

#[derive(Debug)]
enum State {
    Closed { in_a_row: u32, tally: Tally },
    Open { until: Duration },
    HalfOpen { successes: u32, probes: Vec<Probe>, last_call: Duration },
}

#[derive(Debug)]
struct Probe {
    id: u64,
    expires: Duration,
}

impl State {
    fn closed(rules: &Rules) -> Self {
        Self::Closed { in_a_row: 0, tally: Tally::new(rules.window) }
    }
}

impl Circuit {
    pub(crate) fn new(rules: &Rules) -> Self {
        Self { state: State::closed(rules), generation: 0, last_probe: 0 }
    }

    pub(crate) fn state(&self) -> CircuitState {
        match self.state {
            State::Closed { .. } => CircuitState::Closed,
            State::Open { .. } => CircuitState::Open,
            State::HalfOpen { .. } => CircuitState::HalfOpen,
        }
    }

    /// The generation in which every call is admitted, if the circuit is closed.
    pub(crate) fn closed_generation(&self) -> Option<u64> {
        matches!(self.state, State::Closed { .. }).then_some(self.generation)
    }

    /// Until this time in nanoseconds, a success changes only a count, and can be told in a batch.
    pub(crate) fn calm_until(&self) -> u64 {
        if let State::Closed { in_a_row: 0, tally } = &self.state { tally.next_step() } else { 0 }
    }

    pub(crate) fn add_calm_successes(&mut self, successes: u64) {
        if let State::Closed { tally, .. } = &mut self.state {
            tally.add(successes, false);
        }
    }

    /// Admits a call, or says how long to wait.
    pub(crate) fn admit(&mut self, rules: &Rules, now: Duration) -> Result<Pass, Duration> {
        if matches!(self.state, State::Open { until } if now >= until) {
            self.enter(State::HalfOpen { successes: 0, probes: Vec::new(), last_call: now });
        }
        match &mut self.state {
            State::Closed { .. } => Ok(Pass { generation: self.generation, probe: None }),
            State::Open { until } => Err(*until - now),
            State::HalfOpen { probes, last_call, .. } => {
                *last_call = now;
                probes.retain(|probe| probe.expires > now);
                if probes.len() >= rules.probes as usize {
                    return Err(PROBING_WAIT.min(rules.open_for));
                }
                self.last_probe += 1;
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

    pub(crate) fn record(&mut self, rules: &Rules, pass: Pass, failed: bool, now: Duration) {
        if pass.generation != self.generation {
            return;
        }
        self.release(pass);
        let open = State::Open { until: now.saturating_add(rules.open_for) };
        match &mut self.state {
            State::Closed { in_a_row, tally } => {
                tally.slide(now);
                tally.add(1, failed);
                *in_a_row = if failed { in_a_row.saturating_add(1) } else { 0 };
                if failed && rules.trip(*in_a_row, tally.counts()) {
                    self.enter(open);
                }
            }
            State::HalfOpen { .. } if failed => self.enter(open),
            State::HalfOpen { successes, .. } => {
                *successes += 1;
                if *successes >= rules.successes_to_close {
                    self.enter(State::closed(rules));
                }
            }
            State::Open { .. } => {}
        }
    }

    /// Whether forgetting the circuit would let traffic loose on an upstream known to be down.
    pub(crate) fn must_keep(&self, now: Duration) -> bool {
        match self.state {
            State::Closed { .. } => false,
            State::Open { until: since } | State::HalfOpen { last_call: since, .. } => {
                now.saturating_sub(since) < ABANDONED
            }
        }
    }

    fn enter(&mut self, state: State) {
        self.state = state;
        self.generation += 1;
    }
}
