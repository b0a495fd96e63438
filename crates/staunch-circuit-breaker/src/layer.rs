//! The layer and its builder.

use crate::circuit::Rules;
use crate::gate::Gate;
use crate::{CircuitBreaker, Window};
use staunch_core::ConfigError;
use staunch_core::internal::{Classifier, Emitter, Keyed, Partition, above_zero, ensure, share};
use std::sync::Arc;
use std::time::Duration;
use tower_layer::Layer;

/// Refuses calls with `ErrorKind::CircuitOpen` while the upstream is down.
///
/// A call is judged by its response head. Every clone of the layer, and every service made from it,
/// shares the circuits.
#[derive(Clone, Debug)]
pub struct CircuitBreakerLayer(Arc<Shared>);

#[derive(Debug)]
pub(crate) struct Shared {
    pub(crate) config: Arc<CircuitBreakerBuilder>,
    pub(crate) gates: Keyed<Gate>,
}

impl CircuitBreakerLayer {
    /// One circuit for all requests. A client of several hosts wants
    /// [`per_origin`](CircuitBreakerBuilder::per_origin).
    ///
    /// It opens for 5 s after 30 failures in a row, or when 90% of at least 20 calls in 10 s failed.
    /// Then it admits one probe at a time, and two successes close it.
    pub fn new() -> Self {
        Self::builder().assemble()
    }

    /// Starts from the defaults of [`new`](Self::new).
    pub fn builder() -> CircuitBreakerBuilder {
        CircuitBreakerBuilder {
            rules: Rules {
                consecutive_failures: Some(30),
                failure_rate: Some(0.9),
                window: Window::Time(Duration::from_secs(10)),
                min_calls: None,
                min_failures: 1,
                open_for: Duration::from_secs(5),
                probes: 1,
                probe_timeout: Duration::from_secs(5),
                successes_to_close: 2,
            },
            throttled_is_failure: false,
            classifier: Classifier::default(),
            partition: Partition::single(),
            emitter: Emitter::new("circuit_breaker"),
        }
    }
}

impl Default for CircuitBreakerLayer {
    fn default() -> Self {
        Self::new()
    }
}

impl<S> Layer<S> for CircuitBreakerLayer {
    type Service = CircuitBreaker<S>;

    fn layer(&self, inner: S) -> CircuitBreaker<S> {
        CircuitBreaker::new(inner, self.0.clone())
    }
}

/// Configures a [`CircuitBreakerLayer`].
///
/// A circuit opens on a failure that meets either rule: failures in a row, or the failure rate.
#[derive(Clone, Debug)]
#[must_use]
pub struct CircuitBreakerBuilder {
    pub(crate) rules: Rules,
    pub(crate) throttled_is_failure: bool,
    pub(crate) classifier: Classifier,
    partition: Partition,
    pub(crate) emitter: Emitter,
}

impl CircuitBreakerBuilder {
    /// Opens after this many failures in a row. Default: 30.
    pub fn consecutive_failures(mut self, failures: u32) -> Self {
        self.rules.consecutive_failures = Some(failures);
        self
    }

    /// Switches off the rule of failures in a row.
    pub fn no_consecutive_failures(mut self) -> Self {
        self.rules.consecutive_failures = None;
        self
    }

    /// Opens when this share of the calls in the window failed: above 0, at most 1. Default: 0.9.
    pub fn failure_rate(mut self, rate: f64) -> Self {
        self.rules.failure_rate = Some(rate);
        self
    }

    /// Switches off the rule of the failure rate.
    pub fn no_failure_rate(mut self) -> Self {
        self.rules.failure_rate = None;
        self
    }

    /// The calls over which the failure rate is measured. Default: the last 10 s.
    pub fn window(mut self, window: Window) -> Self {
        self.rules.window = window;
        self
    }

    /// The fewest calls in the window for its rate to count. Default: 20, or all of a smaller window.
    pub fn min_calls(mut self, calls: u32) -> Self {
        self.rules.min_calls = Some(calls);
        self
    }

    /// The fewest failures in the window for its rate to count. Default: 1.
    pub fn min_failures(mut self, failures: u32) -> Self {
        self.rules.min_failures = failures;
        self
    }

    /// How long the circuit stays open before it admits a probe. Default: 5 s.
    pub fn open_for(mut self, pause: Duration) -> Self {
        self.rules.open_for = pause;
        self
    }

    /// How many probes may be in flight while the circuit is half-open. Default: 1.
    pub fn probes(mut self, probes: u32) -> Self {
        self.rules.probes = probes;
        self
    }

    /// How long a probe may hang before its slot goes to another call. Default: 5 s.
    ///
    /// The probe itself is not cancelled, and its result still counts.
    pub fn probe_timeout(mut self, limit: Duration) -> Self {
        self.rules.probe_timeout = limit;
        self
    }

    /// How many probes must succeed to close the circuit. One failure opens it again. Default: 2.
    pub fn successes_to_close(mut self, successes: u32) -> Self {
        self.rules.successes_to_close = successes;
        self
    }

    /// Whether 408, 429 and a 403 with a wait hint count as failures. Default: they are not counted.
    pub fn throttled_is_failure(mut self, is_failure: bool) -> Self {
        self.throttled_is_failure = is_failure;
        self
    }

    staunch_core::classify_method!(classifier);
    staunch_core::partition_methods!(partition, "circuit");
    staunch_core::event_methods!(emitter);

    /// Checks the settings.
    pub fn build(self) -> Result<CircuitBreakerLayer, ConfigError> {
        let rules = &self.rules;
        rules
            .consecutive_failures
            .map_or(Ok(()), |failures| above_zero("consecutive_failures", failures))?;
        rules.failure_rate.map_or(Ok(()), |rate| share("failure_rate", rate))?;
        rules.window.check()?;
        for (setting, least) in
            [("min_calls", rules.min_calls()), ("min_failures", rules.min_failures)]
        {
            above_zero(setting, least)?;
            let most = rules.window.most_calls();
            ensure(
                least <= most,
                setting,
                format_args!("is {least}, but the window holds only {most} calls"),
            )?;
        }
        above_zero("open_for", rules.open_for)?;
        above_zero("probes", rules.probes)?;
        above_zero("probe_timeout", rules.probe_timeout)?;
        above_zero("successes_to_close", rules.successes_to_close)?;
        self.partition.check()?;
        Ok(self.assemble())
    }

    fn assemble(self) -> CircuitBreakerLayer {
        let config = Arc::new(self);
        let for_gates = config.clone();
        let gates = Keyed::new(
            config.partition.clone(),
            move || Gate::new(for_gates.clone()),
            Gate::must_keep,
        );
        CircuitBreakerLayer(Arc::new(Shared { config, gates }))
    }
}
