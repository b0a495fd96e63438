//! Calls a store that a layer can do without.

use super::StoreFuture;
use crate::event::{Emitter, Report};
use crate::{Error, EventKind, Outcome};
use std::time::Duration;

const PATIENCE: Duration = Duration::from_secs(1);

/// Awaits the store for up to a second, and reports its failure.
pub async fn ask_store<T>(emitter: &Emitter, operation: StoreFuture<'_, T>) -> Option<T> {
    let result = tokio::time::timeout(PATIENCE, operation).await;
    let error = match result.unwrap_or_else(|_| Err("the store took over a second".into())) {
        Ok(value) => return Some(value),
        Err(error) => Error::new(error),
    };
    emitter.emit(Report::new(EventKind::StoreFailed).outcome(Outcome::of_error(&error)));
    None
}
