//! Allocation counts are exact, so they are tested.

use staunch_benches::Stack;

/// The allocations of 1,000 requests, with those of set-up cancelled.
fn allocations(stack: Stack) -> u64 {
    let count = |requests| allocation_counter::measure(|| stack.run(requests)).count_total;
    // The thread's spare buffers outlive a run.
    count(10);
    count(1_010) - count(10)
}

#[test]
fn the_five_layers_add_no_allocation_to_a_get() {
    assert_eq!(allocations(Stack::Staunch), allocations(Stack::Bare));
}

#[test]
fn the_client_layer_adds_no_allocation_to_a_get() {
    assert_eq!(allocations(Stack::StaunchClient), allocations(Stack::Bare));
}
