//! The user's function that prepares a hedge.

use http::request;
use staunch_core::BoxError;
use std::sync::Arc;

/// The hedge that is about to be sent, as given to
/// [`before_hedge`](crate::HedgeBuilder::before_hedge).
pub struct NextHedge {
    pub(crate) head: request::Parts,
    pub(crate) attempt: u32,
}

staunch_core::opaque_debug!(NextHedge);

impl NextHedge {
    /// Its number. The first hedge is attempt 2.
    pub fn attempt(&self) -> u32 {
        self.attempt
    }

    /// Its method, URI, headers and extensions.
    pub fn head(&self) -> &request::Parts {
        &self.head
    }

    /// The same, to change for this hedge alone.
    pub fn head_mut(&mut self) -> &mut request::Parts {
        &mut self.head
    }
}

type HookFn = dyn Fn(&mut NextHedge) -> Result<(), BoxError> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Hook(pub(crate) Arc<HookFn>);

staunch_core::opaque_debug!(Hook);
