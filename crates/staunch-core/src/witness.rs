//! How a layer learns that one further in turned its request away.
//!
//! The error cannot say so: a handler that has done half its work may pass on the refusal of a
//! client that it called.

use http::Extensions;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// A request extension that notes a refusal of that very request.
#[derive(Clone, Debug, Default)]
pub struct Witness(Arc<AtomicBool>);

impl Witness {
    /// Whether a layer refused the request.
    pub fn saw_refusal(&self) -> bool {
        self.0.load(Relaxed)
    }
}

/// Notes that the request with these extensions will not be passed on.
#[cold]
pub fn turned_away(extensions: &Extensions) {
    if let Some(Witness(refused)) = extensions.get() {
        refused.store(true, Relaxed);
    }
}
