use crate::{Rig, after_failures};
use staunch_circuit_breaker::CircuitBreakerBuilder;
use staunch_core::Outcome;
use staunch_mock::*;
use tokio::time::sleep;

async fn due_for_a_probe(builder: CircuitBreakerBuilder) -> Rig {
    let rig = Rig::new(builder);
    rig.pass(1, 500).await;
    sleep(secs(5)).await;
    rig
}

#[tokio::test(start_paused = true)]
async fn it_opens_for_5_s_and_two_successes_close_it() {
    let rig = Rig::new(after_failures(1));
    rig.pass(1, 500).await;
    sleep(ms(4999)).await;
    assert!(!rig.admits(200).await);
    sleep(ms(1)).await;
    rig.pass(1, 200).await;
    assert_eq!(rig.state(), "half_open");
    rig.pass(1, 200).await;
    assert_eq!(rig.events.states(), ["open", "half_open", "closed"]);
}

#[tokio::test(start_paused = true)]
async fn of_20_callers_only_the_probes_reach_the_upstream() {
    for probes in [1, 3] {
        let rig = due_for_a_probe(after_failures(1).probes(probes)).await;
        let mut refused = 0;
        for _ in 0..20 {
            refused += u32::from(rig.begin(Reply::hang()).await.is_finished());
        }
        assert_eq!((rig.mock.in_flight(), refused), (probes as usize, 20 - probes));
    }
}

#[tokio::test(start_paused = true)]
async fn a_probe_that_is_dropped_ignored_or_panics_frees_its_slot() {
    let classify = |outcome: &Outcome<'_>| {
        assert!(outcome.status().is_none_or(|status| status != 418), "scripted");
        outcome.default_verdict()
    };
    let rig = due_for_a_probe(after_failures(1).classify(classify)).await;
    cancel(rig.begin(Reply::hang()).await).await;
    rig.pass(1, 429).await;
    for reply in [Reply::panic(), 418.into()] {
        assert!(rig.begin(reply).await.await.unwrap_err().is_panic());
    }
    rig.pass(2, 200).await;
    assert_eq!(rig.events.states(), ["open", "half_open", "closed"]);
}

#[tokio::test(start_paused = true)]
async fn a_probe_that_hangs_loses_its_slot_and_cannot_free_the_next() {
    let rig = due_for_a_probe(after_failures(1)).await;
    let first = rig.begin(Reply::hang()).await;
    assert!(!rig.admits(200).await);
    sleep(secs(5)).await;
    let _second = rig.begin(Reply::hang()).await;
    assert_eq!(rig.mock.in_flight(), 2);
    cancel(first).await;
    assert!(!rig.admits(200).await);
}

#[tokio::test(start_paused = true)]
async fn a_call_from_before_the_trip_is_ignored_whenever_it_ends() {
    for status in [200, 500] {
        let rig = Rig::new(after_failures(1).successes_to_close(1));
        let mut stale = Vec::new();
        for seconds in [2, 6, 8] {
            stale.push(rig.begin(Reply::status(status).after(secs(seconds))).await);
        }
        rig.pass(1, 500).await;
        sleep(secs(5)).await;
        stale.push(rig.begin(Reply::status(200).after(secs(2))).await);
        sleep(ms(1500)).await;
        assert_eq!(rig.events.states(), ["open", "half_open"]);
        for call in stale {
            call.await.unwrap().unwrap();
        }
        assert_eq!(rig.events.states(), ["open", "half_open", "closed"]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_probe_that_fails_after_losing_its_slot_has_served_that_much_of_the_open_period() {
    for (hangs_for, open_for) in [(1, 5), (3, 3)] {
        let rig = due_for_a_probe(after_failures(1).probe_timeout(secs(2))).await;
        assert!(rig.admits(Reply::status(500).after(secs(hangs_for))).await);
        let refusal = send(&rig.service, get()).await.unwrap_err();
        assert_eq!(refusal.retry_after(), Some(secs(open_for)));
    }
}

#[tokio::test(start_paused = true)]
async fn while_a_probe_is_out_callers_are_told_to_wait_1_s_or_a_shorter_open_period() {
    for (open_for, wait) in [(secs(5), secs(1)), (ms(300), ms(300))] {
        let rig = due_for_a_probe(after_failures(1).open_for(open_for)).await;
        let _probe = rig.begin(Reply::hang()).await;
        let refusal = send(&rig.service, get()).await.unwrap_err();
        assert_eq!((rig.state(), refusal.retry_after()), ("half_open", Some(wait)));
    }
}
