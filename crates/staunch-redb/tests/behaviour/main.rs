//! The store, through its public API and its file.
#![cfg(test)]

mod crashes;
mod damage;
mod opening;
mod room;
mod rules;
mod running;

use staunch_mock::conformance::Subject;
use staunch_redb::RedbStore;
use std::path::PathBuf;
use tempfile::TempDir;

/// A place for a store's file.
struct Place {
    path: PathBuf,
    _directory: TempDir,
}

impl Place {
    fn new() -> Self {
        let directory = tempfile::tempdir().unwrap();
        Self { path: directory.path().join("store"), _directory: directory }
    }

    fn holding(bytes: &[u8]) -> Self {
        let place = Self::new();
        std::fs::write(&place.path, bytes).unwrap();
        place
    }

    fn bytes(&self) -> Vec<u8> {
        std::fs::read(&self.path).unwrap()
    }

    fn open(&self) -> Subject {
        Subject::new(RedbStore::open(&self.path).unwrap())
    }

    /// Opens it with room for so many records of 2,000 bytes, under keys of one byte.
    fn open_for(&self, records: u64) -> Subject {
        let builder = RedbStore::builder().max_bytes(records * (256 + 1 + 2000));
        Subject::new(builder.open(&self.path).unwrap())
    }

    /// What would be left if the process that has the file open were killed now.
    fn crashed(&self) -> Self {
        Self::holding(&self.bytes())
    }
}

fn unit() -> staunch_core::store::Draft {
    staunch_core::store::Draft::new(vec![0; 2000])
}
