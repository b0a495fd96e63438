//! What goes into a store, and what comes out.

use bytes::Bytes;
use std::time::Duration;

/// A record to write.
#[derive(Clone)]
#[non_exhaustive]
pub struct Draft {
    /// The contents, which the store does not read.
    pub value: Bytes,
    /// What [`Expect::Tag`] compares.
    pub tag: u64,
    /// How long until the record is gone. `None` keeps it until it is removed.
    pub expires_in: Option<Duration>,
    /// How long until the record is due, which places it among the
    /// [scheduled](super::Store::scheduled) ones.
    pub due_in: Option<Duration>,
}

crate::opaque_debug!(Draft);

impl Draft {
    /// The size of a value that can always take another's place, however full the store is.
    pub const SMALL: usize = 1024;

    /// A record with a random tag, which never expires and is never due.
    pub fn new(value: impl Into<Bytes>) -> Self {
        Self { value: value.into(), tag: random_tag(), expires_in: None, due_in: None }
    }

    /// Sets the tag.
    #[must_use]
    pub fn tagged(self, tag: u64) -> Self {
        Self { tag, ..self }
    }

    /// Sets how long it is kept.
    #[must_use]
    pub fn expiring(self, after: Duration) -> Self {
        Self { expires_in: Some(after), ..self }
    }

    /// Sets when it is due.
    #[must_use]
    pub fn due(self, after: Duration) -> Self {
        Self { due_in: Some(after), ..self }
    }
}

/// Unlike `fastrand`, which a program may seed, this differs between processes.
fn random_tag() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    RandomState::new().hash_one(())
}

/// A record that was read.
#[derive(Clone)]
#[non_exhaustive]
pub struct Record {
    /// The contents.
    pub value: Bytes,
    /// The tag that it was written with.
    pub tag: u64,
    /// How long until it is due, if it has a due time. Zero once that has come.
    pub due_in: Option<Duration>,
    /// Whether its writer is known to be gone. A store that only one process can open knows that
    /// of everything written before it was opened.
    pub orphaned: bool,
}

crate::opaque_debug!(Record);

impl Record {
    /// A record whose writer may still be running.
    pub fn new(value: Bytes, tag: u64, due_in: Option<Duration>) -> Self {
        Self { value, tag, due_in, orphaned: false }
    }

    /// Whether a writer that renews the due time, as a lease, can be taken to hold it still.
    pub fn is_held(&self) -> bool {
        !self.orphaned && self.due_in.is_some_and(|left| !left.is_zero())
    }
}

/// What must be under a key for a write to happen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expect {
    /// Anything or nothing.
    Any,
    /// No record.
    Absent,
    /// A record with this tag.
    Tag(u64),
}

impl Expect {
    /// Whether a key that holds a record with the tag `present`, or none, meets this.
    pub fn is_met(self, present: Option<u64>) -> bool {
        match self {
            Self::Any => true,
            Self::Absent => present.is_none(),
            Self::Tag(tag) => present == Some(tag),
        }
    }
}

/// How a write ended.
#[derive(Clone, Debug)]
#[must_use]
pub enum Written {
    /// It took effect.
    Done,
    /// Nothing changed, because this was there and was not what the write expected.
    Conflict(Option<Record>),
    /// Nothing changed, because the store is at its limit.
    Full,
}

/// The size of a table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Count {
    /// All records.
    pub records: u64,
    /// Those of them that have a due time.
    pub scheduled: u64,
}

impl Count {
    /// A count of `records`, of which `scheduled` have a due time.
    pub fn new(records: u64, scheduled: u64) -> Self {
        Self { records, scheduled }
    }
}
