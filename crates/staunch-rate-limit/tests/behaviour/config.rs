use crate::{around, one_a_second, passes, refusal};
use staunch_core::{ErrorKind, EventKind, RespondLayer};
use staunch_mock::*;
use staunch_rate_limit::RateLimitLayer;
use std::time::Duration;
use tower::Layer;

#[test]
fn a_bad_setting_is_named() {
    for (builder, setting) in [
        (one_a_second().rate(0, secs(1)), "rate"),
        (one_a_second().rate(1, secs(0)), "rate"),
        (one_a_second().rate(1, Duration::MAX), "rate"),
        (one_a_second().burst(0), "burst"),
        (one_a_second().burst(u32::MAX), "burst"),
        (one_a_second().cost(2), "cost"),
        (one_a_second().max_wait(secs(0)), "max_wait"),
        (one_a_second().max_keys(0), "max_keys"),
        (one_a_second().trust_proxies(["10.0.0.1"]), "trust_proxies"),
        (one_a_second().per_peer().trust_proxies(["10.0.0.0/33"]), "trust_proxies"),
        (one_a_second().per_peer().trust_proxies(["proxy.test"]), "trust_proxies"),
    ] {
        assert_eq!(builder.build().unwrap_err().setting(), setting);
    }
}

#[tokio::test(start_paused = true)]
async fn a_period_and_the_time_to_earn_a_burst_are_at_most_ten_years() {
    const TEN_YEARS: u32 = 3650 * 86_400;
    for (seconds, allowed) in [(TEN_YEARS, true), (TEN_YEARS + 1, false)] {
        assert_eq!(one_a_second().rate(1, secs(seconds.into())).build().is_ok(), allowed);
        assert_eq!(one_a_second().burst(seconds).build().is_ok(), allowed);
    }
    let cut = RateLimitLayer::new(1, Duration::MAX).layer(Mock::new([200]));
    assert!(passes(&cut, get()).await);
    assert_eq!(refusal(&cut, get()).await, Some(secs(TEN_YEARS.into())));
}

#[tokio::test(start_paused = true)]
async fn new_takes_any_numbers() {
    for count in [0, 1, u32::MAX] {
        for per in [Duration::ZERO, Duration::from_nanos(1), secs(1), Duration::MAX] {
            let layers = (RespondLayer::new(), RateLimitLayer::new(count, per));
            let service = layers.layer(Mock::new([200]));
            for call in 0..2 {
                let response = send(&service, get()).await.unwrap();
                assert_eq!(response.status(), if call < count { 200 } else { 429 }, "{per:?}");
                assert!(count > 0 || !response.headers().contains_key("ratelimit-policy"));
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_override_lets_one_call_wait_but_cannot_change_the_rate() {
    let (service, _) = around(one_a_second());
    assert!(passes(&service, get()).await);
    let faster = RateLimitLayer::overriding(|limit| limit.rate(100, secs(1)));
    assert_eq!(refusal(&service, extended(get(), faster)).await, Some(secs(1)));
    let patient = RateLimitLayer::overriding(|limit| limit.queue(1));
    assert!(!passes(&service, extended(get(), patient.clone().only("other"))).await);
    assert_eq!(timed(passes(&service, extended(get(), patient))).await, (true, secs(1)));
}

#[tokio::test(start_paused = true)]
async fn a_call_that_costs_nothing_passes_a_full_queue() {
    let (service, _) = around(one_a_second().queue(1));
    assert!(passes(&service, get()).await);
    start(send(&service, get())).await;
    let free = extended(get(), RateLimitLayer::overriding(|limit| limit.cost(0)));
    assert_eq!(timed(passes(&service, free)).await, (true, secs(0)));
}

#[tokio::test(start_paused = true)]
async fn a_cost_over_the_burst_is_an_error_and_spends_nothing() {
    let (service, _) = around(one_a_second());
    let dear = extended(get(), RateLimitLayer::overriding(|limit| limit.cost(2)));
    assert_eq!(send(&service, dear).await.unwrap_err().kind(), ErrorKind::Config);
    assert!(passes(&service, get()).await);
}

#[tokio::test(start_paused = true)]
async fn a_delay_and_a_refusal_are_events_that_do_not_show_the_key() {
    let events = Events::default();
    let builder = one_a_second().queue(1).name("api").per_key(|_| Some("secret".into()));
    let (service, _) = around(builder.on_event(events.listener()));
    assert!(passes(&service, get()).await);
    start(send(&service, get())).await;
    let error = send(&service, get()).await.unwrap_err();

    let [delayed, refused] = events.all().try_into().unwrap();
    assert!(matches!(delayed.kind, EventKind::Delayed { wait, .. } if wait == secs(1)));
    assert!(matches!(
        refused.kind,
        EventKind::Refused { reason: ErrorKind::RateLimited, retry_after, .. }
            if retry_after == Some(secs(2))
    ));
    assert_eq!((refused.layer.as_str(), error.layer()), ("api", Some("api")));
    assert!(refused.key.is_some() && refused.key == delayed.key);
    assert!(!format!("{delayed:?}{refused:?}{error:?}{service:?}").contains("secret"));
}

#[tokio::test(start_paused = true)]
async fn functions_and_other_services_wait_in_the_same_queue() {
    let layer = one_a_second().queue(1).build().unwrap();
    let double = tower::service_fn(|n: u8| async move { Ok::<_, std::io::Error>(n * 2) });
    let other = layer.for_any().layer(double);
    let call = || layer.run(|| async { Ok::<_, std::io::Error>(1) });
    let (first, (second, took), third) =
        tokio::join!(biased; call(), timed(send(&other, 1)), call());
    assert_eq!((first.unwrap(), second.unwrap(), took), (1, 2, secs(1)));
    let error = third.unwrap_err().downcast::<staunch_core::Error>().unwrap();
    assert_eq!(error.kind(), ErrorKind::RateLimited);
}
