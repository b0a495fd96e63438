//! What answers teach the layer.

use crate::{after, crowd, finish, quota, throttled, wait_of};
use staunch_mock::{Mock, Reply, get, ms, secs, send, timed};
use staunch_rate_limit::{Pace, PaceLayer};
use std::io;
use std::time::Duration;
use tokio::time::sleep;
use tower::Layer;

/// A service whose server took `taken` calls at once, and then asked for a second's pause.
async fn after_burst(layer: &PaceLayer, taken: usize) -> (Pace<Mock>, Mock) {
    let mock = Mock::new([200]);
    let service = layer.layer(mock.clone());
    finish(crowd(&service, taken).await).await;
    mock.script([throttled("1"), Reply::status(200)]);
    send(&service, get()).await.unwrap();
    (service, mock)
}

fn rate(layer: &PaceLayer) -> Option<f64> {
    layer.handle().statuses()[0].rate
}

#[tokio::test(start_paused = true)]
async fn nothing_is_held_back_until_the_server_objects() {
    let mock = Mock::new([Reply::status(200).after(secs(1))]);
    let calls = crowd(&PaceLayer::new().layer(mock.clone()), 200).await;
    assert_eq!(mock.in_flight(), 200);
    finish(calls).await;
}

#[tokio::test(start_paused = true)]
async fn one_429_pauses_every_service_of_the_layer() {
    let layer = PaceLayer::new();
    let (service, mock) = after(&layer, throttled("5")).await;
    let other = Mock::new([200]);
    let mut calls = crowd(&layer.layer(other.clone()), 3).await;
    calls.extend(crowd(&service, 3).await);

    sleep(ms(4999)).await;
    assert_eq!((mock.count(), other.count()), (1, 0));
    sleep(ms(2)).await;
    assert_eq!((mock.count(), other.count()), (1, 1));
    finish(calls).await;
}

#[tokio::test(start_paused = true)]
async fn waiters_are_released_evenly_near_the_rate_that_was_taken() {
    let (service, mock) = after_burst(&PaceLayer::new(), 20).await;
    finish(crowd(&service, 6).await).await;
    let gaps = &mock.gaps()[20..];
    assert_eq!((gaps.len(), gaps[0]), (6, secs(1)));
    assert!(gaps[1..].iter().all(|gap| (ms(40)..=ms(65)).contains(gap)), "{gaps:?}");
}

#[tokio::test(start_paused = true)]
async fn the_rate_climbs_while_the_server_allows() {
    let layer = PaceLayer::new();
    let (service, _) = after_burst(&layer, 10).await;
    assert!(rate(&layer).unwrap() <= 10.0);
    let ((), time) = timed(finish(crowd(&service, 1000).await)).await;
    assert!(rate(&layer).unwrap() > 100.0);
    assert!(time < secs(20), "{time:?}");
}

#[tokio::test(start_paused = true)]
async fn the_rate_is_forgotten_after_a_quiet_minute() {
    let layer = PaceLayer::new();
    let (service, _) = after_burst(&layer, 10).await;
    sleep(secs(60)).await;
    assert!(rate(&layer).is_some());
    sleep(secs(2)).await;
    assert_eq!(rate(&layer), None);
    assert_eq!(timed(finish(crowd(&service, 50).await)).await.1, Duration::ZERO);
}

#[tokio::test(start_paused = true)]
async fn failures_that_are_not_about_a_quota_change_nothing() {
    let hinted = |status| Reply::status(status).header("retry-after", "5");
    let reset = Reply::io(io::ErrorKind::ConnectionReset);
    for reply in [hinted(503), hinted(408), Reply::status(500), Reply::status(403), reset] {
        let layer = PaceLayer::new();
        let service = layer.layer(Mock::new([reply.clone(), Reply::status(200)]));
        drop(send(&service, get()).await);
        assert_eq!(wait_of(&service, get()).await, Duration::ZERO, "{reply:?}");
        assert_eq!(rate(&layer), None, "{reply:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn every_way_of_saying_that_the_quota_is_spent_pauses() {
    for (reply, pause) in [
        (Reply::status(429), secs(1)),
        (Reply::status(429).header("retry-after-ms", "250"), ms(250)),
        (Reply::status(403).header("retry-after", "7"), secs(7)),
        (quota("0", "9"), secs(9)),
        (Reply::status(200).header("ratelimit", "\"day\";r=0;t=4"), secs(4)),
        (quota("1", "9"), Duration::ZERO),
        (quota("-1", "9"), Duration::ZERO),
        (quota("0", "9").header("age", "0"), secs(9)),
        (quota("0", "9").header("age", "3"), Duration::ZERO),
    ] {
        let (service, _) = after(&PaceLayer::new(), reply.clone()).await;
        assert_eq!(wait_of(&service, get()).await, pause, "{reply:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn no_more_calls_are_in_flight_than_the_quota_has_left() {
    let (service, mock) = after(&PaceLayer::new(), quota("3", "30")).await;
    mock.script([Reply::status(200).after(secs(1))]);
    let calls = crowd(&service, 10).await;
    assert_eq!(mock.in_flight(), 3);
    finish(calls).await;
}

#[tokio::test(start_paused = true)]
async fn a_server_that_stays_closed_is_tried_ever_less_often() {
    let mock = Mock::new([429]);
    finish(crowd(&PaceLayer::new().layer(mock.clone()), 16).await).await;
    let gaps = mock.gaps();
    assert!(gaps.is_sorted() && gaps[0] >= secs(1), "{gaps:?}");
    assert_eq!(gaps.last(), Some(&secs(60)));
}

#[tokio::test(start_paused = true)]
async fn a_generous_quota_does_not_overrule_a_second_limit() {
    let (layer, mock) = (PaceLayer::new(), Mock::new([quota("9000", "30")]));
    let service = layer.layer(mock.clone());
    finish(crowd(&service, 10).await).await;
    mock.script([throttled("1"), quota("8990", "29")]);
    send(&service, get()).await.unwrap();
    finish(crowd(&service, 3).await).await;
    assert!(rate(&layer).unwrap() < 20.0, "{:?}", rate(&layer));
}
