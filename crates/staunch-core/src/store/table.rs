//! The name of a set of records, and how carefully they are kept.

use std::sync::Arc;

/// One set of records in a [`Store`](super::Store).
///
/// A layer names its table after its kind and its own name, as in `idempotency/payments`. So layers
/// of one name on one store share their records, in whichever process they run.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Table {
    name: Arc<str>,
    durable: bool,
}

impl Table {
    /// A table whose records are never evicted, and are saved before their write returns.
    pub fn durable(name: &str) -> Self {
        Self { name: name.into(), durable: true }
    }

    /// A table whose records may be evicted, or lost in a crash, though one that was replaced or
    /// removed never comes back. It is not listed or counted.
    pub fn disposable(name: &str) -> Self {
        Self { name: name.into(), durable: false }
    }

    /// The name, which may be any text. One name is not used for both kinds of table.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether it is [durable](Self::durable).
    pub fn is_durable(&self) -> bool {
        self.durable
    }
}
