//! The hook, the classifier, overrides, events and wrong settings.

use crate::*;
use staunch_core::{ErrorKind, Verdict};
use staunch_mock::*;
use std::time::Duration;

#[tokio::test(start_paused = true)]
async fn the_hook_sends_each_hedge_elsewhere_from_a_fresh_head() {
    let builder = eager().max_hedges(2).before_hedge(|hedge| {
        let (attempt, head) = (hedge.attempt(), hedge.head_mut());
        head.uri = format!("http://{attempt}.{}/", head.uri.host().unwrap()).parse()?;
        Ok(())
    });
    let (service, mock, _) = around(builder, [after(200, 200)]);
    send(&service, get()).await.unwrap();
    let uris: Vec<_> = mock.calls().into_iter().map(|call| call.head.uri).collect();
    assert_eq!(uris, ["http://a.test/", "http://2.a.test/", "http://3.a.test/"]);
}

#[tokio::test(start_paused = true)]
async fn a_failing_hook_costs_only_the_hedge() {
    let builder = eager().before_hedge(|_| Err("no replica".into()));
    let (service, mock, events) = around(builder, [after(200, 200)]);
    assert_eq!(send(&service, get()).await.unwrap().status(), 200);
    assert_eq!((mock.count(), skips(&events)), (1, vec![GiveUp::Hook]));
    assert!(events.all()[0].error.is_some());
}

#[tokio::test(start_paused = true)]
async fn the_classifier_says_what_is_good() {
    let builder = eager().classify(|outcome| match outcome.status() {
        Some(http::StatusCode::NOT_FOUND) => Verdict::FAILURE,
        _ => outcome.default_verdict(),
    });
    let (service, ..) = around(builder, [after(200, 200), after(1, 404)]);
    assert_eq!(send(&service, get()).await.unwrap().status(), 200);
}

#[tokio::test(start_paused = true)]
async fn an_override_changes_one_request() {
    let (service, mock, _) = around(eager(), [after(100, 200)]);
    let off = HedgeLayer::overriding(|hedge| hedge.max_hedges(0));
    assert_eq!(winner(&send(&service, extended(get(), off)).await.unwrap()), None);
    let sooner = HedgeLayer::overriding(|hedge| hedge.delay(ms(5)));
    send(&service, extended(get(), sooner)).await.unwrap();
    send(&service, get()).await.unwrap();
    assert_eq!(mock.gaps(), [100, 5, 95, 50].map(ms));
}

#[tokio::test(start_paused = true)]
async fn overridden_requests_share_the_layers_budget() {
    let (service, mock, _) = around(HedgeLayer::builder().delay(secs(1)), [after(100, 200)]);
    let sooner = HedgeLayer::overriding(|hedge| hedge.delay(ms(5)));
    for _ in 0..20 {
        send(&service, extended(get(), sooner.clone())).await.unwrap();
    }
    assert_eq!(mock.count(), 23);
}

#[tokio::test(start_paused = true)]
async fn a_wrong_override_fails_before_anything_is_sent() {
    let (service, mock, _) = around(eager(), [after(1, 200)]);
    let wrong = HedgeLayer::overriding(|hedge| hedge.percentile(95.0));
    let error = send(&service, extended(get(), wrong)).await.unwrap_err();
    assert_eq!((error.kind(), mock.count()), (ErrorKind::Config, 0));
}

#[test]
fn a_wrong_setting_is_named() {
    let percentiles =
        [0.0, 0.9991, 1.0, -1.0, f64::NAN].map(|share| (eager().percentile(share), "percentile"));
    let others = [
        (HedgeLayer::builder(), "delay"),
        (eager().max_hedges(17), "max_hedges"),
        (eager().max_replay(0), "max_replay"),
        (eager().max_keys(0), "max_keys"),
    ];
    for (builder, setting) in percentiles.into_iter().chain(others) {
        assert!(builder.build().unwrap_err().to_string().contains(setting), "{setting}");
    }
    eager().max_hedges(16).percentile(0.999).build().unwrap();
}

#[tokio::test(start_paused = true)]
async fn the_delay_may_be_zero_or_endless() {
    for (delay, calls) in [(Duration::ZERO, 2), (Duration::MAX, 1)] {
        let (service, mock, _) = around(eager().delay(delay), [after(100, 200)]);
        send(&service, get()).await.unwrap();
        assert_eq!(mock.count(), calls);
    }
}

#[tokio::test(start_paused = true)]
async fn events_and_logs_name_the_layer_and_origin_and_no_secret() {
    let logs = Logs::capture();
    let (service, _, events) = around(eager().name("search"), [Reply::hang(), after(1, 200)]);
    let secret = request("GET", "http://u:secret@a.test/?secret", &[("authorization", "secret")]);
    send(&service, secret).await.unwrap();
    assert_eq!(events.names(), ["hedged", "hedge_won"]);
    for seen in events.all() {
        let [line] = logs.named(seen.kind.as_str()).try_into().unwrap();
        assert_eq!((&*seen.layer, &*line.fields["attempt"]), ("search", "2"));
        assert!(seen.key.as_ref().unwrap().contains("a.test"));
        assert!(!format!("{seen:?} {line:?}").contains("secret"));
    }
}
