//! Frees space, a bounded step at a time.

use super::{Batch, STEP, Step, rows};
use crate::layout::Order;
use redb::Error;

/// Well within what redb takes. A larger value would fail the whole transaction.
const LARGEST_VALUE: usize = 1 << 30;

impl Batch<'_> {
    /// Removes up to `limit` expired rows of a table, and says how many.
    pub(super) fn sweep(&mut self, id: u64, limit: usize) -> Result<usize, Error> {
        let expired = self.first(id, Order::Expiry, self.at.now + 1, limit)?;
        for (place, key) in &expired {
            self.remove_at(id, Order::Expiry, *place, key)?;
        }
        Ok(expired.len())
    }

    /// Sweeps a little of the next table, so that those no longer in use are emptied too.
    pub(crate) fn sweep_in_turn(&mut self) -> Result<(), Error> {
        self.catalog.next_in_turn().map_or(Ok(()), |id| self.sweep(id, 16).map(drop))
    }

    /// Removes what may go until a value of `size` bytes fits under `key`, unless it never will.
    pub(super) fn make_room(
        &mut self,
        id: u64,
        key: &[u8],
        size: usize,
    ) -> Result<Step<bool>, Error> {
        if size > LARGEST_VALUE {
            return Ok(Step::Done(false));
        }
        let needed = rows::size(key, size);
        for _ in 0..STEP {
            let replaced = self.size_of(id, key)?;
            if self.catalog.bytes().saturating_sub(replaced) + needed <= self.max_bytes {
                return Ok(Step::Done(true));
            }
            if self.sweep_any()? {
                continue;
            }
            let durable = self.catalog.in_use().filter(|(_, usage)| usage.is_durable());
            let kept = durable
                .map(|(of, usage)| usage.bytes.saturating_sub(if of == id { replaced } else { 0 }));
            if kept.sum::<u64>() + needed > self.max_bytes || !self.evict()? {
                return Ok(Step::Done(false));
            }
        }
        Ok(Step::Again)
    }

    fn sweep_any(&mut self) -> Result<bool, Error> {
        for id in self.catalog.in_use().map(|(id, _)| id).collect::<Vec<_>>() {
            if self.sweep(id, 1)? > 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn evict(&mut self) -> Result<bool, Error> {
        let disposable = self.catalog.in_use().filter(|(_, usage)| !usage.is_durable());
        let Some((id, _)) = disposable.max_by_key(|(_, usage)| usage.bytes) else {
            return Ok(false);
        };
        let Some((place, key)) = self.first(id, Order::Age, u64::MAX, 1)?.pop() else {
            return Ok(false);
        };
        self.remove_at(id, Order::Age, place, &key)?;
        Ok(true)
    }
}
