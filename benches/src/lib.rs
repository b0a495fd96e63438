//! The workload of the benchmarks: requests through a stack, to a service that does nothing.

mod jobs;
mod peers;
mod stacks;
mod upstream;

pub use jobs::{Burst, FutureSize, Origins, Serial, Threads};
pub use stacks::Stack;
pub use upstream::Work;
