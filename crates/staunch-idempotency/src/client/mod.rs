//! Gives requests their keys.

mod key;
mod layer;
mod service;

pub use key::OperationId;
pub use layer::{IdempotencyKeyBuilder, IdempotencyKeyLayer};
pub use service::IdempotencyKeyService;
