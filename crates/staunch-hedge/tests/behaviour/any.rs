//! Functions, and services that are not HTTP.

use crate::*;
use staunch_core::Verdict;
use staunch_mock::{send, timed};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

async fn later<T>((millis, value): (u64, T)) -> T {
    tokio::time::sleep(ms(millis)).await;
    value
}

#[tokio::test(start_paused = true)]
async fn the_first_ok_wins_and_otherwise_the_first_error() {
    let cases = [
        ([(900, Ok(1)), (10, Ok(2))], Ok(2), 60),
        ([(900, Ok(1)), (10, Err(2))], Ok(1), 900),
        ([(900, Err(1)), (10, Err(2))], Err(2), 900),
        ([(10, Err(1)), (10, Ok(2))], Err(1), 10),
    ];
    for (script, expected, took) in cases {
        let (layer, mut script) = (HedgeLayer::new(ms(50)), script.into_iter());
        assert_eq!(timed(layer.run(|| later(script.next().unwrap()))).await, (expected, ms(took)));
    }
}

#[tokio::test(start_paused = true)]
async fn any_output_can_be_judged() {
    let mut script = [(900, Some(1)), (10, None)].into_iter();
    let judge = |found: &Option<_>| found.map_or(Verdict::FAILURE, |_| Verdict::SUCCESS);
    let layer = HedgeLayer::new(ms(50));
    assert_eq!(layer.run_any(|| later(script.next().unwrap()), judge).await, Some(1));
}

#[tokio::test(start_paused = true)]
async fn any_service_can_be_hedged() {
    let stall = Arc::new(AtomicU64::new(900));
    let double = tower::service_fn(move |number: u32| {
        later((stall.swap(10, Relaxed), std::io::Result::Ok(number * 2)))
    });
    let layer = HedgeLayer::new(ms(50))
        .for_any(|result| if result.is_ok() { Verdict::SUCCESS } else { Verdict::FAILURE });
    let (result, took) = timed(send(&layer.layer(double), 21)).await;
    assert_eq!((result.unwrap(), took), (42, ms(60)));
}
