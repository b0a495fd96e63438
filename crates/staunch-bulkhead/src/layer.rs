//! The layer and its builder.

use crate::Bulkhead;
use crate::pool::Pool;
use staunch_core::ConfigError;
use staunch_core::internal::{Emitter, Keyed, Partition, above_zero};
use std::sync::Arc;
use std::time::Duration;
use tower_layer::Layer;

/// Limits the calls in flight, and refuses the rest with `ErrorKind::BulkheadFull`.
///
/// Every clone of the layer, and every service made from it, shares the limit.
#[derive(Clone, Debug)]
pub struct BulkheadLayer(Arc<Shared>);

#[derive(Debug)]
pub(crate) struct Shared {
    pub(crate) config: BulkheadBuilder,
    pub(crate) pools: Keyed<Pool>,
}

impl BulkheadLayer {
    /// Admits `limit` calls at a time, and refuses at once when full. With zero, it refuses all.
    pub fn new(limit: usize) -> Self {
        Self::builder().limit(limit).assemble()
    }

    /// Starts from one pool of 1,000 permits with no queue.
    pub fn builder() -> BulkheadBuilder {
        BulkheadBuilder {
            limit: 1000,
            queue: 0,
            max_wait: Duration::from_secs(1),
            head_only: false,
            partition: Partition::single(),
            emitter: Emitter::new("bulkhead"),
        }
    }
}

impl<S> Layer<S> for BulkheadLayer {
    type Service = Bulkhead<S>;

    fn layer(&self, inner: S) -> Bulkhead<S> {
        Bulkhead::new(inner, self.0.clone())
    }
}

/// Configures a [`BulkheadLayer`].
#[derive(Clone, Debug)]
#[must_use]
pub struct BulkheadBuilder {
    limit: usize,
    pub(crate) queue: usize,
    pub(crate) max_wait: Duration,
    pub(crate) head_only: bool,
    partition: Partition,
    pub(crate) emitter: Emitter,
}

impl BulkheadBuilder {
    /// The most calls in flight in each pool. Default: 1,000.
    pub fn limit(mut self, calls: usize) -> Self {
        self.limit = calls;
        self
    }

    /// How many calls may wait for a permit in each pool, first in, first out. Default: none.
    pub fn queue(mut self, calls: usize) -> Self {
        self.queue = calls;
        self
    }

    /// The longest that a call waits in the queue before it is refused. Default: 1 s.
    pub fn max_wait(mut self, wait: Duration) -> Self {
        self.max_wait = wait;
        self
    }

    /// Whether the permit is released when the response head arrives. Default: no, it lasts until
    /// the body ends or is dropped.
    pub fn head_only(mut self, head_only: bool) -> Self {
        self.head_only = head_only;
        self
    }

    staunch_core::partition_methods!(partition, "pool");
    staunch_core::event_methods!(emitter);

    /// Checks the settings.
    pub fn build(self) -> Result<BulkheadLayer, ConfigError> {
        above_zero("limit", self.limit)?;
        above_zero("max_wait", self.max_wait)?;
        self.partition.check()?;
        Ok(self.assemble())
    }

    fn assemble(self) -> BulkheadLayer {
        let limit = self.limit;
        // Permits and waiters hold their pool, which is what keeps it from eviction.
        let pools = Keyed::new(self.partition.clone(), move || Pool::new(limit), |_| false);
        BulkheadLayer(Arc::new(Shared { config: self, pools }))
    }
}
