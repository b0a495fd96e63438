use crate::{around, gave_up, hinted, steady};
use staunch_core::{Backoff, Budget, GiveUp};
use staunch_mock::*;
use staunch_retry::{Retry, RetryBuilder};
use tokio::time::sleep;

/// Retries with no wait until the budget is empty.
fn greedy() -> RetryBuilder {
    steady().backoff(Backoff::fixed(ms(0))).max_retries(1000)
}

fn only(retries: u32) -> Budget {
    Budget::builder().ratio(0.0).reserve(retries).refill_per_second(0.0).build().unwrap()
}

/// The retries that one failing request to `host` gets.
async fn retries((service, mock): &(Retry<Mock>, Mock), host: &str) -> usize {
    mock.script([503]);
    let before = mock.count();
    assert_eq!(gave_up(&send(service, get_from(host)).await.unwrap()), Some(GiveUp::Budget));
    mock.count() - before - 1
}

async fn succeed((service, mock): &(Retry<Mock>, Mock), requests: usize) {
    mock.script([200]);
    for _ in 0..requests {
        assert_eq!(send(service, get()).await.unwrap().status(), 200);
    }
}

#[tokio::test(start_paused = true)]
async fn the_reserve_is_100_and_refills_at_10_a_second() {
    let client = around(greedy(), [503]);
    assert_eq!(retries(&client, "a.test").await, 100);
    assert_eq!(retries(&client, "a.test").await, 0);
    sleep(secs(2)).await;
    assert_eq!(retries(&client, "a.test").await, 20);
    sleep(secs(3600)).await;
    assert_eq!(retries(&client, "a.test").await, 100);
}

#[tokio::test(start_paused = true)]
async fn each_first_attempt_earns_a_fifth_of_a_retry_even_on_an_empty_budget() {
    let client = around(greedy(), [503]);
    retries(&client, "a.test").await;
    succeed(&client, 50).await;
    assert_eq!(retries(&client, "a.test").await, 10);
}

#[tokio::test(start_paused = true)]
async fn lasting_failure_gets_the_greater_of_earnings_and_refill_not_their_sum() {
    for (per_second, expected) in [(10, 100), (50, 100), (100, 200)] {
        let client = around(greedy(), [503]);
        retries(&client, "a.test").await;
        let mut made = 0;
        for _ in 0..per_second * 10 {
            sleep(secs(1) / per_second).await;
            made += retries(&client, "a.test").await;
        }
        assert!(made.abs_diff(expected) <= 2, "{made} at {per_second} a second");
    }
}

#[tokio::test(start_paused = true)]
async fn old_earnings_pay_for_no_storm() {
    let client = around(greedy(), [200]);
    succeed(&client, 500).await;
    sleep(secs(11)).await;
    assert_eq!(retries(&client, "a.test").await, 100);
}

#[tokio::test(start_paused = true)]
async fn each_origin_has_its_own_account() {
    let client = around(greedy().budget(only(2)), [503]);
    for (host, expected) in [("a.test", 2), ("A.TEST:80", 0), ("a.test:81", 2), ("b.test", 2)] {
        assert_eq!(retries(&client, host).await, expected, "{host}");
    }
}

#[tokio::test(start_paused = true)]
async fn layers_share_the_budget_they_are_given() {
    let budget = only(2);
    for expected in [2, 0] {
        assert_eq!(
            retries(&around(greedy().budget(budget.clone()), [503]), "a.test").await,
            expected
        );
    }
}

#[tokio::test(start_paused = true)]
async fn only_a_retry_that_a_429_invited_with_a_wait_is_free() {
    for (reply, attempts) in [
        (hinted(429, "1"), 4),
        (hinted(403, "1"), 4),
        (hinted(429, "0"), 2),
        (429.into(), 2),
        (hinted(503, "1"), 2),
    ] {
        let (service, mock) = around(steady().budget(only(1)), [reply.clone()]);
        send(&service, get()).await.unwrap();
        assert_eq!(mock.count(), attempts, "{reply:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_retry_that_is_not_made_costs_nothing() {
    let client = around(greedy().budget(only(2)), [503.into(), hinted(503, "3600")]);
    send(&client.0, post()).await.unwrap();
    send(&client.0, get()).await.unwrap();
    assert_eq!(retries(&client, "a.test").await, 2);
}

#[tokio::test(start_paused = true)]
async fn past_max_keys_an_idle_account_goes_or_new_origins_share_one() {
    let budget = Budget::builder().ratio(0.0).reserve(2).refill_per_second(0.0).max_keys(1);
    let client = around(greedy().budget(budget.build().unwrap()), [503]);
    for (host, expected) in [("a.test", 2), ("a.test", 0), ("b.test", 2), ("a.test", 2)] {
        assert_eq!(retries(&client, host).await, expected, "{host}");
    }
    client.1.script([Reply::hang()]);
    let _busy = start(send(&client.0, get())).await;
    for (host, expected) in [("b.test", 2), ("c.test", 0)] {
        assert_eq!(retries(&client, host).await, expected, "{host}");
    }
}
