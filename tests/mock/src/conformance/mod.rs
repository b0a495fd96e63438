//! The rules that every [`Store`] obeys. [`conformance!`](crate::conformance!) makes a test of each.
//!
//! They hold on a paused clock and on a real one, however busy the machine is: a rule waits for a
//! short time to pass, but never relies on one not having passed.

mod expiry;
mod limit;
mod model;
mod names;
mod order;
mod writes;

pub use self::{expiry::*, limit::*, model::*, names::*, order::*, writes::*};

use crate::{ms, secs};
use staunch_core::store::{Draft, Expect, Record, Store, Table, Written};
use std::sync::Arc;
use std::time::Duration;

/// Expands to one `#[tokio::test]` for each rule.
///
/// The factory is an `async fn(Room) -> (impl Store, G)` that makes an empty store. `G` is whatever
/// must outlive it, such as a directory or a server. Attributes before the factory go on every test,
/// and what follows it goes to `tokio::test`.
///
/// ```text
/// conformance!(in_memory, start_paused = true);
/// conformance!(#[ignore = "needs redis-server"] on_redis, flavor = "multi_thread");
/// ```
#[macro_export]
macro_rules! conformance {
    (@each $attributes:tt $options:tt $factory:path; $($room:ident: $($rule:ident)*;)*) => {
        $($($crate::conformance!(@one $attributes $options $factory; $room $rule);)*)*
    };
    (@one [$($attribute:tt)*] [$($option:tt)*] $factory:path; $room:ident $rule:ident) => {
        #[tokio::test($($option)*)]
        $($attribute)*
        async fn $rule() {
            let (store, _keep) = $factory($crate::conformance::Room::$room).await;
            $crate::conformance::$rule($crate::conformance::Subject::new(store)).await;
        }
    };
    ($(#[$attribute:meta])* $factory:path $(, $($option:tt)*)?) => {
        $crate::conformance! {
            @each [$(#[$attribute])*] [$($($option)*)?] $factory;
            Ample:
                an_unused_table_is_empty
                values_and_tags_come_back_exactly
                a_write_happens_only_if_its_expectation_is_met
                one_of_many_claims_wins
                concurrent_updates_lose_nothing
                an_expired_record_is_absent_from_every_answer
                many_expired_records_hide_no_live_one
                a_replacement_has_its_own_times
                the_longest_times_are_accepted
                a_due_time_counts_down_to_zero
                scheduled_records_come_earliest_first
                pages_follow_byte_order
                counts_follow_every_write
                any_text_is_a_key
                tables_do_not_meet
                clearing_empties_one_table
                agrees_with_a_model;
            Tight:
                a_full_store_refuses_and_keeps_what_it_has
                a_full_store_takes_small_replacements
                removal_makes_room
                disposable_records_never_push_out_durable_ones;
        }
    };
}

/// How large a store a rule needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Room {
    /// At least 32 MiB.
    Ample,
    /// A limit that between 256 KiB and 16 MiB of values will reach. Less is quicker.
    Tight,
}

/// A store under test, any failure of which fails the test.
#[derive(Clone, Debug)]
pub struct Subject(Arc<dyn Store>);

impl Subject {
    /// Wraps `store`.
    pub fn new(store: impl Store) -> Self {
        Self(Arc::new(store))
    }

    /// [`Store::get`].
    pub async fn get(&self, table: &Table, key: &str) -> Option<Record> {
        self.0.get(table, key).await.expect("get")
    }

    /// The value under `key`, as text.
    pub async fn text(&self, table: &Table, key: &str) -> Option<String> {
        self.get(table, key).await.map(|record| String::from_utf8_lossy(&record.value).into())
    }

    /// [`Store::write`].
    pub async fn write(
        &self,
        table: &Table,
        key: &str,
        expect: Expect,
        draft: Option<Draft>,
    ) -> Written {
        self.0.write(table, key, expect, draft).await.expect("write")
    }

    /// Writes `draft`, which must succeed.
    pub async fn put(&self, table: &Table, key: &str, draft: Draft) {
        let written = self.write(table, key, Expect::Any, Some(draft)).await;
        assert!(matches!(written, Written::Done), "{key:?} in {table:?}: {written:?}");
    }

    /// Writes all of `drafts` at once, which must succeed.
    pub async fn put_all(&self, table: &Table, drafts: impl IntoIterator<Item = (String, Draft)>) {
        let puts = drafts.into_iter().map(|(key, draft)| {
            let (this, table) = (self.clone(), table.clone());
            async move { this.put(&table, &key, draft).await }
        });
        together(puts).await;
    }

    /// Removes a record, which must succeed.
    pub async fn remove(&self, table: &Table, key: &str) {
        let written = self.write(table, key, Expect::Any, None).await;
        assert!(matches!(written, Written::Done), "{key:?} in {table:?}: {written:?}");
    }

    /// The keys from [`Store::list`].
    pub async fn keys(&self, table: &Table, after: Option<&str>, limit: usize) -> Vec<String> {
        keys_of(self.0.list(table, after, limit).await.expect("list"))
    }

    /// The keys from [`Store::scheduled`].
    pub async fn scheduled(&self, table: &Table, limit: usize) -> Vec<String> {
        keys_of(self.0.scheduled(table, limit).await.expect("scheduled"))
    }

    /// All records, and the scheduled ones, from [`Store::count`].
    pub async fn count(&self, table: &Table) -> (u64, u64) {
        let count = self.0.count(table).await.expect("count");
        (count.records, count.scheduled)
    }

    /// [`Store::clear`].
    pub async fn clear(&self, table: &Table) {
        self.0.clear(table).await.expect("clear");
    }
}

/// A time that [`pass_brief`] outlasts.
const BRIEF: Duration = ms(100);
/// A time that outlasts any test.
const HOUR: Duration = secs(3600);

async fn pass_brief() {
    tokio::time::sleep(BRIEF + ms(20)).await;
}

fn durable() -> Table {
    Table::durable("durable")
}

fn both_kinds() -> [Table; 2] {
    [durable(), Table::disposable("disposable")]
}

fn keys_of(records: Vec<(String, Record)>) -> Vec<String> {
    records.into_iter().map(|(key, _)| key).collect()
}

/// Runs each future in a task of its own, at most 64 at a time.
async fn together<F>(futures: impl IntoIterator<Item = F>) -> Vec<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    let (mut running, mut outputs) = (tokio::task::JoinSet::new(), Vec::new());
    for future in futures {
        if running.len() == 64 {
            outputs.extend(running.join_next().await.map(|output| output.expect("no panic")));
        }
        running.spawn(future);
    }
    outputs.extend(running.join_all().await);
    outputs
}
