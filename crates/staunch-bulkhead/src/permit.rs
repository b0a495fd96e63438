//! The guard for a permit, or for a place in the queue.

use crate::BulkheadBuilder;
use crate::pool::Pool;
use staunch_core::internal::{Entry, Gauge, Tick, Timer, later};
use staunch_core::{Error, ErrorKind};
use std::num::NonZeroU64;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::time::Instant;

/// A permit, which is given back when dropped.
pub(crate) struct Permit(Arc<Entry<Pool>>);

/// A place in the queue, which is given up when dropped.
pub(crate) struct Place {
    pool: Arc<Entry<Pool>>,
    ticket: Option<NonZeroU64>,
    until: Instant,
    timer: Timer,
}

pub(crate) enum Entrance {
    Admitted(Permit),
    Queued(Place),
}

impl Entrance {
    #[inline]
    pub(crate) fn request(pool: Arc<Entry<Pool>>, config: &BulkheadBuilder) -> Result<Self, Error> {
        if pool.try_acquire() {
            Ok(Self::Admitted(Permit::acquired(pool)))
        } else {
            Self::queue(pool, config)
        }
    }

    #[cold]
    fn queue(pool: Arc<Entry<Pool>>, config: &BulkheadBuilder) -> Result<Self, Error> {
        let Some(ticket) = (config.queue > 0).then(|| pool.join(config.queue)).flatten() else {
            return Err(config.emitter.refuse(ErrorKind::BulkheadFull, None, pool.key()));
        };
        let until = later(Instant::now(), config.max_wait);
        let place = Place { pool, ticket: Some(ticket), until, timer: Timer::default() };
        place.pool.emitter.gauge(Gauge::Queued, 1);
        Ok(Self::Queued(place))
    }
}

impl Place {
    /// Waits for the permit, for as long as the layer allows.
    pub(crate) fn poll_permit(
        &mut self,
        config: &BulkheadBuilder,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Permit, Error>> {
        if self
            .ticket
            .take_if(|ticket| self.pool.poll_turn(*ticket, cx.waker()).is_ready())
            .is_some()
        {
            self.pool.emitter.gauge(Gauge::Queued, -1);
            return Poll::Ready(Ok(Permit::acquired(self.pool.clone())));
        }
        ready!(self.timer.poll_until(self.until, cx));
        Poll::Ready(Err(config.emitter.refuse(ErrorKind::BulkheadFull, None, self.pool.key())))
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            self.pool.leave(ticket);
            self.pool.emitter.gauge(Gauge::Queued, -1);
        }
    }
}

impl Permit {
    #[inline]
    fn acquired(pool: Arc<Entry<Pool>>) -> Self {
        pool.emitter.gauge(Gauge::InFlight, 1);
        Self(pool)
    }

    /// Begins to time the call, if the pool is adaptive.
    #[inline]
    pub(crate) fn time(&self) -> Option<Timing> {
        self.0.is_adaptive().then(|| Timing {
            pool: self.0.clone(),
            began: Tick::now(),
            succeeded: false,
        })
    }
}

impl Drop for Permit {
    #[inline]
    fn drop(&mut self) {
        self.0.release();
        self.0.emitter.gauge(Gauge::InFlight, -1);
    }
}

/// Tells an adaptive pool how long a call took when dropped, so that one cut short counts too.
pub(crate) struct Timing {
    pool: Arc<Entry<Pool>>,
    began: Tick,
    succeeded: bool,
}

impl Timing {
    pub(crate) fn end(mut self, succeeded: bool) {
        self.succeeded = succeeded;
    }
}

impl Drop for Timing {
    fn drop(&mut self) {
        self.pool.record(Duration::from_nanos(Tick::now().nanos_since(self.began)), self.succeeded);
    }
}
