//! Events, overrides, the handle and the settings.

use crate::{after, crowd, finish, throttled, wait_of};
use staunch_core::{ErrorKind, EventKind, UpstreamHealth};
use staunch_mock::{Events, Reply, assert_body_is_kept, extended, get, secs, send};
use staunch_rate_limit::PaceLayer;
use std::time::Duration;
use tokio::time::sleep;

#[tokio::test(start_paused = true)]
async fn a_pause_a_delay_and_a_refusal_are_reported() {
    let events = Events::default();
    let layer = PaceLayer::builder().name("api").queue(1).on_event(events.listener());
    let (service, _) = after(&layer.build().unwrap(), throttled("5")).await;
    let _calls = crowd(&service, 2).await;

    let seen = events.all();
    let [paused, delayed, refused] = &seen[..] else { panic!("{seen:?}") };
    assert!(matches!(paused.kind, EventKind::Paused { wait, .. } if wait == secs(5)));
    assert!(matches!(delayed.kind, EventKind::Delayed { wait, .. } if wait == secs(5)));
    assert!(matches!(refused.kind, EventKind::Refused { reason: ErrorKind::RateLimited, .. }));
    assert_eq!(paused.status, Some(429));
    for event in &seen {
        assert_eq!((&*event.layer, event.key.as_deref()), ("api", Some("http://a.test:80")));
    }
}

#[tokio::test(start_paused = true)]
async fn a_burst_of_refusals_is_one_pause() {
    let events = Events::default();
    let layer = PaceLayer::builder().on_event(events.listener()).build().unwrap();
    let (service, mock) = after(&layer, Reply::status(200)).await;
    mock.script([throttled("5").after(secs(1))]);
    finish(crowd(&service, 20).await).await;
    assert_eq!(events.names(), ["paused"]);
}

#[tokio::test(start_paused = true)]
async fn an_exempt_request_neither_waits_nor_teaches() {
    let (service, mock) = after(&PaceLayer::new(), throttled("5")).await;
    mock.script([throttled("50"), Reply::status(200)]);
    let exempt = extended(get(), PaceLayer::overriding(|pace| pace.enabled(false)));
    assert_eq!(wait_of(&service, exempt).await, Duration::ZERO);
    assert_eq!(wait_of(&service, get()).await, secs(5));
}

#[tokio::test(start_paused = true)]
async fn a_request_can_shorten_its_own_wait() {
    let (service, _) = after(&PaceLayer::new(), throttled("5")).await;
    let hurried = extended(get(), PaceLayer::overriding(|pace| pace.max_wait(secs(1))));
    assert_eq!(send(&service, hurried).await.unwrap_err().kind(), ErrorKind::RateLimited);
    assert_eq!(wait_of(&service, get()).await, secs(5));
}

#[tokio::test(start_paused = true)]
async fn a_classifier_can_say_what_throttling_looks_like() {
    let layer = PaceLayer::builder().classify(|outcome| match outcome.status() {
        Some(status) if status == 503 => {
            outcome.default_verdict().with_health(UpstreamHealth::Throttled)
        }
        _ => outcome.default_verdict(),
    });
    let reply = Reply::status(503).header("retry-after", "5");
    let (service, _) = after(&layer.build().unwrap(), reply).await;
    assert_eq!(wait_of(&service, get()).await, secs(5));
}

#[tokio::test(start_paused = true)]
async fn the_handle_shows_each_pace() {
    let layer = PaceLayer::new();
    let (service, _) = after(&layer, throttled("5")).await;
    let status = |origin| layer.handle().for_key(origin).unwrap().status();
    let calls = crowd(&service, 3).await;
    sleep(secs(2)).await;

    let (paused, other) = (status("http://a.test"), status("http://b.test"));
    assert_eq!((paused.paused_for, paused.queued, paused.rate.is_some()), (Some(secs(3)), 3, true));
    assert_eq!((other.paused_for, other.queued, other.rate), (None, 0, None));
    finish(calls).await;
    let resumed = status("http://a.test");
    assert_eq!((resumed.paused_for, resumed.queued), (None, 0));
}

#[test]
fn a_setting_of_zero_is_named() {
    for (builder, setting) in [
        (PaceLayer::builder().max_pause(Duration::ZERO), "max_pause"),
        (PaceLayer::builder().max_wait(Duration::ZERO), "max_wait"),
        (PaceLayer::builder().max_keys(0), "max_keys"),
    ] {
        assert_eq!(builder.build().unwrap_err().setting(), setting);
    }
}

#[tokio::test(start_paused = true)]
async fn response_bodies_pass_untouched() {
    assert_body_is_kept(PaceLayer::new()).await;
}
