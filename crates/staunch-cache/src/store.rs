//! Where a cache keeps its records.

use crate::entry::Entry;
use crate::shelf::Index;
use staunch_core::BoxError;
use std::pin::Pin;
use std::sync::Arc;

/// The future of a [`Store`] operation.
pub type StoreFuture<'a, T> = Pin<Box<dyn Future<Output = Result<T, BoxError>> + Send + 'a>>;

/// A map from keys to records, which may forget any of them at any time.
///
/// An operation that fails, or takes over a second, is a miss and an event, never a failed request.
pub trait Store: Send + Sync + 'static {
    /// The record under `key`, if there is one.
    fn get(&self, key: StoreKey) -> StoreFuture<'_, Option<Record>>;

    /// Keeps `record` under `key`, in place of any other.
    fn put(&self, key: StoreKey, record: Record) -> StoreFuture<'_, ()>;

    /// Forgets the record under `key`.
    fn remove(&self, key: StoreKey) -> StoreFuture<'_, ()>;

    /// Forgets every record.
    fn clear(&self) -> StoreFuture<'_, ()>;
}

/// A SHA-256 hash that names a [`Record`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct StoreKey(pub(crate) [u8; 32]);

impl StoreKey {
    /// The hash.
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }
}

/// One stored answer, or the index of a URL's answers. It is cheap to clone, and holds nothing of
/// the request.
#[derive(Clone)]
pub struct Record(pub(crate) Contents);

#[derive(Clone)]
pub(crate) enum Contents {
    Index(Arc<Index>),
    Entry(Arc<Entry>),
}

staunch_core::opaque_debug!(Record);

impl Record {
    /// Roughly how many bytes of memory it holds.
    pub fn size(&self) -> usize {
        match &self.0 {
            Contents::Index(index) => {
                size_of::<Index>()
                    + index.vary.iter().map(|name| 32 + name.as_str().len()).sum::<usize>()
            }
            Contents::Entry(entry) => entry.size(),
        }
    }
}
