//! The target: with 1% of answers a hundred times slower, p99.9 falls at least tenfold for at most
//! 5% more requests.

use crate::*;
use staunch_mock::{get, timed};
use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tower::ServiceExt;

const WORKERS: usize = 20;
const REQUESTS: usize = 20_000;

/// The p99.9 of the callers' latency, and the share of extra requests.
async fn measure(hedge: HedgeBuilder, seed: u64) -> (Duration, f64) {
    let state = Arc::new(Mutex::new((fastrand::Rng::with_seed(seed), 0)));
    let shared = state.clone();
    let upstream = tower::service_fn(move |_| {
        let (rng, calls) = &mut *shared.lock().unwrap();
        *calls += 1;
        // Log-normal, with a median of 20 ms.
        let normal = (0..12).map(|_| rng.f64()).sum::<f64>() - 6.0;
        let slowness = if rng.u8(0..100) == 0 { 100.0 } else { 1.0 };
        let latency = ms(20).mul_f64((0.25 * normal).exp() * slowness);
        async move {
            tokio::time::sleep(latency).await;
            Ok::<_, Infallible>(Response::new(String::new()))
        }
    });
    let service = hedge.build().unwrap().layer(upstream);
    let mut workers = tokio::task::JoinSet::new();
    for service in vec![service; WORKERS] {
        workers.spawn(async move {
            let mut latencies = Vec::new();
            for _ in 0..REQUESTS / WORKERS {
                let (response, took) = timed(service.clone().oneshot(get())).await;
                assert_eq!(response.unwrap().status(), 200);
                latencies.push(took);
            }
            latencies
        });
    }
    let mut latencies = workers.join_all().await.concat();
    latencies.sort();
    let extra = state.lock().unwrap().1 - REQUESTS;
    (latencies[REQUESTS - REQUESTS / 1000 - 1], extra as f64 / REQUESTS as f64)
}

async fn assert_target(name: &str, hedge: HedgeBuilder) {
    for seed in 1..=3 {
        let (bare, _) = measure(eager().max_hedges(0), seed).await;
        let (hedged, extra) = measure(hedge.clone(), seed).await;
        let fall = bare.div_duration_f64(hedged);
        println!(
            "{name}, seed {seed}: {bare:?} to {hedged:?}, {fall:.1}x, {:.2}% more",
            extra * 100.0
        );
        assert!(fall >= 10.0 && extra <= 0.05);
    }
}

#[tokio::test(start_paused = true)]
async fn a_fixed_delay_cuts_the_tail_tenfold() {
    assert_target("40 ms", HedgeLayer::builder().delay(ms(40))).await;
}

#[tokio::test(start_paused = true)]
async fn a_measured_delay_cuts_the_tail_tenfold() {
    assert_target("p95", HedgeLayer::builder().percentile(0.95)).await;
}
