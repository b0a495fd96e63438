use crate::{around, one_second};
use http::Request;
use staunch_core::{ErrorKind, TimeLimit};
use staunch_mock::*;
use staunch_timeout::Timeout;
use tokio::time::{sleep, timeout};
use tower::{Service, ServiceExt};

async fn ready(service: &mut Timeout<Mock>) -> &mut Timeout<Mock> {
    ServiceExt::<Request<TestBody>>::ready(service).await.unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_service_that_is_never_ready_times_out_and_stays_usable() {
    let (mut service, mock) = around(one_second(), [200]);
    mock.set_ready(false);
    for _ in 0..2 {
        let (result, took) = timed(async { ready(&mut service).await.call(get()).await }).await;
        assert_eq!(
            (result.unwrap_err().limit(), took, mock.count()),
            (Some(TimeLimit::Ready), secs(1), 0)
        );
    }
    mock.set_ready(true);
    assert_eq!(ready(&mut service).await.call(get()).await.unwrap().status(), 200);
}

#[tokio::test(start_paused = true)]
async fn the_wait_for_readiness_is_part_of_the_limit() {
    let (service, mock) = around(one_second(), [Reply::hang()]);
    mock.set_ready(false);
    let call = start(timed(send(&service, get()))).await;
    sleep(ms(600)).await;
    mock.set_ready(true);
    let (result, took) = call.await.unwrap();
    assert_eq!((result.unwrap_err().limit(), took), (Some(TimeLimit::Head), secs(1)));
}

#[tokio::test(start_paused = true)]
async fn time_between_readiness_and_the_call_is_not_counted() {
    let (mut service, _) = around(one_second(), [Reply::status(200).after(ms(900))]);
    ready(&mut service).await;
    sleep(secs(60)).await;
    assert_eq!(service.call(get()).await.unwrap().status(), 200);
}

#[tokio::test(start_paused = true)]
async fn a_wait_abandoned_long_ago_does_not_fail_a_call_that_is_ready() {
    let (mut service, mock) = around(one_second(), [Reply::status(200).after(ms(900))]);
    mock.set_ready(false);
    timeout(ms(100), ready(&mut service)).await.unwrap_err();
    sleep(secs(60)).await;
    mock.set_ready(true);
    assert_eq!(ready(&mut service).await.call(get()).await.unwrap().status(), 200);
}

#[tokio::test(start_paused = true)]
async fn a_readiness_error_is_passed_on() {
    let (service, mock) = around(one_second(), [200]);
    mock.fail_ready_once();
    assert_eq!(send(&service, get()).await.unwrap_err().kind(), ErrorKind::Inner);
}

#[tokio::test(start_paused = true)]
async fn a_wait_abandoned_long_ago_does_not_shorten_the_next_wait() {
    let (mut service, mock) = around(one_second(), [200]);
    mock.set_ready(false);
    timeout(ms(100), ready(&mut service)).await.unwrap_err();
    sleep(secs(60)).await;
    let call = start(service.oneshot(get())).await;
    sleep(ms(100)).await;
    mock.set_ready(true);
    assert_eq!(call.await.unwrap().unwrap().status(), 200);
}
