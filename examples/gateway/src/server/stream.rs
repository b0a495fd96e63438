//! Runs HTTP/2 streams, and resets one whose client has stopped reading.
//!
//! Such a client keeps its socket healthy, so the kernel never drops it, and the stream would hold
//! its route's permit for good.

use std::cell::Cell;
use std::time::Duration;
use tokio::time::{Instant, sleep};

tokio::task_local! {
    /// Since when the stream has had something that its client has not made room for.
    static UNREAD_SINCE: Cell<Option<Instant>>;
}

/// Notes whether the stream now waits for its client, or for its upstream. HTTP/1 has no streams.
pub(super) fn wait_for_client(waits: bool) {
    let _ = UNREAD_SINCE.try_with(|since| since.set(waits.then(Instant::now)));
}

/// The executor of a connection's streams.
#[derive(Clone, Copy)]
pub(super) struct Streams {
    pub(super) patience: Duration,
}

impl<F: Future + Send + 'static> hyper::rt::Executor<F> for Streams {
    fn execute(&self, stream: F) {
        let patience = self.patience;
        let stalled = async move {
            let waited =
                || UNREAD_SINCE.with(Cell::get).map_or(Duration::ZERO, |since| since.elapsed());
            while let Some(left) = patience.checked_sub(waited()) {
                sleep(left).await;
            }
        };
        tokio::spawn(UNREAD_SINCE.scope(Cell::new(None), async {
            tokio::select! {
                biased;
                _ = stream => {}
                () = stalled => {}
            }
        }));
    }
}
