//! Counts and times the workload. A count is that of a long run less that of a short one, which
//! cancels set-up.

use staunch_benches::{Serial, Stack, Work};
use std::process::Command;

pub(crate) type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const WORKLOAD: &str = env!("CARGO_BIN_EXE_workload");
const SHORT: u64 = 1_000;
const LONG: u64 = 6_000;

pub(crate) fn instructions(stack: Stack, work: Work) -> Result<f64> {
    let count = |calls: u64| -> Result<f64> {
        let output = Command::new("valgrind")
            .args(["--tool=callgrind", "--callgrind-out-file=/dev/null", WORKLOAD, stack.name()])
            .args([format!("{work:?}"), calls.to_string()])
            .output()
            .map_err(|error| format!("cannot run valgrind: {error}"))?;
        let report = String::from_utf8_lossy(&output.stderr);
        let count = report.lines().find_map(|line| line.split_once("Collected :"));
        let count = count.filter(|_| output.status.success());
        Ok(count.ok_or_else(|| format!("callgrind failed:\n{report}"))?.1.trim().parse()?)
    };
    Ok((count(LONG)? - count(SHORT)?) / (LONG - SHORT) as f64)
}

pub(crate) fn allocations(stack: Stack, work: Work) -> f64 {
    let count = |calls| allocation_counter::measure(|| _ = stack.run(Serial(work, calls)));
    // The thread's spares outlive a run.
    count(SHORT);
    (count(LONG).count_total - count(SHORT).count_total) as f64 / (LONG - SHORT) as f64
}

/// The nanoseconds of each job: the fastest of 27 runs, taken in turn.
pub(crate) fn fastest(jobs: &[(Stack, String)]) -> Result<Vec<f64>> {
    let mut fastest = vec![f64::INFINITY; jobs.len()];
    for _ in 0..27 {
        for ((stack, job), fastest) in jobs.iter().zip(&mut fastest) {
            let output = Command::new(WORKLOAD).arg(stack.name()).args(job.split(' ')).output()?;
            if !output.status.success() {
                return Err(String::from_utf8_lossy(&output.stderr).into());
            }
            *fastest = fastest.min(str::from_utf8(&output.stdout)?.trim().parse()?);
        }
    }
    Ok(fastest)
}
