use crate::{around, one_second};
use staunch_core::ErrorKind;
use staunch_mock::*;
use staunch_timeout::TimeoutLayer;
use std::time::Duration;
use tower::Layer;

#[test]
fn a_bad_setting_is_named() {
    assert_eq!(one_second().limit(ms(0)).build().unwrap_err().setting(), "limit");
    assert_eq!(one_second().idle(ms(0)).build().unwrap_err().setting(), "idle");
}

#[tokio::test(start_paused = true)]
async fn new_with_zero_fails_only_a_call_that_has_to_wait() {
    let service =
        TimeoutLayer::new(ms(0)).layer(Mock::new([200.into(), Reply::status(200).after(ms(5))]));
    assert_eq!(send(&service, get()).await.unwrap().status(), 200);
    let (result, took) = timed(send(&service, get())).await;
    assert_eq!((result.unwrap_err().kind(), took), (ErrorKind::Timeout, ms(0)));
}

#[tokio::test(start_paused = true)]
async fn the_longest_limits_and_no_limit_never_fire() {
    for limit in [Some(Duration::MAX), None] {
        let reply = Reply::status(200).stream(TestBody::trickle(2, secs(3600))).after(secs(3600));
        let (service, _) = around(one_second().limit(limit).idle(limit), [reply]);
        assert_eq!(read(send(&service, get()).await.unwrap()).await.text(), "xx");
    }
}
