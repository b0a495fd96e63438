//! The guard for a permit, or for a place in the queue.

use crate::pool::Pool;
use staunch_core::Key;
use staunch_core::internal::Entry;
use std::sync::Arc;
use std::task::{Poll, Waker, ready};

/// Gives back what it holds when dropped.
pub(crate) struct Permit {
    pool: Arc<Entry<Pool>>,
    /// The place in the queue, until the permit is granted.
    ticket: Option<u64>,
}

impl Permit {
    /// Takes a permit, or else a place in a queue of `capacity`, or else returns the pool.
    #[inline]
    pub(crate) fn request(
        pool: Arc<Entry<Pool>>,
        capacity: usize,
    ) -> Result<Self, Arc<Entry<Pool>>> {
        if pool.try_acquire() {
            return Ok(Self { pool, ticket: None });
        }
        match (capacity > 0).then(|| pool.join(capacity)).flatten() {
            None => Err(pool),
            ticket => Ok(Self { pool, ticket }),
        }
    }

    #[inline]
    pub(crate) fn is_granted(&self) -> bool {
        self.ticket.is_none()
    }

    pub(crate) fn poll_granted(&mut self, waker: &Waker) -> Poll<()> {
        if let Some(ticket) = self.ticket {
            ready!(self.pool.poll_turn(ticket, waker));
            self.ticket = None;
        }
        Poll::Ready(())
    }

    pub(crate) fn key(&self) -> Option<&Key> {
        self.pool.key()
    }
}

impl Drop for Permit {
    #[inline]
    fn drop(&mut self) {
        match self.ticket {
            None => self.pool.release(),
            Some(ticket) => self.pool.leave(ticket),
        }
    }
}
