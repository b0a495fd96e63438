//! Adds and removes rows, keeping the index and the counts in step.

use super::Batch;
use crate::layout::{Head, Order};
use redb::{Error, ReadableTable};

/// What a record is charged beside its key and value: its head, and its places in the index.
const OVERHEAD: usize = 256;

pub(super) fn size(key: &[u8], value: usize) -> u64 {
    (OVERHEAD + key.len() + value) as u64
}

impl Batch<'_> {
    /// Adds a row under a key that has none.
    pub(super) fn insert(
        &mut self,
        id: u64,
        key: &[u8],
        head: &Head,
        value: &[u8],
    ) -> Result<(), Error> {
        self.rows.insert((id, key), &head.encode(key, value)[..])?;
        for order in Order::ALL {
            if let Some(place) = head.place(order) {
                self.index.insert((id, order as u8, place, key), ())?;
            }
        }
        self.catalog.change(id, |usage| {
            usage.records += 1;
            usage.scheduled += u64::from(head.place(Order::Due).is_some());
            usage.bytes += size(key, value.len());
            usage.writes += 1;
        });
        self.unsaved.changed();
        Ok(())
    }

    pub(super) fn remove(&mut self, id: u64, key: &[u8]) -> Result<(), Error> {
        let Some(row) = self.rows.remove((id, key))? else { return Ok(()) };
        let bytes = size(key, row.value().len().saturating_sub(Head::LEN));
        let head = Head::decode(key, row.value()).map(|(head, _)| head);
        drop(row);
        for order in Order::ALL {
            let place = match &head {
                Some(head) => head.place(order),
                None => self.search(id, order, key)?,
            };
            if let Some(place) = place {
                self.unindex(id, order, place, key)?;
            }
        }
        self.catalog.change(id, |usage| {
            usage.records = usage.records.saturating_sub(1);
            usage.bytes = usage.bytes.saturating_sub(bytes);
        });
        self.unsaved.removed(id, key);
        Ok(())
    }

    /// Removes the row that an entry of the index stands for, or only the entry if it is wrong.
    pub(super) fn remove_at(
        &mut self,
        id: u64,
        order: Order,
        place: u64,
        key: &[u8],
    ) -> Result<(), Error> {
        let agrees = self.rows.get((id, key))?.is_some_and(|row| {
            Head::decode(key, row.value()).is_none_or(|(head, _)| head.place(order) == Some(place))
        });
        if agrees { self.remove(id, key) } else { self.unindex(id, order, place, key) }
    }

    fn unindex(&mut self, id: u64, order: Order, place: u64, key: &[u8]) -> Result<(), Error> {
        if self.index.remove((id, order as u8, place, key))?.is_some() && order == Order::Due {
            self.catalog.change(id, |usage| usage.scheduled = usage.scheduled.saturating_sub(1));
        }
        self.unsaved.changed();
        Ok(())
    }

    /// What the row under `key` is charged.
    pub(super) fn size_of(&self, id: u64, key: &[u8]) -> Result<u64, Error> {
        let row = self.rows.get((id, key))?;
        Ok(row.map_or(0, |row| size(key, row.value().len().saturating_sub(Head::LEN))))
    }

    /// The first `limit` places and keys in an order, of those before the place `end`.
    pub(super) fn first(
        &self,
        id: u64,
        order: Order,
        end: u64,
        limit: usize,
    ) -> Result<Vec<(u64, Vec<u8>)>, Error> {
        let at = |place| (id, order as u8, place, &[][..]);
        let entries = self.index.range(at(0)..at(end))?.take(limit).map(|entry| {
            let (entry, _) = entry?;
            let (_, _, place, key) = entry.value();
            Ok((place, key.to_vec()))
        });
        entries.collect()
    }

    /// Finds the place of a damaged row, which cannot tell it.
    fn search(&self, id: u64, order: Order, key: &[u8]) -> Result<Option<u64>, Error> {
        let at = |place| (id, order as u8, place, &[][..]);
        for entry in self.index.range(at(0)..at(u64::MAX))? {
            let (entry, _) = entry?;
            let (_, _, place, found) = entry.value();
            if found == key {
                return Ok(Some(place));
            }
        }
        Ok(None)
    }
}
