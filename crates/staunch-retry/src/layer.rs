//! The layer and its builder.

use crate::Retry;
use staunch_core::internal::{Classifier, Emitter, above_zero, check_backoff};
use staunch_core::replay::Record;
use staunch_core::{Backoff, Budget, ConfigError};
use std::sync::Arc;
use std::time::Duration;
use tower_layer::Layer;

/// Tries a failed request again, when that is safe and likely to help.
///
/// A request is safe to repeat if its method is idempotent, it has an `Idempotency-Key`, or it
/// carries [`SafeToRepeat`](staunch_core::SafeToRepeat). One that provably never reached the server
/// is retried whatever its method. [`Outcome`](staunch_core::Outcome) has the whole table.
///
/// `M` is the way that the request body is [replayed](staunch_core::replay).
#[derive(Clone, Debug)]
pub struct RetryLayer<M = Record> {
    config: Arc<RetryBuilder>,
    mode: M,
}

impl RetryLayer {
    /// Up to 3 retries, with exponential backoff from 100 ms and a budget for each origin.
    pub fn new() -> Self {
        Self { config: Arc::new(Self::builder()), mode: Record }
    }

    /// Starts from the defaults of [`new`](Self::new).
    pub fn builder() -> RetryBuilder {
        RetryBuilder {
            max_retries: 3,
            backoff: Backoff::default(),
            budget: Some(Budget::new()),
            max_hint: Duration::from_secs(60),
            max_replay: 1024 * 1024,
            trust_idempotency_key: true,
            trust_unsent: true,
            classifier: Classifier::default(),
            emitter: Emitter::new("retry"),
        }
    }

    staunch_core::body_mode_methods!(RetryLayer);

    #[doc(hidden)]
    pub fn with_mode<M>(self, mode: M) -> RetryLayer<M> {
        RetryLayer { config: self.config, mode }
    }
}

impl Default for RetryLayer {
    fn default() -> Self {
        Self::new()
    }
}

impl<S: Clone, M: Copy> Layer<S> for RetryLayer<M> {
    type Service = Retry<S, M>;

    fn layer(&self, inner: S) -> Retry<S, M> {
        Retry::new(inner, self.config.clone(), self.mode)
    }
}

/// Configures a [`RetryLayer`].
#[derive(Clone, Debug)]
#[must_use]
pub struct RetryBuilder {
    pub(crate) max_retries: u32,
    pub(crate) backoff: Backoff,
    pub(crate) budget: Option<Budget>,
    pub(crate) max_hint: Duration,
    pub(crate) max_replay: usize,
    pub(crate) trust_idempotency_key: bool,
    pub(crate) trust_unsent: bool,
    pub(crate) classifier: Classifier,
    pub(crate) emitter: Emitter,
}

impl RetryBuilder {
    /// The most attempts after the first. Zero switches retries off. Default: 3.
    pub fn max_retries(mut self, retries: u32) -> Self {
        self.max_retries = retries;
        self
    }

    /// The waits between attempts. A server's hint is a floor under them.
    pub fn backoff(mut self, backoff: Backoff) -> Self {
        self.backoff = backoff;
        self
    }

    /// Replaces the budget. Layers given clones of one budget share it.
    ///
    /// A retry that a 429 invited with a wait above zero is free.
    pub fn budget(mut self, budget: Budget) -> Self {
        self.budget = Some(budget);
        self
    }

    /// Retries however many other requests are being retried.
    pub fn no_budget(mut self) -> Self {
        self.budget = None;
        self
    }

    /// The longest hint to wait for. An answer that asks for more is returned at once. Default: 60 s.
    pub fn max_hint(mut self, wait: Duration) -> Self {
        self.max_hint = wait;
        self
    }

    /// The most bytes of a request body to record. Default: 1 MiB.
    ///
    /// A larger body streams on intact, and is retried only if none of it was read.
    pub fn max_replay(mut self, bytes: usize) -> Self {
        self.max_replay = bytes;
        self
    }

    /// Whether an `Idempotency-Key` header makes a request safe to repeat. Default: yes.
    ///
    /// A proxy should say no: the header's sender cannot know that the upstream deduplicates.
    pub fn trust_idempotency_key(mut self, trust: bool) -> Self {
        self.trust_idempotency_key = trust;
        self
    }

    /// Whether a failure to connect, or a refused stream, proves that nothing was sent. Default: yes.
    ///
    /// Say no for an inner service that makes several calls for one request and passes their errors
    /// up bare: its second call may fail to connect after its first was processed. tower-http's
    /// `FollowRedirect` is noticed without this. So that it cannot hide, a boxed inner service is never
    /// believed in `clone_body` or `convert_body` mode.
    pub fn trust_unsent(mut self, trust: bool) -> Self {
        self.trust_unsent = trust;
        self
    }

    staunch_core::classify_method!(classifier);
    staunch_core::event_methods!(emitter);

    /// Checks the settings.
    pub fn build(self) -> Result<RetryLayer, ConfigError> {
        check_backoff(&self.backoff)?;
        above_zero("max_hint", self.max_hint)?;
        above_zero("max_replay", self.max_replay)?;
        Ok(RetryLayer { config: Arc::new(self), mode: Record })
    }
}
