//! The default store.

use crate::{Record, Store, StoreFuture, StoreKey};
use quick_cache::sync::{Cache, DefaultLifecycle};
use quick_cache::{DefaultHashBuilder, OptionsBuilder, Weighter};
use std::future::ready;
use std::sync::Arc;

/// Each shard is bounded alone, so a small store has one and can still hold a large answer.
const BYTES_PER_SHARD: u64 = 16 << 20;
const MAX_SHARDS: u64 = 16;

/// A store in memory, bounded by bytes and by records. Clones share their contents.
///
/// A URL takes one record for its index, and one for each answer. The least useful go first.
#[derive(Clone)]
pub struct MemoryStore(Arc<Cache<StoreKey, Record, Weight>>);

staunch_core::opaque_debug!(MemoryStore);

/// No record weighs less than its share of the bytes, which bounds their number too.
#[derive(Clone)]
struct Weight(u64);

impl Weighter<StoreKey, Record> for Weight {
    fn weight(&self, _: &StoreKey, record: &Record) -> u64 {
        self.0.max(record.size() as u64)
    }
}

impl MemoryStore {
    /// Holds at most `max_bytes` and `max_records`. With either at zero, it holds nothing.
    pub fn new(max_bytes: u64, max_records: u64) -> Self {
        let max_bytes = if max_records == 0 { 0 } else { max_bytes.min(u64::MAX >> 8) };
        let shards = (max_bytes / BYTES_PER_SHARD).min(max_records / 1024).clamp(1, MAX_SHARDS);
        let options = OptionsBuilder::new()
            .shards(shards as usize)
            .estimated_items_capacity(max_records.clamp(1, 1 << 20) as usize)
            .weight_capacity(max_bytes)
            // An index is read at once, which promotes it. Its answer needs time to be read too.
            .hot_allocation(0.5)
            .build()
            .expect("both capacities are set");
        let weight = Weight(max_bytes.div_ceil(max_records.max(1)));
        Self(Arc::new(Cache::with_options(
            options,
            weight,
            DefaultHashBuilder::default(),
            DefaultLifecycle::default(),
        )))
    }

    /// How many records it holds.
    pub fn records(&self) -> usize {
        self.0.len()
    }

    /// How much of its bytes they use up.
    pub fn bytes(&self) -> u64 {
        self.0.weight()
    }
}

/// 64 MiB and 100,000 records.
impl Default for MemoryStore {
    fn default() -> Self {
        Self::new(64 << 20, 100_000)
    }
}

fn done<'a, T: Send + 'a>(value: T) -> StoreFuture<'a, T> {
    Box::pin(ready(Ok(value)))
}

impl Store for MemoryStore {
    fn get(&self, key: StoreKey) -> StoreFuture<'_, Option<Record>> {
        done(self.0.get(&key))
    }

    fn put(&self, key: StoreKey, record: Record) -> StoreFuture<'_, ()> {
        self.0.insert(key, record);
        done(())
    }

    fn remove(&self, key: StoreKey) -> StoreFuture<'_, ()> {
        self.0.remove(&key);
        done(())
    }

    fn clear(&self) -> StoreFuture<'_, ()> {
        self.0.clear();
        done(())
    }
}
