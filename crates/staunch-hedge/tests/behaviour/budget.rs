//! An upstream that is slow for everyone gets little more load.

use crate::*;
use staunch_core::Budget;
use staunch_mock::*;

fn thrifty() -> HedgeBuilder {
    HedgeLayer::builder().delay(ms(50))
}

async fn in_turn(service: &Hedge<Mock>, count: usize) {
    for _ in 0..count {
        send(service, get()).await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_upstream_gets_a_tenth_more_however_quiet_the_client() {
    for (hedges, latency) in [(1, 100), (4, 60_000)] {
        let (service, mock, events) = around(thrifty().max_hedges(hedges), [after(latency, 200)]);
        in_turn(&service, 500).await;
        assert_eq!(mock.count(), 551);
        assert!(skips(&events).len() >= 449);
        assert!(skips(&events).iter().all(|&reason| reason == GiveUp::Budget));
    }
}

#[tokio::test(start_paused = true)]
async fn a_batch_sent_at_once_gets_a_tenth_more_across_services_of_one_layer() {
    let (mock, layer) = (Mock::new([after(100, 200)]), HedgeLayer::new(ms(50)));
    let call = |_| tokio::spawn(send(&layer.layer(mock.clone()), get()));
    for call in (0..500).map(call).collect::<Vec<_>>() {
        call.await.unwrap().unwrap();
    }
    assert_eq!(mock.count(), 551);
}

#[tokio::test(start_paused = true)]
async fn a_long_healthy_time_saves_only_ten_hedges() {
    let (service, mock, _) = around(thrifty(), [after(1, 200)]);
    in_turn(&service, 1000).await;
    mock.script([after(100, 200)]);
    in_turn(&service, 100).await;
    assert_eq!(mock.count(), 1100 + 10 + 10);
}

#[tokio::test(start_paused = true)]
async fn one_origin_cannot_spend_anothers_budget() {
    let (service, ..) = around(thrifty(), [after(100, 200)]);
    in_turn(&service, 1).await;
    assert_eq!(winner(&send(&service, get()).await.unwrap()), None);
    assert_eq!(winner(&send(&service, get_from("b.test")).await.unwrap()), Some(1));
}

#[tokio::test(start_paused = true)]
async fn layers_share_a_budget_that_they_are_given() {
    let budget = Budget::builder().ratio(0.0).reserve(3).refill_per_second(0.0).build().unwrap();
    for expected in [4, 3, 2] {
        let (service, mock, _) = around(thrifty().budget(budget.clone()), [after(100, 200)]);
        in_turn(&service, 2).await;
        assert_eq!(mock.count(), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn past_max_keys_an_idle_origin_goes_or_new_ones_share_a_budget() {
    let (service, mock, events) = around(thrifty().max_keys(1), [after(100, 200)]);
    let hedged =
        async |host: &str| winner(&send(&service, get_from(host)).await.unwrap()).is_some();
    for (host, expected) in
        [("a.test", true), ("a.test", false), ("b.test", true), ("a.test", true)]
    {
        assert_eq!(hedged(host).await, expected, "{host}");
    }
    mock.script([Reply::hang(), after(100, 200)]);
    let _busy = start(send(&service, get())).await;
    for (host, expected) in [("b.test", true), ("c.test", false)] {
        assert_eq!(hedged(host).await, expected, "{host}");
    }
    assert_eq!(events.names().into_iter().filter(|&name| name == "keys_full").count(), 2);
}
