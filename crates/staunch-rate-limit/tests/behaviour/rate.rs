use crate::{around, one_a_second, passes, refusal};
use staunch_core::RespondLayer;
use staunch_mock::*;
use staunch_rate_limit::RateLimitLayer;
use tokio::time::{advance, sleep};
use tower::Layer;

/// The model is a token bucket, counted in the milliseconds that earn a call.
#[tokio::test(start_paused = true)]
async fn every_decision_and_wait_is_that_of_a_token_bucket() {
    let mut random = fastrand::Rng::with_seed(7);
    let mut decisions = [0; 2];
    for _ in 0..100 {
        let (count, interval, burst) = (random.u32(1..20), random.u64(1..200), random.u32(1..10));
        let builder = RateLimitLayer::builder().rate(count, ms(interval) * count).burst(burst);
        let layer = builder.build().unwrap();
        let service = layer.layer(Mock::new([200]));
        let full = interval * u64::from(burst);
        let mut saved = full;
        for _ in 0..100 {
            let gap = [0, random.u64(..=interval), random.u64(..2 * full)][random.usize(..3)];
            advance(ms(gap)).await;
            saved = full.min(saved + gap);
            assert_eq!(u64::from(layer.handle().status().remaining), saved / interval);

            let cost = random.u32(1..=burst);
            let price = interval * u64::from(cost);
            let request = extended(get(), RateLimitLayer::overriding(move |it| it.cost(cost)));
            let wait = refusal(&service, request).await;
            assert_eq!(wait, (price > saved).then(|| ms(price - saved)));
            saved = saved.checked_sub(price).unwrap_or(saved);
            decisions[usize::from(wait.is_some())] += 1;
        }
    }
    assert!(decisions.iter().all(|&count| count > 1000), "{decisions:?}");
}

#[tokio::test(start_paused = true)]
async fn a_period_that_does_not_divide_still_earns_the_whole_count() {
    let service = RateLimitLayer::new(3, secs(1)).layer(Mock::new([200]));
    for pause in [1, 1, 3600, 0] {
        for expected in [true, true, true, false] {
            assert_eq!(passes(&service, get()).await, expected);
        }
        sleep(secs(pause)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn clones_and_services_share_the_limit_and_a_refused_call_is_not_made() {
    let (layer, mock) = (RateLimitLayer::new(1, secs(1)), Mock::new([200]));
    assert!(passes(&layer.clone().layer(mock.clone()), get()).await);
    assert!(!passes(&layer.layer(mock.clone()), get_from("b.test")).await);
    assert_eq!(layer.run_any(|| async {}).await.unwrap_err().retry_after(), Some(secs(1)));
    assert_eq!(mock.count(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_refusal_is_a_429_whose_waits_round_up() {
    let layer = RateLimitLayer::builder().rate(2, secs(5)).burst(1).name("a\"pi\n");
    let service = (RespondLayer::new(), layer.build().unwrap()).layer(Mock::new([200]));
    assert!(send(&service, get()).await.unwrap().headers().is_empty());
    let refused = send(&service, get()).await.unwrap();
    assert_eq!(refused.status(), 429);
    assert_eq!(
        ["retry-after", "ratelimit", "ratelimit-policy"].map(|name| &refused.headers()[name]),
        ["3", r#""a\"pi?";r=0;t=3"#, r#""a\"pi?";q=2;w=5"#]
    );
}

#[tokio::test(start_paused = true)]
async fn an_advertised_limit_counts_down_and_then_tells_of_the_next_call() {
    let (service, _) = around(one_a_second().burst(3).advertise(true).name("api"));
    for expected in [r#""api";r=2;t=1"#, r#""api";r=1;t=2"#, r#""api";r=0;t=1"#] {
        assert_eq!(send(&service, get()).await.unwrap().headers()["ratelimit"], expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_body_passes_untouched() {
    let reply = Reply::status(503).body("busy");
    let service = RateLimitLayer::new(1, secs(1)).layer(Mock::new([reply]));
    let response = send(&service, get()).await.unwrap();
    assert_eq!(response.status(), 503);
    let body = http_body_util::BodyExt::collect(response.into_body()).await.unwrap();
    assert_eq!(body.to_bytes(), "busy");
}

#[tokio::test(start_paused = true)]
async fn an_advertised_quota_is_cut_to_15_digits() {
    for (count, quota) in [(999_999, "999999000000000"), (1_000_000, "999999999999999")] {
        let builder = RateLimitLayer::builder().rate(count, std::time::Duration::from_nanos(1));
        let (service, _) = around(builder.advertise(true).name("api"));
        let response = send(&service, get()).await.unwrap();
        assert_eq!(response.headers()["ratelimit-policy"], format!(r#""api";q={quota};w=1"#));
    }
}
