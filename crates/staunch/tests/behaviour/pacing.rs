use crate::client;
use staunch::{ClientLayer, ErrorKind};
use staunch_mock::*;

fn throttled(seconds: &str) -> [Reply; 2] {
    [Reply::status(429).header("retry-after", seconds), 200.into()]
}

#[tokio::test(start_paused = true)]
async fn a_429_holds_back_other_calls_to_its_origin_only_once_pacing_is_on() {
    let plain = ClientLayer::builder();
    for (builder, is_held) in [(plain.clone(), false), (plain.pace(|pace| pace), true)] {
        let (service, _) = client(builder, throttled("5"));
        let first = start(send(&service, get())).await;
        assert_eq!(timed(send(&service, get_from("b.test"))).await.1, ms(0));
        let (result, took) = timed(send(&service, get())).await;
        assert_eq!(result.unwrap().status(), 200);
        assert!(if is_held { took >= secs(5) } else { took.is_zero() }, "{took:?}");
        assert_eq!(first.await.unwrap().unwrap().status(), 200);
    }
}

#[tokio::test(start_paused = true)]
async fn a_pause_counts_against_the_total_timeout_and_not_the_attempts() {
    for (pause, outcome) in [("15", Ok(200)), ("45", Err((ErrorKind::RateLimited, ms(0))))] {
        let builder = ClientLayer::builder().no_retry().pace(|pace| pace);
        let (service, _) = client(builder, throttled(pause));
        assert_eq!(send(&service, get()).await.unwrap().status(), 429);
        let (result, took) = timed(send(&service, get())).await;
        let result = result.map(|response| response.status().as_u16());
        assert_eq!(result.map_err(|error| (error.kind(), took)), outcome);
    }
}

#[tokio::test(start_paused = true)]
async fn the_part_has_the_stacks_listener_a_handle_and_its_own_settings() {
    let events = Events::default();
    let builder = ClientLayer::builder().no_retry().on_event(events.listener());
    let layer = builder.pace(|pace| pace.max_pause(secs(2))).build().unwrap();
    send(&tower::Layer::layer(&layer, Mock::new(throttled("5"))), get()).await.unwrap();
    assert!(events.all().iter().any(|it| it.layer == "pace" && it.kind.as_str() == "paused"));
    assert_eq!(layer.pace().handle().statuses()[0].paused_for, Some(secs(2)));

    let wrong = ClientLayer::builder().pace(|pace| pace.max_pause(ms(0))).build().unwrap_err();
    assert!(wrong.to_string().contains("pace") && wrong.to_string().contains("max_pause"));
}

#[cfg(all(feature = "hedge", feature = "rate-limit"))]
#[tokio::test(start_paused = true)]
async fn in_the_manuals_order_every_retry_and_hedge_takes_a_turn() {
    use staunch::{CircuitBreakerLayer, HedgeLayer, RateLimitLayer, RetryLayer, TimeoutLayer};
    let limit = RateLimitLayer::builder().rate(1, secs(5)).queue(9).build().unwrap();
    let mock = Mock::new([503.into(), Reply::hang(), 200.into()]);
    let service = tower::ServiceBuilder::new()
        .layer((TimeoutLayer::new(secs(30)), RetryLayer::new(), HedgeLayer::new(secs(6))))
        .layer((limit, CircuitBreakerLayer::new(), TimeoutLayer::new(secs(9))))
        .service(mock.clone());
    assert_eq!(send(&service, get()).await.unwrap().status(), 200);
    assert_eq!(mock.gaps(), [secs(5); 2]);
}
