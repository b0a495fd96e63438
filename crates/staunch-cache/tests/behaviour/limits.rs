//! The limits that no setting changes.

use crate::*;
use staunch_cache::CacheStatus::{Hit, Miss, Revalidated, Stale};
use staunch_cache::CoalesceLayer;
use tokio::time::sleep;

#[tokio::test(start_paused = true)]
async fn an_answer_may_vary_on_32_names() {
    for (names, second) in [(32, Hit), (33, Miss)] {
        let vary: Vec<_> = (0..names).map(|name| format!("x-{name}")).collect();
        let (cache, _) = cached([fresh("x").header("vary", &vary.join(", "))]);
        fetch(&cache, get()).await;
        assert_eq!(fetch(&cache, get()).await.cache, Some(second));
    }
}

#[tokio::test(start_paused = true)]
async fn a_guessed_lifetime_is_at_most_a_day() {
    let ancient = Reply::status(200).header("last-modified", "Sun, 06 Nov 1994 08:49:37 GMT");
    let (cache, _) = cached([ancient, Reply::status(304)]);
    for (wait, expected) in [(0, Miss), (86_399, Hit), (2, Revalidated)] {
        sleep(secs(wait)).await;
        assert_eq!(fetch(&cache, get()).await.cache, Some(expected));
    }
}

#[tokio::test(start_paused = true)]
async fn age_stops_at_2_to_the_31() {
    let (cache, _) = cached([fresh("x").header("age", "9999999999")]);
    fetch(&cache, get()).await;
    let stale = fetch(&cache, with(&[("cache-control", "max-stale")])).await;
    assert_eq!(stale.headers["age"], "2147483648");
}

#[tokio::test(start_paused = true)]
async fn a_store_keeps_an_answer_for_30_days_at_most() {
    let builder = CacheLayer::builder().store(FaultyStore::default());
    let (cache, _) = built(builder, [reply("max-age=31536000", "x")]);
    for (days, expected) in [(0, Miss), (29, Hit), (2, Miss)] {
        sleep(secs(days * 86_400)).await;
        assert_eq!(fetch(&cache, get()).await.cache, Some(expected));
    }
}

#[tokio::test(start_paused = true)]
async fn a_thousand_revalidations_run_in_the_background() {
    let (cache, mock) = cached([reply("max-age=1, stale-while-revalidate=60", "x")]);
    for expected in [Miss, Stale] {
        for path in 0..1_100 {
            assert_eq!(fetch(&cache, at(&format!("/{path}"))).await.cache, Some(expected));
        }
        mock.script([Reply::hang()]);
        sleep(secs(2)).await;
    }
    assert_eq!(mock.in_flight(), 1_000);
}

#[tokio::test(start_paused = true)]
async fn throttle_keeps_64_mebibytes() {
    let mock = Mock::new([Reply::status(200).body("x".repeat(1 << 20).leak())]);
    let service = CoalesceLayer::builder().throttle(secs(60)).build().unwrap().layer(mock.clone());
    for path in (0..65).chain(0..65) {
        send(&service, at(&format!("/{path}"))).await.unwrap();
    }
    assert_eq!(mock.count(), 66);
}

#[tokio::test(start_paused = true)]
async fn a_request_past_max_keys_cannot_be_superseded() {
    let by_path = |head: RequestHead<'_>| Some(head.uri().path().to_owned());
    let layer = CoalesceLayer::builder().supersede(by_path).max_keys(1).build().unwrap();
    let service = layer.layer(Mock::new([fresh("x").after(secs(1))]));
    let mut calls = Vec::new();
    for path in ["/first", "/second", "/second", "/first"] {
        calls.push(start(send(&service, at(path))).await);
    }
    for (call, answered) in calls.into_iter().zip([false, true, true, true]) {
        assert_eq!(call.await.unwrap().is_ok(), answered);
    }
}
