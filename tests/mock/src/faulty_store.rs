//! A store that can be made to fail.

use crate::lock;
use staunch_core::store::{
    Count, Draft, Expect, MemoryStore, Record, Store, StoreFuture, Table, Written,
};
use std::future::{pending, ready};
use std::sync::{Arc, Mutex};

/// How a [`FaultyStore`] behaves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Fault {
    /// It works.
    #[default]
    None,
    /// Every operation fails at once.
    Fails,
    /// No operation ever ends.
    Hangs,
    /// Reads work, and everything else fails.
    ReadOnly,
    /// Every write loses to a rival, whose record is gone again. Everything else works.
    Contested,
}

/// A [`MemoryStore`] behind a switch, which notes what it is asked. Clones share all three.
#[derive(Clone, Debug, Default)]
pub struct FaultyStore {
    memory: MemoryStore,
    state: Arc<Mutex<State>>,
}

#[derive(Debug, Default)]
struct State {
    fault: Fault,
    calls: usize,
    drafts: Vec<(Table, String, Draft)>,
}

impl FaultyStore {
    /// One way to `memory`, which others may still reach while this one fails.
    pub fn over(memory: &MemoryStore) -> Self {
        Self { memory: memory.clone(), state: Arc::default() }
    }

    /// Changes how it behaves from now on.
    pub fn set(&self, fault: Fault) {
        lock(&self.state).fault = fault;
    }

    /// How many operations were begun.
    pub fn calls(&self) -> usize {
        lock(&self.state).calls
    }

    /// Every record that it was asked to write, with its table and key.
    pub fn drafts(&self) -> Vec<(Table, String, Draft)> {
        lock(&self.state).drafts.clone()
    }

    fn run<'a, T: Send + 'a>(
        &self,
        writes: bool,
        operation: impl FnOnce() -> StoreFuture<'a, T>,
    ) -> StoreFuture<'a, T> {
        let mut state = lock(&self.state);
        state.calls += 1;
        match state.fault {
            Fault::None | Fault::Contested => operation(),
            Fault::ReadOnly if !writes => operation(),
            Fault::Hangs => Box::pin(pending()),
            Fault::Fails | Fault::ReadOnly => Box::pin(ready(Err("the store is down".into()))),
        }
    }
}

impl Store for FaultyStore {
    fn get<'a>(&'a self, table: &'a Table, key: &'a str) -> StoreFuture<'a, Option<Record>> {
        self.run(false, || self.memory.get(table, key))
    }

    fn write<'a>(
        &'a self,
        table: &'a Table,
        key: &'a str,
        expect: Expect,
        draft: Option<Draft>,
    ) -> StoreFuture<'a, Written> {
        lock(&self.state)
            .drafts
            .extend(draft.clone().map(|draft| (table.clone(), key.into(), draft)));
        if lock(&self.state).fault == Fault::Contested {
            let lost: StoreFuture<'a, Written> = Box::pin(ready(Ok(Written::Conflict(None))));
            return self.run(true, || lost);
        }
        self.run(true, || self.memory.write(table, key, expect, draft))
    }

    fn list<'a>(
        &'a self,
        table: &'a Table,
        after: Option<&'a str>,
        limit: usize,
    ) -> StoreFuture<'a, Vec<(String, Record)>> {
        self.run(false, || self.memory.list(table, after, limit))
    }

    fn scheduled<'a>(
        &'a self,
        table: &'a Table,
        limit: usize,
    ) -> StoreFuture<'a, Vec<(String, Record)>> {
        self.run(false, || self.memory.scheduled(table, limit))
    }

    fn count<'a>(&'a self, table: &'a Table) -> StoreFuture<'a, Count> {
        self.run(false, || self.memory.count(table))
    }

    fn clear<'a>(&'a self, table: &'a Table) -> StoreFuture<'a, ()> {
        self.run(true, || self.memory.clear(table))
    }
}
