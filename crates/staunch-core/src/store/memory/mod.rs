//! The store that layers use unless they are given another.

mod rows;

use super::{Count, Draft, Expect, Record, Store, StoreFuture, Table, Written};
use crate::sync::lock;
use rows::{Row, Rows};
use std::collections::HashMap;
use std::future::ready;
use std::sync::{Arc, Mutex};
use tokio::time::Instant;

/// Keeps records in this process, on tokio's clock. Clones share them.
///
/// It holds 64 MiB by default, counting 256 bytes for each record beside its key and value. At the
/// limit, disposable records go first, the oldest first, and then writes are refused.
#[derive(Clone)]
pub struct MemoryStore(Arc<Mutex<Tables>>);

crate::opaque_debug!(MemoryStore);

struct Tables {
    max_bytes: usize,
    tables: HashMap<Table, Rows>,
}

impl MemoryStore {
    /// A store of 64 MiB.
    pub fn new() -> Self {
        Self::with_max_bytes(64 << 20)
    }

    /// A store of the given size.
    pub fn with_max_bytes(max_bytes: usize) -> Self {
        Self(Arc::new(Mutex::new(Tables { max_bytes, tables: HashMap::new() })))
    }

    fn read<T: Default + Send + 'static>(
        &self,
        table: &Table,
        read: impl FnOnce(&Rows, Instant) -> T,
    ) -> StoreFuture<'static, T> {
        let (mut tables, now) = (lock(&self.0), Instant::now());
        let found = tables.tables.get_mut(table).map(|rows| {
            rows.expire(now);
            read(rows, now)
        });
        Box::pin(ready(Ok(found.unwrap_or_default())))
    }
}

impl Default for MemoryStore {
    fn default() -> Self {
        Self::new()
    }
}

impl Tables {
    fn write(&mut self, table: &Table, key: &str, expect: Expect, draft: Option<Draft>) -> Written {
        let now = Instant::now();
        self.tables.values_mut().for_each(|rows| rows.expire(now));
        let present = self.tables.get(table).and_then(|rows| rows.get(key, now));
        if !expect.is_met(present.as_ref().map(|record| record.tag)) {
            return Written::Conflict(present);
        }
        if let Some(draft) = &draft {
            let size = draft.value.len();
            let fits = match present.map(|present| present.value.len()) {
                Some(before) if size <= before.max(Draft::SMALL) => true,
                _ => self.make_room(table, key, Row::size(key, size)),
            };
            if !fits {
                return Written::Full;
            }
        }
        self.tables.entry(table.clone()).or_default().set(key, draft, now);
        Written::Done
    }

    /// Evicts until `size` bytes fit in place of `key`, unless that cannot be done.
    fn make_room(&mut self, table: &Table, key: &str, size: usize) -> bool {
        let is_over = |this: &Self, durable_only: bool| {
            let counted = this.tables.iter().filter(|(of, _)| of.is_durable() || !durable_only);
            let others = counted
                .map(|(of, rows)| rows.bytes() - if of == table { rows.size_of(key) } else { 0 });
            others.sum::<usize>().saturating_add(size) > this.max_bytes
        };
        if is_over(self, true) {
            return false;
        }
        while is_over(self, false) {
            let disposable = self.tables.iter_mut().filter(|(of, _)| !of.is_durable());
            let Some((_, rows)) = disposable.max_by_key(|(_, rows)| rows.bytes()) else { break };
            rows.evict_oldest();
        }
        true
    }
}

impl Store for MemoryStore {
    fn get<'a>(&'a self, table: &'a Table, key: &'a str) -> StoreFuture<'a, Option<Record>> {
        self.read(table, |rows, now| rows.get(key, now))
    }

    fn write<'a>(
        &'a self,
        table: &'a Table,
        key: &'a str,
        expect: Expect,
        draft: Option<Draft>,
    ) -> StoreFuture<'a, Written> {
        Box::pin(ready(Ok(lock(&self.0).write(table, key, expect, draft))))
    }

    fn list<'a>(
        &'a self,
        table: &'a Table,
        after: Option<&'a str>,
        limit: usize,
    ) -> StoreFuture<'a, Vec<(String, Record)>> {
        self.read(table, |rows, now| rows.list(after, limit, now))
    }

    fn scheduled<'a>(
        &'a self,
        table: &'a Table,
        limit: usize,
    ) -> StoreFuture<'a, Vec<(String, Record)>> {
        self.read(table, |rows, now| rows.scheduled(limit, now))
    }

    fn count<'a>(&'a self, table: &'a Table) -> StoreFuture<'a, Count> {
        self.read(table, |rows, _| rows.count())
    }

    fn clear<'a>(&'a self, table: &'a Table) -> StoreFuture<'a, ()> {
        lock(&self.0).tables.remove(table);
        Box::pin(ready(Ok(())))
    }
}
