//! Batches through `RetryLayer` and `PaceLayer` against model servers, in virtual time.
//!
//! The target: every request succeeds, at most 5% more are sent, and the batch takes at most 1.25
//! times as long as it would for a client that knew the limit. To see every case:
//!
//! ```text
//! cargo test --release -p staunch-rate-limit --test batches -- --ignored --nocapture
//! ```
//!
//! `SEED` is the first seed of phases and jitter, and `SEEDS` how many are run. A row gives the worst
//! of them. `MAX_RATE` leaves out the faster servers, which take longest.
#![cfg(test)]

mod case;
mod server;

use case::{Case, Outcome};
use server::Kind::{self, Bucket, Fixed, Sliding};
use server::Signal::{self, Bare, Hint, HintMs, Quota};

const KINDS: [Kind; 3] = [Fixed, Sliding, Bucket];
const SIGNALS: [Signal; 3] = [Hint, Quota, Bare];
const SEED: u64 = 1;

fn grid(kinds: &[Kind], signals: &[Signal], rates: &[(u64, u64)]) -> Vec<Case> {
    let mut cases = Vec::new();
    for &kind in kinds {
        for &signal in signals {
            let case = |&rates| Case { kind, signal, rates, span: 1000, latency: 20 };
            cases.extend(rates.iter().map(case));
        }
    }
    cases
}

/// A limit that stays, halves and doubles. An odd one is what the halving ends at.
fn changes(rate: u64) -> [(u64, u64); 3] {
    let even = rate * (1 + rate % 2);
    [(rate, rate), (even, even / 2), (rate, rate * 2)]
}

/// The cases to which the target applies.
fn main_grid() -> Vec<Case> {
    grid(&KINDS, &SIGNALS, [3, 10, 30, 100, 300, 1000].map(changes).as_flattened())
}

/// Other servers and networks, which show how far the result carries.
fn variants() -> Vec<Case> {
    let steady = [(3, 3), (30, 30), (300, 300)];
    let with_span = |kinds: &[Kind], span| {
        grid(kinds, &SIGNALS, &steady).into_iter().map(move |case| Case { span, ..case })
    };
    let with_latency = |rates: &[(u64, u64)], latency| {
        grid(&KINDS, &SIGNALS, rates).into_iter().map(move |case| Case { latency, ..case })
    };
    with_span(&[Fixed, Sliding], 10_000)
        .chain(with_span(&[Bucket], 100))
        .chain(with_span(&[Bucket], 5000))
        .chain(grid(&KINDS, &[HintMs], &steady))
        .chain(with_latency(&[(10, 10), (100, 100)], 0))
        .chain(with_latency(&[(3, 3), (30, 30)], 200))
        .collect()
}

fn assert_on_target(outcomes: impl IntoIterator<Item = Outcome>) {
    let missed = outcomes.into_iter().filter(|outcome| !outcome.misses().is_empty());
    let lines: Vec<_> = missed.map(|outcome| outcome.to_string()).collect();
    assert!(lines.is_empty(), "{} cases miss the target:\n{}", lines.len(), lines.join("\n"));
}

fn check(rates: &[(u64, u64)]) {
    assert_on_target(grid(&KINDS, &SIGNALS, rates).into_iter().map(|case| case.run(SEED)));
}

#[test]
fn a_steady_limit_is_found() {
    check(&[(3, 3), (10, 10), (30, 30)]);
}

#[test]
fn a_limit_that_halves_is_followed_down() {
    check(&[(6, 3), (30, 15)]);
}

#[test]
fn a_limit_that_doubles_is_followed_up() {
    check(&[(3, 6), (30, 60)]);
}

#[test]
fn a_fast_server_is_kept_busy() {
    assert_on_target(grid(&[Sliding], &[Hint], &[(1000, 1000)]).iter().map(|case| case.run(SEED)));
}

fn setting(name: &str, default: u64) -> u64 {
    let parse = |text: String| text.parse().unwrap_or_else(|_| panic!("{name} is not a number"));
    std::env::var(name).map_or(default, parse)
}

fn print(title: &str, cases: Vec<Case>) -> Vec<Outcome> {
    let (first, max_rate) = (setting("SEED", SEED), setting("MAX_RATE", u64::MAX));
    let seeds = first..first + setting("SEEDS", 1);
    println!("\n{title}, seeds {seeds:?} (rates a second, span and round trip in ms)");
    let mut outcomes = Vec::new();
    for case in cases.into_iter().filter(|case| case.rates.0 <= max_rate) {
        let runs: Vec<_> = seeds.clone().map(|seed| case.run(seed)).collect();
        println!("{case}  {}", summary(&runs));
        outcomes.extend(runs);
    }
    assert!(!outcomes.is_empty(), "MAX_RATE and SEEDS leave nothing to run");
    println!("{title}: {}", summary(&outcomes));
    outcomes
}

fn summary(runs: &[Outcome]) -> String {
    let worst = |part: fn(&Outcome) -> f64| runs.iter().map(part).fold(0.0, f64::max);
    format!(
        "failed {}  extra {:5.2}%  time {:.3}  missed {} of {}",
        runs.iter().map(|run| run.failures).sum::<u64>(),
        worst(|run| run.extra) * 100.0,
        worst(|run| run.time),
        runs.iter().filter(|run| !run.misses().is_empty()).count(),
        runs.len(),
    )
}

#[test]
#[ignore = "sends four million requests for each seed"]
fn report() {
    let outcomes = print("Main grid", main_grid());
    print("Variants", variants());
    assert_on_target(outcomes);
}
