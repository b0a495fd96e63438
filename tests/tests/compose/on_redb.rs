//! The cache, the breaker and retry on a file that is opened again and again.

use crate::lives;
use staunch::RedbStore;

fn file() -> impl Fn() -> RedbStore {
    let directory = tempfile::tempdir().unwrap();
    move || RedbStore::open(directory.path().join("state.redb")).unwrap()
}

#[test]
fn answers_last_until_they_are_invalidated() {
    lives::answers_last_until_they_are_invalidated(file());
}

#[test]
fn a_circuit_stays_open_until_it_is_reset() {
    lives::a_circuit_stays_open_until_it_is_reset(file());
}

#[test]
fn a_job_runs_out_of_attempts_unless_it_succeeds() {
    lives::a_job_runs_out_of_attempts_unless_it_succeeds(file());
}
