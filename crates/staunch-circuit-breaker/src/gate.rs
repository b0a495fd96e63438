//! Shares a circuit between tasks. While all is well, calls pass without taking its lock.

use crate::CircuitBreakerBuilder;
use crate::circuit::{Circuit, Pass};
use staunch_core::internal::{Entry, Report, Tick, lock};
use staunch_core::{Error, ErrorKind, Health, Outcome};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

const NOT_CLOSED: u64 = u64::MAX;

#[derive(Debug)]
pub(crate) struct Gate {
    config: Arc<CircuitBreakerBuilder>,
    made: Tick,
    circuit: Mutex<Circuit>,
    // What the circuit said when the lock was last held.
    closed_generation: AtomicU64,
    calm_until: AtomicU64,
    /// Successes that the circuit has yet to hear of.
    untold: AtomicU64,
}

impl Gate {
    pub(crate) fn new(config: Arc<CircuitBreakerBuilder>) -> Self {
        let circuit = Mutex::new(Circuit::new(&config.rules));
        Self {
            config,
            made: Tick::now(),
            circuit,
            closed_generation: 0.into(),
            calm_until: 0.into(),
            untold: 0.into(),
        }
    }

    pub(crate) fn must_keep(&self) -> bool {
        lock(&self.circuit).must_keep(self.age())
    }

    /// The present, on the clock of the circuit.
    fn age(&self) -> Duration {
        Duration::from_nanos(Tick::now().nanos_since(self.made))
    }
}

/// Runs one step of the circuit, and reports a change of state once the lock is released.
fn step<T>(gate: &Entry<Gate>, step: impl FnOnce(&mut Circuit, Duration) -> T) -> T {
    let mut circuit = lock(&gate.circuit);
    circuit.add_calm_successes(gate.untold.swap(0, Relaxed));
    let from = circuit.state();
    let result = step(&mut circuit, gate.age());
    let to = circuit.state();
    gate.closed_generation.store(circuit.closed_generation().unwrap_or(NOT_CLOSED), Relaxed);
    gate.calm_until.store(circuit.calm_until(), Relaxed);
    drop(circuit);
    if from != to {
        gate.config.emitter.emit(Report::circuit_changed(from, to).key(gate.key()));
    }
    result
}

/// An admitted call. Dropped without a result, it counts for nothing and frees its probe slot.
pub(crate) struct Admission {
    gate: Arc<Entry<Gate>>,
    pass: Pass,
}

impl Admission {
    #[inline]
    pub(crate) fn request(gate: Arc<Entry<Gate>>) -> Result<Self, Error> {
        let pass = match gate.closed_generation.load(Relaxed) {
            NOT_CLOSED => step(&gate, |circuit, now| circuit.admit(&gate.config.rules, now))
                .map_err(|wait| {
                    gate.config.emitter.refuse(ErrorKind::CircuitOpen, Some(wait), gate.key())
                })?,
            generation => Pass { generation, probe: None },
        };
        Ok(Self { gate, pass })
    }

    #[inline]
    pub(crate) fn finish(self, outcome: &Outcome<'_>) {
        let Self { gate, pass } = &self;
        let failed = match gate.config.classifier.judge(outcome).health() {
            Health::Success => false,
            Health::Failure => true,
            Health::Throttled if gate.config.throttled_is_failure => true,
            _ => return,
        };
        if !failed
            && pass.generation == gate.closed_generation.load(Relaxed)
            && Tick::now().nanos_since(gate.made) < gate.calm_until.load(Relaxed)
        {
            gate.untold.fetch_add(1, Relaxed);
        } else {
            step(gate, |circuit, now| circuit.record(&gate.config.rules, *pass, failed, now));
        }
    }
}

impl Drop for Admission {
    #[inline]
    fn drop(&mut self) {
        if self.pass.probe.is_some() {
            lock(&self.gate.circuit).release(self.pass);
        }
    }
}
