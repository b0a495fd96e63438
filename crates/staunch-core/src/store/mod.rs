//! Where layers keep what must outlive a process, or be shared with others.

pub(crate) mod ask;
mod rate;

pub use rate::RateStore;

use crate::BoxError;
use std::pin::Pin;

/// The future of a store's operation.
pub type StoreFuture<'a, T> = Pin<Box<dyn Future<Output = Result<T, BoxError>> + Send + 'a>>;
