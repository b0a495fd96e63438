//! One call's way through a circuit.

use crate::circuit::Pass;
use crate::gate::{Gate, step};
use crate::window::Mark;
use crate::{CircuitBreakerBuilder, Mode};
use staunch_core::internal::{Entry, Report, Tick};
use staunch_core::{Error, ErrorKind, EventKind, Outcome, UpstreamHealth, Verdict};
use std::sync::Arc;

/// An admitted call. Dropped without a result, it counts for nothing and frees its probe slot.
pub(crate) struct Admission {
    gate: Arc<Entry<Gate>>,
    pass: Pass,
    /// The request's own settings, if it has any.
    overridden: Option<Arc<CircuitBreakerBuilder>>,
    /// When the call becomes slow.
    slow_at: Tick,
}

impl Admission {
    /// Admits a call or refuses it. A disabled circuit has nothing to count.
    #[inline(always)]
    pub(crate) fn request(
        gate: Arc<Entry<Gate>>,
        overridden: Option<Arc<CircuitBreakerBuilder>>,
    ) -> Result<Option<Self>, Error> {
        let config = overridden.as_ref().unwrap_or(&gate.common.config);
        let pass = match gate.quick_pass() {
            Some(pass) => pass,
            None => match admit(&gate, config)? {
                Some(pass) => pass,
                None => return Ok(None),
            },
        };
        let slow_at =
            config.rules.slow_calls.map_or(Tick::NEVER, |(slow, _)| Tick::now().after(Some(slow)));
        if config.emitter.hears_every_call() {
            config.emitter.emit(Report::new(EventKind::CallAdmitted).key(gate.key()));
        }
        Ok(Some(Self { gate, pass, overridden, slow_at }))
    }

    #[inline]
    pub(crate) fn config(&self) -> &CircuitBreakerBuilder {
        self.overridden.as_ref().unwrap_or(&self.gate.common.config)
    }

    pub(crate) fn is_probe(&self) -> bool {
        self.pass.probe.is_some()
    }

    /// Stops the clock for slow calls, for a result that is yet to come.
    pub(crate) fn stop_clock(&mut self) {
        if Tick::now() < self.slow_at {
            self.slow_at = Tick::NEVER;
        }
    }

    pub(crate) fn judge(self, outcome: Outcome<'_>) {
        let verdict = self.config().classifier.judge(&outcome);
        self.finish(verdict, Some(outcome));
    }

    #[inline(always)]
    pub(crate) fn finish(self, verdict: Verdict, outcome: Option<Outcome<'_>>) {
        let config = self.config();
        let failed = match verdict.health() {
            UpstreamHealth::Success => false,
            UpstreamHealth::Failure => true,
            UpstreamHealth::Throttled if config.throttled_is_failure => true,
            _ => return,
        };
        let mark =
            Mark { failed, slow: self.slow_at != Tick::NEVER && Tick::now() >= self.slow_at };
        let counted =
            (!mark.is_bad() && self.gate.quick_success(self.pass)) || self.record(mark, verdict);
        if counted && config.emitter.hears_every_call() {
            let timed_out = outcome
                .and_then(|outcome| outcome.error())
                .is_some_and(|error| error.kind() == ErrorKind::Timeout);
            let kind = match (failed, timed_out) {
                (false, _) => EventKind::CallSucceeded,
                (true, false) => EventKind::CallFailed,
                (true, true) => EventKind::CallTimedOut,
            };
            config.emitter.emit(Report::new(kind).key(self.gate.key()).outcome(outcome));
        }
    }

    #[inline(never)]
    fn record(&self, mark: Mark, verdict: Verdict) -> bool {
        let hint = verdict.hint().filter(|hint| !hint.is_zero());
        step(&self.gate, |circuit, rules, now| circuit.record(rules, self.pass, mark, hint, now))
    }
}

#[cold]
fn admit(gate: &Entry<Gate>, config: &CircuitBreakerBuilder) -> Result<Option<Pass>, Error> {
    step(gate, |circuit, rules, now| {
        (circuit.mode != Mode::Disabled).then(|| circuit.admit(rules, now)).transpose()
    })
    .map_err(|wait| config.emitter.refuse(ErrorKind::CircuitOpen, wait, gate.key()))
}

impl Drop for Admission {
    #[inline]
    fn drop(&mut self) {
        if self.is_probe() {
            step(&self.gate, |circuit, _, _| circuit.release(self.pass));
        }
    }
}
