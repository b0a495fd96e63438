//! Each decision of the adaptive limit, on latencies that the test dictates.

use staunch_bulkhead::{BulkheadBuilder, BulkheadLayer};
use staunch_mock::*;
use tokio::task::JoinSet;
use tower::Layer;

struct Rig(BulkheadLayer);

impl Rig {
    fn new(builder: BulkheadBuilder) -> Self {
        Self(builder.build().unwrap())
    }

    /// At its upper bound of 10, and with 100 ms as the latency of an upstream with room.
    async fn settled() -> Self {
        let rig = Self::new(BulkheadLayer::builder().adaptive(1).limit(10));
        assert_eq!(rig.round(10, 100).await, 10);
        rig
    }

    /// The limit after so many batches of `callers` calls at once.
    async fn batches(&self, batches: usize, callers: usize, status: u16, millis: u64) -> usize {
        let service = self.0.layer(Mock::new([Reply::status(status).after(ms(millis))]));
        for _ in 0..batches {
            let calls: JoinSet<_> = (0..callers).map(|_| send(&service, get())).collect();
            assert!(calls.join_all().await.iter().all(Result::is_ok));
        }
        self.0.handle().status().limit
    }

    /// The limit after the 30 successes that one decision takes.
    async fn round(&self, callers: usize, millis: u64) -> usize {
        self.batches(30 / callers, callers, 200, millis).await
    }
}

#[tokio::test(start_paused = true)]
async fn it_grows_by_its_square_root_after_30_calls_that_use_half_of_it() {
    let rig = Rig::new(BulkheadLayer::builder().adaptive(1));
    assert_eq!(rig.batches(5, 5, 200, 100).await, 10);
    assert_eq!(rig.batches(1, 5, 200, 100).await, 13);
    assert_eq!(rig.round(6, 100).await, 13);
    assert_eq!(rig.round(10, 100).await, 16);
}

#[tokio::test(start_paused = true)]
async fn a_decision_waits_for_two_turnovers_of_the_calls_in_flight() {
    let rig = Rig::new(BulkheadLayer::builder().adaptive(25));
    assert_eq!(rig.batches(1, 25, 200, 100).await, 25);
    assert_eq!(rig.batches(1, 24, 200, 100).await, 25);
    assert_eq!(rig.batches(1, 1, 200, 100).await, 30);
}

#[tokio::test(start_paused = true)]
async fn past_one_and_a_half_times_the_best_it_shrinks_in_proportion_and_by_half_at_most() {
    for (millis, limit) in [(149, 10), (151, 9), (200, 7), (240, 6), (5000, 5)] {
        assert_eq!(Rig::settled().await.round(10, millis).await, limit, "{millis} ms");
    }
}

#[tokio::test(start_paused = true)]
async fn a_failure_counts_only_if_it_was_slow() {
    for (millis, limit) in [(149, 10), (200, 7)] {
        let rig = Rig::settled().await;
        assert_eq!(rig.batches(3, 10, 503, millis).await, limit, "{millis} ms");
    }
    let rig = Rig::settled().await;
    rig.batches(2, 10, 503, 149).await;
    assert_eq!(rig.batches(2, 10, 200, 200).await, 10);
}

#[tokio::test(start_paused = true)]
async fn one_stall_counts_as_six_times_the_best_at_most() {
    for (stalls, limit) in [(2, 10), (4, 8)] {
        let rig = Rig::settled().await;
        rig.batches(1, stalls, 200, 60_000).await;
        assert_eq!(rig.batches(30 - stalls, 1, 200, 101).await, limit, "{stalls} stalls");
    }
}

#[tokio::test(start_paused = true)]
async fn the_best_latency_allows_for_two_standard_errors_of_luck() {
    // The mean is 100 ms and its standard error 9.13, so up to 177.4 ms is tolerated.
    for (millis, limit) in [(177, 10), (178, 9)] {
        let rig = Rig::new(BulkheadLayer::builder().adaptive(1).limit(10));
        rig.batches(3, 5, 200, 50).await;
        rig.batches(3, 5, 200, 150).await;
        assert_eq!(rig.round(10, millis).await, limit, "{millis} ms");
    }
}

#[tokio::test(start_paused = true)]
async fn after_20_decisions_near_the_limit_it_halves_for_two() {
    for (millis, ending) in [(121, [10, 5, 5, 10, 10]), (119, [10; 5])] {
        let (rig, mut limits) = (Rig::settled().await, Vec::new());
        for _ in 0..23 {
            limits.push(rig.round(5, millis).await);
        }
        assert_eq!((&limits[..18], &limits[18..]), (&[10; 18][..], &ending[..]), "{millis} ms");
    }
}

#[tokio::test(start_paused = true)]
async fn a_far_better_latency_makes_it_look_for_a_better_one_still() {
    for (millis, limit) in [(84, 10), (83, 5)] {
        assert_eq!(Rig::settled().await.round(5, millis).await, limit, "{millis} ms");
    }
}

#[tokio::test(start_paused = true)]
async fn it_stops_shrinking_once_half_the_calls_have_proved_no_quicker() {
    // After 10 calls at once took 400 ms, and the limit fell to 5.
    for (millis, limit) in [(267, 5), (266, 2)] {
        let rig = Rig::settled().await;
        assert_eq!(rig.round(10, 400).await, 5);
        assert_eq!(rig.round(5, millis).await, limit, "{millis} ms");
    }
    let rig = Rig::settled().await;
    assert_eq!((rig.round(10, 200).await, rig.round(6, 200).await), (7, 5));
}
