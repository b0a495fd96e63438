use crate::{Rig, after_failures};
use staunch_circuit_breaker::{CircuitBreakerBuilder, CircuitBreakerLayer, Window};
use staunch_core::{Error, ErrorKind, Verdict};
use staunch_mock::*;
use std::io;
use std::time::Duration;
use tokio::time::sleep;
use tower::Layer;

fn at_half(window: Window) -> CircuitBreakerBuilder {
    CircuitBreakerLayer::builder().no_consecutive_failures().failure_rate(0.5).window(window)
}

/// How many times `reply`, given every `gap`, is admitted.
async fn failures_to_open(rig: &Rig, reply: impl Into<Reply>, gap: Duration) -> usize {
    let reply = reply.into();
    for admitted in 0..1000 {
        if !rig.admits(reply.clone()).await {
            return admitted;
        }
        sleep(gap).await;
    }
    panic!("it never opened");
}

#[tokio::test(start_paused = true)]
async fn by_default_30_in_a_row_open_it_and_one_more_for_each_earlier_failure() {
    for (earlier, row) in [(0, 30), (29, 59), (500, 100)] {
        let rig = Rig::new(CircuitBreakerLayer::builder());
        rig.pass(earlier, 500).await;
        rig.pass(1000, 200).await;
        assert_eq!(failures_to_open(&rig, 500, ms(10)).await, row);
    }
}

#[tokio::test(start_paused = true)]
async fn the_default_row_must_span_200_ms_and_one_that_is_set_need_not() {
    let default = CircuitBreakerLayer::builder;
    for (builder, row) in [
        (default(), 201),
        (default().consecutive_failures(30), 30),
        (default().no_failure_rate().min_failing_time(ms(0)), 30),
    ] {
        assert_eq!(failures_to_open(&Rig::new(builder), 500, ms(1)).await, row);
    }
}

#[tokio::test(start_paused = true)]
async fn by_default_ten_hinted_failures_over_10_s_open_it() {
    let hinted = || Reply::status(503).header("retry-after", "60");
    for (reply, gap, row) in [(hinted(), 2000, 10), (hinted(), 800, 14), (503.into(), 2000, 30)] {
        let rig = Rig::new(CircuitBreakerLayer::builder());
        assert_eq!(failures_to_open(&rig, reply, ms(gap)).await, row);
    }
}

#[tokio::test(start_paused = true)]
async fn by_default_90_percent_of_20_calls_open_it() {
    for (successes, failures) in [(0, 20), (2, 18), (3, 27)] {
        let rig = Rig::new(CircuitBreakerLayer::builder());
        rig.pass(successes, 200).await;
        assert_eq!(failures_to_open(&rig, 500, ms(200)).await, failures);
    }
}

#[tokio::test(start_paused = true)]
async fn the_default_rate_must_last_2_s_and_one_that_is_set_need_not() {
    let by_rate = || CircuitBreakerLayer::builder().no_consecutive_failures();
    for (builder, failures) in
        [(by_rate(), 201), (by_rate().failure_rate(0.9), 20), (by_rate().min_calls(20), 20)]
    {
        assert_eq!(failures_to_open(&Rig::new(builder), 500, ms(10)).await, failures);
    }
}

#[tokio::test(start_paused = true)]
async fn a_half_working_upstream_stays_in_use() {
    let rig = Rig::new(CircuitBreakerLayer::builder());
    for _ in 0..300 {
        rig.pass(1, 200).await;
        rig.pass(1, 500).await;
        sleep(ms(100)).await;
    }
    assert!(rig.notable().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_hundred_404s_leave_it_closed() {
    let rig = Rig::new(after_failures(1));
    rig.pass(100, 404).await;
    assert_eq!(rig.state(), "closed");
}

#[tokio::test(start_paused = true)]
async fn errors_and_timeouts_are_failures() {
    let timeout = Reply::error(|| Error::from(ErrorKind::Timeout));
    for reply in [Reply::io(io::ErrorKind::ConnectionRefused), Reply::error(|| "unknown"), timeout]
    {
        let rig = Rig::new(after_failures(1));
        assert!(rig.admits(reply).await);
        assert_eq!(rig.state(), "open");
    }
}

#[tokio::test(start_paused = true)]
async fn throttling_refusals_and_drops_leave_the_counts_unchanged() {
    let rig = Rig::new(after_failures(2));
    rig.pass(1, 500).await;
    for _ in 0..10 {
        rig.pass(1, 429).await;
        rig.pass(1, 408).await;
        assert!(rig.admits(Reply::error(|| Error::from(ErrorKind::BulkheadFull))).await);
        cancel(rig.begin(Reply::hang()).await).await;
    }
    rig.pass(1, 500).await;
    assert_eq!(rig.state(), "open");
}

#[tokio::test(start_paused = true)]
async fn what_counts_as_a_failure_can_be_changed() {
    for builder in [
        after_failures(1).throttled_is_failure(true),
        after_failures(1).classify(|_| Verdict::FAILURE),
    ] {
        let rig = Rig::new(builder);
        rig.pass(1, 429).await;
        assert_eq!(rig.state(), "open");
    }
}

#[tokio::test(start_paused = true)]
async fn a_time_window_slides() {
    // Three old failures and one new one are four calls only while the old ones are in the window.
    for (age, state) in [(8, "open"), (11, "closed"), (3600, "closed")] {
        let rig = Rig::new(at_half(Window::Time(secs(10))).min_calls(4));
        sleep(secs(7)).await;
        rig.pass(3, 500).await;
        sleep(secs(age)).await;
        rig.pass(1, 500).await;
        assert_eq!(rig.state(), state, "{age}");
    }
}

#[tokio::test(start_paused = true)]
async fn old_successes_hide_no_outage() {
    for window in [Window::Time(secs(10)), Window::Calls(8)] {
        let rig = Rig::new(at_half(window).min_calls(4));
        rig.pass(500, 200).await;
        sleep(secs(11)).await;
        rig.pass(4, 500).await;
        assert_eq!(rig.state(), "open", "{window:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_rate_needs_its_minimum_of_failures() {
    let rig = Rig::new(at_half(Window::Calls(10)).min_calls(1).min_failures(3));
    rig.pass(3, 500).await;
    assert_eq!(rig.state(), "open");
}

#[tokio::test(start_paused = true)]
async fn a_refusal_says_when_to_come_back() {
    let rig = Rig::new(after_failures(1).name("db"));
    rig.pass(1, 500).await;
    sleep(secs(2)).await;
    let error = send(&rig.service, get()).await.unwrap_err();
    assert_eq!((error.retry_after(), error.layer()), (Some(secs(3)), Some("db")));
    assert_eq!(rig.notable(), ["circuit_changed", "refused"]);
}

#[tokio::test(start_paused = true)]
async fn every_service_of_one_layer_shares_the_circuit() {
    let layer = after_failures(1).on_event(|_| panic!("scripted")).build().unwrap();
    send(&layer.clone().layer(Mock::new([500])), get()).await.unwrap();
    let error = send(&layer.layer(Mock::new([200])), get_from("b.test")).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::CircuitOpen);
}
