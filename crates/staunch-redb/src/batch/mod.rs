//! The operations that share one transaction.

mod room;
mod rows;
mod unsaved;

pub(crate) use unsaved::Unsaved;

use crate::catalog::Catalog;
use crate::clock::after;
use crate::layout::{self, Head, IndexKey, Moment, Order, RowKey};
use bytes::Bytes;
use redb::{Error, ReadableTable};
use staunch_core::store::{Count, Draft, Expect, Record, StoreError, Table, Written};
use std::ops::Bound::{Excluded, Included};

/// The most rows that an operation removes before it lets others have a turn.
const STEP: usize = 256;

/// How far an operation got.
pub(crate) enum Step<T> {
    Done(T),
    /// It removed its share of rows, and is to be run again.
    Again,
}

pub(crate) type Listing = Vec<(String, Record)>;

pub(crate) struct Batch<'t> {
    pub(crate) rows: redb::Table<'t, RowKey, &'static [u8]>,
    pub(crate) index: redb::Table<'t, IndexKey, ()>,
    pub(crate) catalog: &'t mut Catalog,
    pub(crate) unsaved: &'t mut Unsaved,
    pub(crate) at: Moment,
    pub(crate) max_bytes: u64,
}

impl Batch<'_> {
    /// The inner error is this record's alone; the outer one fails the transaction.
    pub(crate) fn write(
        &mut self,
        table: &Table,
        key: &[u8],
        expect: Expect,
        draft: Option<&Draft>,
    ) -> Result<Step<Result<Written, StoreError>>, Error> {
        let id = self.catalog.enter(table);
        // More go than come, so expired rows cannot pile up.
        self.sweep(id, 2)?;
        let found = self.rows.get((id, key))?.map(|row| layout::record(key, row.value(), self.at));
        let was_there = found.is_some();
        let present = match found.unwrap_or(Ok(None)) {
            Err(damaged) if expect != Expect::Any => return Ok(Step::Done(Err(damaged))),
            found => found.unwrap_or_default(),
        };
        if !expect.is_met(present.as_ref().map(|record| record.tag)) {
            return Ok(Step::Done(Ok(Written::Conflict(present))));
        }
        if let Some(size) = draft.map(|draft| draft.value.len())
            && present.is_none_or(|present| size > present.value.len().max(Draft::SMALL))
        {
            match self.make_room(id, key, size)? {
                Step::Done(true) => {}
                Step::Done(false) => return Ok(Step::Done(Ok(Written::Full))),
                Step::Again => return Ok(Step::Again),
            }
        }
        if was_there || self.unsaved.could_return(id, key) || table.is_durable() && draft.is_some()
        {
            self.unsaved.insist();
        }
        self.remove(id, key)?;
        if let Some(draft) = draft {
            let from_now = |wait| after(self.at.now, wait);
            let age = (!table.is_durable()).then(|| self.catalog.usage(id).writes);
            let places = [draft.expires_in.map(from_now), draft.due_in.map(from_now), age];
            let head = Head { tag: draft.tag, opening: self.at.opening, places };
            self.insert(id, key, &head, &draft.value)?;
        }
        Ok(Step::Done(Ok(Written::Done)))
    }

    pub(crate) fn list(
        &mut self,
        table: &Table,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Step<Listing>, Error> {
        self.read_swept(table, |this, id| {
            let keys = this.keys(id, after.map(str::as_bytes), limit)?;
            this.listing(id, keys)
        })
    }

    pub(crate) fn scheduled(
        &mut self,
        table: &Table,
        limit: usize,
    ) -> Result<Step<Listing>, Error> {
        self.read_swept(table, |this, id| {
            let due = this.first(id, Order::Due, u64::MAX, limit)?;
            this.listing(id, due.into_iter().map(|(_, key)| key))
        })
    }

    pub(crate) fn count(&mut self, table: &Table) -> Result<Step<Count>, Error> {
        self.read_swept(table, |this, id| {
            let usage = this.catalog.usage(id);
            Ok(Count::new(usage.records, usage.scheduled))
        })
    }

    /// Removes some rows whose keys follow `after`, and returns the last key if more may follow.
    pub(crate) fn clear(
        &mut self,
        table: &Table,
        after: Option<&[u8]>,
    ) -> Result<Option<Vec<u8>>, Error> {
        let Some(id) = self.catalog.find(table) else { return Ok(None) };
        let keys = self.keys(id, after, STEP)?;
        for key in &keys {
            self.remove(id, key)?;
        }
        self.unsaved.insist();
        Ok(keys.into_iter().nth(STEP - 1))
    }

    /// Reads a table once it has no expired rows.
    fn read_swept<T: Default>(
        &mut self,
        table: &Table,
        read: impl FnOnce(&Self, u64) -> Result<T, Error>,
    ) -> Result<Step<T>, Error> {
        let Some(id) = self.catalog.find(table) else { return Ok(Step::Done(T::default())) };
        if self.sweep(id, STEP)? == STEP { Ok(Step::Again) } else { read(self, id).map(Step::Done) }
    }

    fn keys(&self, id: u64, after: Option<&[u8]>, limit: usize) -> Result<Vec<Vec<u8>>, Error> {
        let start = after.map_or(Included((id, &[][..])), |key| Excluded((id, key)));
        let rows = self.rows.range((start, Excluded((id + 1, &[][..]))))?;
        rows.take(limit).map(|row| Ok(row?.0.value().1.to_vec())).collect()
    }

    /// A damaged row is listed with no value, which no layer takes for a record of its own.
    fn listing(&self, id: u64, keys: impl IntoIterator<Item = Vec<u8>>) -> Result<Listing, Error> {
        let entry = |key: Vec<u8>| {
            let row = self.rows.get((id, &key[..]))?;
            let record = row.and_then(|row| layout::record(&key, row.value(), self.at).ok()?);
            let record = record.unwrap_or_else(|| Record::new(Bytes::new(), 0, None));
            Ok((String::from_utf8_lossy(&key).into_owned(), record))
        };
        keys.into_iter().map(entry).collect()
    }
}
