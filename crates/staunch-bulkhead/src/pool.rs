//! Counts permits, and hands them to waiters in order.
//!
//! tokio's semaphore takes a lock on every release. This takes one only while someone waits.

use staunch_core::internal::lock;
use std::collections::BTreeMap;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::sync::{Mutex, MutexGuard};
use std::task::{Poll, Waker};

/// Set in the count while the queue is not empty. It puts the count above any limit, so that no
/// newcomer overtakes a waiter, and it tells each release to look at the queue.
const QUEUED: usize = 1 << (usize::BITS - 1);

#[derive(Debug)]
pub(crate) struct Pool {
    limit: usize,
    in_use: AtomicUsize,
    queue: Mutex<Queue>,
}

/// A ticket that is no longer here has been given a permit.
#[derive(Debug, Default)]
struct Queue {
    waiting: BTreeMap<u64, Waker>,
    last_ticket: u64,
}

impl Pool {
    pub(crate) fn new(limit: usize) -> Self {
        Self { limit: limit.min(QUEUED - 1), in_use: AtomicUsize::new(0), queue: Mutex::default() }
    }

    #[inline]
    pub(crate) fn try_acquire(&self) -> bool {
        self.acquire_ignoring(0)
    }

    #[inline]
    fn acquire_ignoring(&self, flag: usize) -> bool {
        self.in_use
            .fetch_update(AcqRel, Acquire, |count| (count & !flag < self.limit).then(|| count + 1))
            .is_ok()
    }

    #[inline]
    pub(crate) fn release(&self) {
        if self.in_use.fetch_sub(1, AcqRel) & QUEUED != 0 {
            self.hand_out(lock(&self.queue));
        }
    }

    /// A place in the queue, if it holds fewer than `capacity`.
    pub(crate) fn join(&self, capacity: usize) -> Option<u64> {
        let mut queue = lock(&self.queue);
        if queue.waiting.len() >= capacity {
            return None;
        }
        queue.last_ticket += 1;
        let ticket = queue.last_ticket;
        queue.waiting.insert(ticket, Waker::noop().clone());
        self.in_use.fetch_or(QUEUED, AcqRel);
        // A permit may have been released just before the flag was set.
        self.hand_out(queue);
        Some(ticket)
    }

    /// Is ready once `ticket` has a permit.
    pub(crate) fn poll_turn(&self, ticket: u64, waker: &Waker) -> Poll<()> {
        let Some(()) =
            lock(&self.queue).waiting.get_mut(&ticket).map(|stored| stored.clone_from(waker))
        else {
            return Poll::Ready(());
        };
        Poll::Pending
    }

    /// Gives up the place of `ticket`, or the permit that it has been given.
    pub(crate) fn leave(&self, ticket: u64) {
        let mut queue = lock(&self.queue);
        let place = queue.waiting.remove(&ticket);
        if place.is_none() {
            self.in_use.fetch_sub(1, AcqRel);
        }
        self.hand_out(queue);
    }

    #[cold]
    fn hand_out(&self, mut queue: MutexGuard<'_, Queue>) {
        let mut admitted = Vec::new();
        while !queue.waiting.is_empty() && self.acquire_ignoring(QUEUED) {
            admitted.extend(queue.waiting.pop_first());
        }
        if queue.waiting.is_empty() {
            self.in_use.fetch_and(!QUEUED, AcqRel);
        }
        drop(queue);
        admitted.into_iter().for_each(|(_, waker)| waker.wake());
    }
}
