use crate::{Rig, after_failures};
use staunch_circuit_breaker::{CircuitBreakerLayer, Window};
use staunch_mock::{ms, secs};
use std::time::Duration;

#[test]
fn a_bad_setting_is_named() {
    let builder = CircuitBreakerLayer::builder;
    for (builder, setting) in [
        (builder().consecutive_failures(0), "consecutive_failures"),
        (builder().failure_rate(0.0), "failure_rate"),
        (builder().failure_rate(1.1), "failure_rate"),
        (builder().failure_rate(f64::NAN), "failure_rate"),
        (builder().window(Window::Time(Duration::from_micros(999))), "window"),
        (builder().window(Window::Calls(0)), "window"),
        (builder().window(Window::Calls(100_001)), "window"),
        (builder().min_calls(0), "min_calls"),
        (builder().window(Window::Calls(5)).min_calls(6), "min_calls"),
        (builder().window(Window::Calls(5)).min_failures(6), "min_failures"),
        (builder().open_for(ms(0)), "open_for"),
        (builder().probes(0), "probes"),
        (builder().probe_timeout(ms(0)), "probe_timeout"),
        (builder().successes_to_close(0), "successes_to_close"),
        (builder().max_keys(0), "max_keys"),
        (builder().slow_calls(ms(0), 0.5), "slow_calls"),
        (builder().slow_calls(ms(1), 0.0), "slow_calls"),
        (builder().slow_calls(ms(1), f64::NAN), "slow_calls"),
        (builder().open_for(secs(5)).max_open_for(secs(4)), "max_open_for"),
        (builder().open_for_hint(ms(0)), "open_for_hint"),
        (builder().health_check(ms(0), |_| async { true }), "health_check"),
        (builder().per_origin().not_ready_while_open(true), "not_ready_while_open"),
        (builder().per_key(|_| None).not_ready_while_open(true), "not_ready_while_open"),
    ] {
        assert_eq!(builder.build().unwrap_err().setting(), setting);
    }
    for window in [Window::Time(ms(1)), Window::Calls(1), Window::Calls(100_000)] {
        builder().window(window).build().unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn the_longest_times_saturate() {
    let rig =
        Rig::new(after_failures(1).open_for(Duration::MAX).window(Window::Time(Duration::MAX)));
    tokio::time::sleep(secs(1)).await;
    rig.pass(2, 200).await;
    rig.pass(1, 500).await;
    tokio::time::sleep(secs(86_400)).await;
    assert!(!rig.admits(200).await);
}
