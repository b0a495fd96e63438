//! Tells timeouts how long a request body has been flowing.
//!
//! The replay body sees the frames, and the timeouts on either side of retry need to know. They
//! meet through a thread-local, since a request extension would allocate and a wrapper per timeout
//! would change the body's type.

use crate::recycle::{self, Spares};
use crate::sync::lock;
use crate::tick::Tick;
use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

thread_local! {
    /// The uploads of the requests being passed down, the innermost last.
    static SHARED: RefCell<Vec<Upload>> = const { RefCell::new(Vec::new()) };
    static COUNTERS: Spares<Arc<Counter>> = const { RefCell::new(Vec::new()) };
}

/// The time that one request's attempts have spent between frames of its body.
#[derive(Clone, Debug)]
pub struct Upload(Arc<Counter>);

#[derive(Debug, Default)]
struct Counter {
    nanos: AtomicU64,
    /// Whether the transport has asked for a frame that the body's source has not given.
    starved: AtomicBool,
    /// The latest unbroken stretch of time that has been counted.
    stretch: Mutex<Option<(Tick, Tick)>>,
}

impl Upload {
    /// The upload of the request being passed down, or a new one if no outer layer has begun it.
    pub fn join() -> Self {
        SHARED
            .with_borrow(|shared| shared.last().cloned())
            .unwrap_or_else(|| Self(recycle::take(&COUNTERS).unwrap_or_default()))
    }

    /// Has inner layers [`join`](Self::join) this upload, until the guard is dropped.
    pub fn share(&self) -> Sharing {
        SHARED.with_borrow_mut(|shared| shared.push(self.clone()));
        Sharing(())
    }

    /// The time spent so far.
    pub fn spent(&self) -> Duration {
        Duration::from_nanos(self.0.nanos.load(Relaxed))
    }

    /// Whether the attempt that is ending was waiting for the caller's own body.
    pub fn take_starved(&self) -> bool {
        self.0.starved.swap(false, Relaxed)
    }

    pub(crate) fn set_starved(&self, starved: bool) {
        self.0.starved.store(starved, Relaxed);
    }

    /// Counts the time between two frames. Readers that run side by side, or one inside another,
    /// report the same time, and it counts once.
    pub(crate) fn add(&self, from: Tick, to: Tick) {
        let mut stretch = lock(&self.0.stretch);
        let (start, end) = stretch.filter(|&(_, end)| from <= end).unwrap_or((from, from));
        *stretch = Some((start.min(from), end.max(to)));
        self.0.nanos.fetch_add(start.min(to).nanos_since(from) + to.nanos_since(end), Relaxed);
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if let Some(counter) = Arc::get_mut(&mut self.0) {
            *counter = Counter::default();
            recycle::give(&COUNTERS, self.0.clone());
        }
    }
}

/// The guard of [`Upload::share`].
#[derive(Debug)]
pub struct Sharing(());

impl Drop for Sharing {
    #[inline(never)]
    fn drop(&mut self) {
        SHARED.with_borrow_mut(Vec::pop);
    }
}
