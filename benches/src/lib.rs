//! The workload of the benchmarks: GETs through a stack, to a service that does nothing.

mod stacks;
mod upstream;

pub use stacks::Stack;
