//! A delay that is measured.

use crate::*;
use staunch_mock::*;
use std::time::Duration;

fn measured() -> HedgeBuilder {
    HedgeLayer::builder().percentile(0.9).no_budget()
}

async fn teach(service: &Hedge<Mock>, mock: &Mock, reply: Reply, count: usize) {
    mock.script([reply]);
    for _ in 0..count {
        send(service, get()).await.unwrap();
    }
}

/// How long a very slow request to `host` waits for its hedge, if it gets one.
async fn delay(service: &Hedge<Mock>, mock: &Mock, host: &str) -> Option<Duration> {
    mock.script([after(5000, 200), after(0, 200)]);
    let (response, took) = timed(send(service, get_from(host))).await;
    winner(&response.unwrap()).map(|_| took)
}

#[track_caller]
fn assert_just_above(delay: Option<Duration>, millis: u64) {
    let range = ms(millis)..=ms(millis + millis / 8 + 1);
    assert!(delay.is_some_and(|delay| range.contains(&delay)), "{delay:?} is not in {range:?}");
}

#[tokio::test(start_paused = true)]
async fn the_delay_is_the_percentile_of_that_origin() {
    let (service, mock, _) = around(measured(), []);
    for step in 0..100 {
        teach(&service, &mock, after(1 + step * 37 % 100, 200), 1).await;
    }
    assert_just_above(delay(&service, &mock, "a.test").await, 90);
    assert_eq!(delay(&service, &mock, "b.test").await, None);
}

#[tokio::test(start_paused = true)]
async fn the_fixed_delay_serves_until_there_are_20_samples_and_2_above_the_percentile() {
    for (percentile, least) in [(0.5, 20), (0.99, 200)] {
        let (service, mock, _) = around(measured().percentile(percentile).delay(ms(300)), []);
        teach(&service, &mock, after(20, 200), least - 1).await;
        assert_eq!(delay(&service, &mock, "a.test").await, Some(ms(300)));
        assert_just_above(delay(&service, &mock, "a.test").await, 20);
    }
}

#[tokio::test(start_paused = true)]
async fn the_fixed_delay_serves_again_after_two_generations_of_60_seconds() {
    for (idle, expected) in [(119_999, 1), (120_000, 300)] {
        let (service, mock, _) = around(measured().delay(ms(300)), []);
        teach(&service, &mock, after(0, 200), 20).await;
        tokio::time::sleep(ms(idle)).await;
        assert_eq!(delay(&service, &mock, "a.test").await, Some(ms(expected)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_generation_is_full_with_500_samples_and_10_above_the_percentile() {
    for (percentile, full) in [(0.9, 500), (0.99, 1000)] {
        let (service, mock, _) = around(measured().percentile(percentile), []);
        teach(&service, &mock, after(10, 200), full).await;
        teach(&service, &mock, after(0, 200), full).await;
        // This request's own sample begins a third generation, and the slow one is dropped.
        assert_just_above(delay(&service, &mock, "a.test").await, 10);
        assert_eq!(delay(&service, &mock, "a.test").await, Some(ms(1)));
    }
}

#[tokio::test(start_paused = true)]
async fn the_delay_follows_the_upstream_up_and_down() {
    let (service, mock, _) = around(measured(), []);
    for latency in [10, 200, 30] {
        teach(&service, &mock, after(latency, 200), 1000).await;
        assert_just_above(delay(&service, &mock, "a.test").await, latency);
    }
}

#[tokio::test(start_paused = true)]
async fn quick_failures_do_not_lower_the_delay() {
    let (service, mock, _) = around(measured(), []);
    teach(&service, &mock, after(100, 200), 20).await;
    teach(&service, &mock, after(1, 503), 1000).await;
    assert_just_above(delay(&service, &mock, "a.test").await, 100);
}

#[tokio::test(start_paused = true)]
async fn the_measured_delay_has_a_floor() {
    let (service, mock, _) = around(measured().min_delay(ms(25)), []);
    teach(&service, &mock, after(0, 200), 20).await;
    assert_eq!(delay(&service, &mock, "a.test").await, Some(ms(25)));
}

#[tokio::test(start_paused = true)]
async fn a_latency_of_hours_counts_as_about_72_minutes() {
    let (service, mock, _) = around(measured(), [Reply::status(200).after(secs(3 * 3600))]);
    // At once, since samples that came hours apart would be forgotten.
    let calls: Vec<_> = (0..20).map(|_| tokio::spawn(send(&service, get()))).collect();
    for call in calls {
        call.await.unwrap().unwrap();
    }
    mock.script([Reply::hang(), after(0, 200)]);
    let (response, took) = timed(send(&service, get())).await;
    assert_eq!((winner(&response.unwrap()), took.as_secs()), (Some(2), 71 * 60 + 34));
}
