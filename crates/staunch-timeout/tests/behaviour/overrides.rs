use crate::{around, one_second};
use http::Request;
use staunch_core::{ConfigError, ErrorKind, Override, TimeLimit};
use staunch_mock::*;
use staunch_timeout::{TimeoutBuilder, TimeoutLayer};
use std::time::Duration;
use tower::Layer;

fn limit(seconds: u64) -> Override<TimeoutBuilder> {
    TimeoutLayer::overriding(move |timeout| timeout.limit(secs(seconds)))
}

async fn patience(builder: TimeoutBuilder, request: Request<TestBody>) -> Duration {
    let (service, mock) = around(builder, [Reply::hang()]);
    let (result, took) = timed(send(&service, request)).await;
    let error = result.unwrap_err();
    assert_eq!((error.limit(), mock.calls()[0].remaining), (Some(TimeLimit::Head), Some(took)));
    assert!(error.to_string().contains(&format!("after {took:?}")), "{error}");
    took
}

#[tokio::test(start_paused = true)]
async fn a_route_has_its_own_limit_and_an_override_beats_it() {
    let routed = one_second().limit_for(|request| (request.uri() == "/upload").then_some(secs(60)));
    let upload = || request("PUT", "/upload", &[]);
    for (request, expected) in [
        (get(), 1),
        (upload(), 60),
        (extended(get(), limit(120)), 120),
        (extended(upload(), limit(5)), 5),
        (extended(upload(), limit(5).only("other")), 60),
        (extended(get(), limit(5).and(limit(7))), 7),
    ] {
        assert_eq!(patience(routed.clone(), request).await, secs(expected));
    }
}

#[tokio::test(start_paused = true)]
async fn an_override_can_bring_its_own_rule_for_routes() {
    let change = TimeoutLayer::overriding(|timeout| timeout.limit_for(|_| Some(secs(9))));
    assert_eq!(patience(one_second(), extended(get(), change)).await, secs(9));
}

#[tokio::test(start_paused = true)]
async fn an_override_can_lift_the_limit_for_one_request() {
    let (service, _) = around(one_second(), [Reply::status(200).after(secs(3600))]);
    let lifted = TimeoutLayer::overriding(|timeout| timeout.limit(None));
    assert_eq!(send(&service, extended(get(), lifted)).await.unwrap().status(), 200);
    assert_eq!(send(&service, get()).await.unwrap_err().kind(), ErrorKind::Timeout);
}

#[tokio::test(start_paused = true)]
async fn an_override_reaches_the_body() {
    let idle = TimeoutLayer::overriding(|timeout| timeout.head_only(true).idle(secs(7)));
    for (change, fired, after) in [(limit(5), TimeLimit::Body, 5), (idle, TimeLimit::Idle, 7)] {
        let (service, _) =
            around(one_second(), [Reply::status(200).stream(TestBody::stalled("x"))]);
        let (got, took) = timed(read(send(&service, extended(get(), change)).await.unwrap())).await;
        assert_eq!((got.error.unwrap().limit(), took), (Some(fired), secs(after)));
    }
}

#[tokio::test(start_paused = true)]
async fn nested_timeouts_are_overridden_together_or_by_name() {
    for (change, name, after) in [
        (limit(9).only("inner"), "outer", 3),
        (limit(9).only("outer"), "inner", 1),
        (limit(9).and(limit(5).only("inner")), "inner", 5),
    ] {
        let (inner, _) = around(one_second().name("inner"), [Reply::hang()]);
        let service = one_second().name("outer").limit(secs(3)).build().unwrap().layer(inner);
        let (result, took) = timed(send(&service, extended(get(), change))).await;
        assert_eq!((result.unwrap_err().layer(), took), (Some(name), secs(after)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_wrong_override_fails_its_request_unsent() {
    let (service, mock) = around(one_second(), [200]);
    let error = send(&service, extended(get(), limit(0))).await.unwrap_err();
    assert_eq!((error.kind(), mock.count()), (ErrorKind::Config, 0));
    assert_eq!(error.find().map(ConfigError::setting), Some("limit"));
}
