//! One table in memory, with its indexes.

use crate::store::{Count, Draft, Record};
use crate::time::later;
use bytes::Bytes;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;
use tokio::time::Instant;

/// What a record costs beside its key and value: its row, and its places in the indexes.
const OVERHEAD: usize = 256;

pub(super) struct Row {
    value: Bytes,
    tag: u64,
    serial: u64,
    expires: Option<Instant>,
    due: Option<Instant>,
}

impl Row {
    pub(super) fn size(key: &str, value: usize) -> usize {
        OVERHEAD + key.len() + value
    }

    fn record(&self, now: Instant) -> Record {
        let due_in = self.due.map(|due| due.saturating_duration_since(now));
        Record::new(self.value.clone(), self.tag, due_in)
    }
}

#[derive(Default)]
pub(super) struct Rows {
    rows: BTreeMap<Arc<str>, Row>,
    by_age: BTreeMap<u64, Arc<str>>,
    by_expiry: BTreeSet<(Instant, Arc<str>)>,
    by_due: BTreeSet<(Instant, Arc<str>)>,
    writes: u64,
    bytes: usize,
}

impl Rows {
    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn size_of(&self, key: &str) -> usize {
        self.rows.get(key).map_or(0, |row| Row::size(key, row.value.len()))
    }

    pub(super) fn count(&self) -> Count {
        Count::new(self.rows.len() as u64, self.by_due.len() as u64)
    }

    pub(super) fn get(&self, key: &str, now: Instant) -> Option<Record> {
        self.rows.get(key).map(|row| row.record(now))
    }

    pub(super) fn list(
        &self,
        after: Option<&str>,
        limit: usize,
        now: Instant,
    ) -> Vec<(String, Record)> {
        let rows = self.rows.range::<str, _>((after.map_or(Unbounded, Excluded), Unbounded));
        rows.take(limit).map(|(key, row)| (key.to_string(), row.record(now))).collect()
    }

    pub(super) fn scheduled(&self, limit: usize, now: Instant) -> Vec<(String, Record)> {
        let keys = self.by_due.iter().take(limit);
        keys.filter_map(|(_, key)| Some((key.to_string(), self.get(key, now)?))).collect()
    }

    pub(super) fn set(&mut self, key: &str, draft: Option<Draft>, now: Instant) {
        self.remove(key);
        let Some(Draft { value, tag, expires_in, due_in }) = draft else { return };
        let (key, from_now) = (Arc::<str>::from(key), |wait| later(now, wait));
        let (expires, due) = (expires_in.map(from_now), due_in.map(from_now));
        self.writes += 1;
        self.bytes += Row::size(&key, value.len());
        self.by_age.insert(self.writes, key.clone());
        self.by_expiry.extend(expires.map(|at| (at, key.clone())));
        self.by_due.extend(due.map(|at| (at, key.clone())));
        self.rows.insert(key, Row { value, tag, serial: self.writes, expires, due });
    }

    pub(super) fn expire(&mut self, now: Instant) {
        while let Some((_, key)) = self.by_expiry.first().filter(|(at, _)| *at <= now) {
            self.remove(&key.clone());
        }
    }

    pub(super) fn evict_oldest(&mut self) {
        if let Some((_, key)) = self.by_age.pop_first() {
            self.remove(&key);
        }
    }

    fn remove(&mut self, key: &str) {
        let Some((key, row)) = self.rows.remove_entry(key) else { return };
        self.bytes -= Row::size(&key, row.value.len());
        self.by_age.remove(&row.serial);
        for (index, at) in [(&mut self.by_expiry, row.expires), (&mut self.by_due, row.due)] {
            if let Some(at) = at {
                index.remove(&(at, key.clone()));
            }
        }
    }
}
