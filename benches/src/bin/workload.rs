//! Runs one stack, for `overhead` to count or time: `workload STACK JOB NUMBERS..`.
//!
//! It prints the nanoseconds that the job took. It is a program of its own so that it runs on the
//! system allocator, not the counting one.

use staunch_benches::{Burst, Origins, Serial, Stack, Threads, Work};
use std::error::Error;

fn main() -> Result<(), Box<dyn Error>> {
    let [_, name, job, numbers @ ..] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: workload STACK JOB NUMBERS..".into());
    };
    let stack = Stack::ALL.iter().find(|stack| stack.name() == name).ok_or("no such stack")?;
    let numbers = numbers.iter().map(|number| number.parse()).collect::<Result<Vec<u64>, _>>()?;
    let work = Work::ALL.into_iter().find(|work| format!("{work:?}") == *job);
    let took = match (work, &**job, &numbers[..]) {
        (Some(work), _, &[calls]) => stack.run(Serial(work, calls)),
        (_, "Threads", &[threads, calls]) => {
            stack.run(Threads { threads: threads as usize, calls })
        }
        (_, "Origins", &[origins, calls]) => {
            stack.run(Origins { origins, calls, around_first: &|round| round() })
        }
        (_, "Burst", &[calls, rounds]) => {
            stack.run(Burst { calls: calls as usize, rounds: rounds as usize })
        }
        _ => return Err("no such job".into()),
    };
    println!("{}", took.as_nanos());
    Ok(())
}
