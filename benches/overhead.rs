//! Prints what each stack adds to a GET. Needs valgrind.
//!
//! Each figure is that of a long run less that of a short one, which cancels set-up, and then less
//! the bare service's.

use staunch_benches::Stack;
use std::error::Error;
use std::process::Command;
use tokio::time::Instant;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const WORKLOAD: &str = env!("CARGO_BIN_EXE_workload");

fn main() -> Result<()> {
    let bare = measure(Stack::Bare)?;
    println!("| Stack | Instructions | Allocations | ns |\n|---|---|---|---|");
    for stack in &Stack::ALL[1..] {
        let total = measure(*stack)?;
        let [instructions, allocations, nanos] =
            std::array::from_fn(|column| (total[column] - bare[column]).round() as i64);
        println!("| {} | {instructions} | {allocations} | {nanos} |", stack.name());
    }
    Ok(())
}

fn measure(stack: Stack) -> Result<[f64; 3]> {
    Ok([
        per_request(6_000, |requests| instructions(stack, requests))?,
        per_request(6_000, |requests| {
            Ok(allocation_counter::measure(|| stack.run(requests)).count_total as f64)
        })?,
        per_request(501_000, |requests| nanos(stack, requests))?,
    ])
}

fn per_request(long: u64, count: impl Fn(u64) -> Result<f64>) -> Result<f64> {
    const SHORT: u64 = 1_000;
    Ok((count(long)? - count(SHORT)?) / (long - SHORT) as f64)
}

fn instructions(stack: Stack, requests: u64) -> Result<f64> {
    let output = Command::new("valgrind")
        .args([
            "--tool=callgrind",
            "--callgrind-out-file=/dev/null",
            WORKLOAD,
            stack.name(),
            &requests.to_string(),
        ])
        .output()
        .map_err(|error| format!("cannot run valgrind: {error}"))?;
    let report = String::from_utf8_lossy(&output.stderr);
    let count = report
        .lines()
        .find_map(|line| line.split_once("Collected :"))
        .filter(|_| output.status.success());
    Ok(count.ok_or_else(|| format!("callgrind failed:\n{report}"))?.1.trim().parse()?)
}

/// The fastest of nine runs.
fn nanos(stack: Stack, requests: u64) -> Result<f64> {
    (0..9).try_fold(f64::INFINITY, |fastest, _| {
        let started = Instant::now();
        let status = Command::new(WORKLOAD).args([stack.name(), &requests.to_string()]).status()?;
        if status.success() {
            Ok(fastest.min(started.elapsed().as_nanos() as f64))
        } else {
            Err("the workload failed".into())
        }
    })
}
