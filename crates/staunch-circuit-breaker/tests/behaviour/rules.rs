use crate::{Rig, after_failures};
use staunch_circuit_breaker::{CircuitBreakerLayer, Window};
use staunch_mock::*;
use tokio::time::sleep;

fn taking(millis: u64) -> Reply {
    Reply::status(200).after(ms(millis))
}

#[tokio::test(start_paused = true)]
async fn slow_successes_open_it_at_their_rate_and_a_slow_probe_reopens_it() {
    let rig = Rig::new(after_failures(9).window(Window::Calls(4)).slow_calls(secs(1), 0.5));
    for millis in [999, 1000, 0, 999] {
        assert!(rig.admits(taking(millis)).await);
    }
    let status = rig.handle.status();
    assert_eq!((status.slow_calls, status.failures, rig.state()), (1, 0, "closed"));
    assert!(rig.admits(taking(1000)).await);
    sleep(secs(5)).await;
    assert!(rig.admits(taking(1000)).await);
    assert_eq!(rig.events.states(), ["open", "half_open", "open"]);
}

#[tokio::test(start_paused = true)]
async fn during_warm_up_failures_are_counted_and_open_nothing() {
    let rig = Rig::new(after_failures(3).warm_up(secs(60)));
    sleep(secs(59)).await;
    rig.pass(10, 500).await;
    sleep(secs(1)).await;
    rig.pass(1, 500).await;
    assert_eq!(rig.events.states(), ["open"]);
}

#[tokio::test(start_paused = true)]
async fn a_burst_shorter_than_the_least_failing_time_opens_nothing() {
    let by_rate = CircuitBreakerLayer::builder().no_consecutive_failures();
    for builder in [after_failures(3), by_rate] {
        let rig = Rig::new(builder.min_failing_time(secs(2)));
        // The first burst is long forgotten by the second.
        rig.pass(50, 500).await;
        rig.pass(1, 200).await;
        sleep(secs(60)).await;
        rig.pass(50, 500).await;
        sleep(ms(1999)).await;
        rig.pass(1, 500).await;
        sleep(ms(1)).await;
        rig.pass(1, 500).await;
        assert_eq!(rig.events.states(), ["open"]);
    }
}

#[tokio::test(start_paused = true)]
async fn the_open_period_doubles_to_its_cap_and_starts_over_once_closed() {
    for (cap, periods) in [(5, [5; 5]), (30, [5, 10, 20, 30, 30])] {
        let rig = Rig::new(after_failures(1).max_open_for(secs(cap)));
        for _ in 0..2 {
            for period in periods {
                rig.pass(1, 500).await;
                assert_eq!(rig.handle.status().next_probe, Some(secs(period)));
                sleep(secs(period)).await;
            }
            rig.pass(2, 200).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_hint_sets_the_open_period_up_to_the_cap_when_asked_to() {
    let hinted = || after_failures(1).open_for_hint(secs(60));
    for (builder, hint, period) in [
        (hinted(), "30", 30),
        (hinted(), "2", 2),
        (hinted(), "3600", 60),
        (hinted(), "0", 5),
        (hinted(), "soon", 5),
        (after_failures(1), "30", 5),
    ] {
        let rig = Rig::new(builder);
        assert!(rig.admits(Reply::status(503).header("retry-after", hint)).await);
        assert_eq!(rig.handle.status().next_probe, Some(secs(period)), "{hint}");
    }
}

#[tokio::test(start_paused = true)]
async fn slow_calls_under_the_rate_open_nothing_and_leave_the_window() {
    let rig = Rig::new(after_failures(9).window(Window::Calls(4)).slow_calls(secs(1), 0.5));
    for _ in 0..3 {
        rig.pass(3, 200).await;
        assert!(rig.admits(taking(1000)).await);
        assert_eq!((rig.handle.status().slow_calls, rig.state()), (1, "closed"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_success_from_before_a_reset_is_not_counted_after_it() {
    let rig = Rig::new(after_failures(9).window(Window::Calls(4)));
    let old = rig.begin(taking(1000)).await;
    rig.handle.reset();
    old.await.unwrap().unwrap();
    assert_eq!(rig.handle.status().calls, 0);
}
