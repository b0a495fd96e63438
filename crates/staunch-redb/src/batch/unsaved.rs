//! Decides which commits wait for the disk.

use redb::Durability;
use std::collections::HashSet;

/// How many changes may be waiting, which bounds the memory and the free pages that they hold.
const MOST_CHANGES: usize = 4096;
/// How long after one save the next change is saved too, in nanoseconds.
const LONGEST_GAP: u64 = 1_000_000_000;

/// The changes that a crash would undo.
#[derive(Default)]
pub(crate) struct Unsaved {
    /// Rows that were evicted or swept. They look absent, but are still on the disk.
    removed: HashSet<(u64, Vec<u8>)>,
    changes: usize,
    committed: usize,
    insisted: bool,
    saved_at: u64,
}

impl Unsaved {
    /// For when track has been lost, so that the next transaction saves everything.
    pub(crate) fn unknown() -> Self {
        Self { insisted: true, ..Self::default() }
    }

    pub(super) fn changed(&mut self) {
        self.changes += 1;
    }

    pub(super) fn removed(&mut self, id: u64, key: &[u8]) {
        self.removed.insert((id, key.to_vec()));
        self.changed();
    }

    /// Whether a crash would bring back an earlier row under `key`.
    pub(super) fn could_return(&self, id: u64, key: &[u8]) -> bool {
        !self.removed.is_empty() && self.removed.contains(&(id, key.to_vec()))
    }

    /// Makes this transaction save everything.
    pub(super) fn insist(&mut self) {
        self.insisted = true;
    }

    /// How to commit this transaction, if it needs a commit, which is then taken to succeed.
    pub(crate) fn commit(&mut self, now: u64) -> Option<Durability> {
        if !self.insisted && self.changes == self.committed {
            None
        } else if self.insisted
            || self.changes >= MOST_CHANGES
            || now.abs_diff(self.saved_at) >= LONGEST_GAP
        {
            *self = Self { saved_at: now, ..Self::default() };
            Some(Durability::Immediate)
        } else {
            self.committed = self.changes;
            Some(Durability::None)
        }
    }
}
