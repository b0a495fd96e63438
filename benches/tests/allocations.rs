//! Allocation counts are exact, so they are tested.

use http::{Request, Response};
use staunch::RetryLayer;
use staunch_benches::Stack::{self, *};
use staunch_benches::{Serial, Work};
use std::task::{Context, Waker};
use std::{future, io};
use tower::{Layer, Service, service_fn};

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

/// The allocations of beginning so many calls at once, after as many have come and gone. Retry
/// copies each head, whose one header has `header_bytes`, into a spare buffer.
fn allocations_at_once(calls: usize, header_bytes: usize) -> u64 {
    let inner = service_fn(|_| future::ready(io::Result::Ok(Response::new(String::new()))));
    let mut service = RetryLayer::builder().no_budget().build().expect("a layer").layer(inner);
    let mut cx = Context::from_waker(Waker::noop());
    let request = |_| {
        let head = Request::get("/").header("x", "v".repeat(header_bytes));
        head.body(String::new()).expect("a request")
    };
    let mut count = || {
        let requests: Vec<Request<String>> = (0..calls).map(request).collect();
        let mut begun = Vec::with_capacity(calls);
        let counted = allocation_counter::measure(|| {
            for request in requests {
                assert!(Service::<Request<String>>::poll_ready(&mut service, &mut cx).is_ready());
                begun.push(service.call(request));
            }
        });
        counted.count_total
    };
    count();
    count()
}

#[test]
fn a_thread_keeps_128_spare_buffers() {
    assert_eq!([128, 129, 200].map(|calls| allocations_at_once(calls, 1)), [0, 1, 72]);
}

#[test]
fn a_buffer_that_grew_beyond_16_kib_is_not_kept() {
    assert_eq!(allocations_at_once(1, 16_000), 0);
    assert_ne!(allocations_at_once(1, 16_385), 0);
}
