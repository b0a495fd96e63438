//! Allocation counts are exact, so they are tested.

use staunch_benches::Stack::{self, *};
use staunch_benches::{Serial, Work};

const OURS: [Stack; 6] =
    [Staunch, StaunchClient, StaunchBulkhead, StaunchTimeout, StaunchRetry, StaunchBreaker];

/// The allocations of 1,000 calls, with those of set-up cancelled.
fn allocations(stack: Stack, work: Work) -> u64 {
    let count = |calls| allocation_counter::measure(|| _ = stack.run(Serial(work, calls)));
    // The thread's spares outlive a run.
    count(10);
    count(1_010).count_total - count(10).count_total
}

#[test]
fn the_layers_add_no_allocation_to_a_get() {
    for stack in OURS {
        assert_eq!(allocations(stack, Work::Get), allocations(Bare, Work::Get), "{stack:?}");
    }
}

#[test]
fn the_layers_add_at_most_two_allocations_to_a_body_of_one_frame() {
    for stack in OURS {
        let added = allocations(stack, Work::Post) - allocations(Bare, Work::Post);
        assert!(added <= 2_000, "{stack:?}: {added}");
    }
}
