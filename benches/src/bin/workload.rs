//! Runs one stack, for `overhead` to count or time: `workload STACK REQUESTS`.
//!
//! It is a program of its own so that it runs on the system allocator, not the counting one.

use staunch_benches::Stack;
use std::error::Error;

fn main() -> Result<(), Box<dyn Error>> {
    let [_, name, requests] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: workload STACK REQUESTS".into());
    };
    let stack = Stack::ALL.into_iter().find(|stack| stack.name() == name).ok_or("no such stack")?;
    stack.run(requests.parse()?);
    Ok(())
}
